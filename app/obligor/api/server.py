"""The processes of `obligor serve`: uvicorn's workers on one socket, and a job worker."""

import gc
import multiprocessing
import os
import resource
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any, Self

import uvicorn
from uvicorn.config import STARTUP_FAILURE
from uvicorn.supervisors import Multiprocess

from obligor.errors import SetupError
from obligor.service import logs
from obligor.service.logs import log
from obligor.service.settings import METRICS_FOLDER, Settings

if TYPE_CHECKING:
    from fastapi import FastAPI

GRACE_SECONDS = 20
KEEP_ALIVE_SECONDS = 75
"""Longer than the 60 s for which common proxies keep an idle connection."""
RESTART_SECONDS = 2
OPEN_FILES = 65_536
HTTP_OPTIONS: dict[str, Any] = {
    "http": "obligor.api.connection:Connection",
    "ws": "none",
    "log_config": None,
    "access_log": False,
    "server_header": False,
    "timeout_keep_alive": KEEP_ALIVE_SECONDS,
    "timeout_graceful_shutdown": GRACE_SECONDS,
}


class Server:
    """The listening socket, and the processes that serve it.

    It takes the port at once, so that a clash shows before any slow work, and so that a client who
    comes while the models load waits and is not refused.
    """

    def __init__(self, host: str, port: int) -> None:
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self.listener = socket.create_server((host, port), family=family, backlog=2048)
        except (OSError, UnicodeError) as error:
            cause = str(getattr(error, "strerror", None) or error).partition(" (")[0]
            raise SetupError(
                f"Cannot listen on {host}:{port}: {cause}. Choose another --port or --host."
            ) from None
        self.listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.listener.set_inheritable(True)
        shown = f"[{host}]" if ":" in host else host
        self.url = f"http://{shown}:{self.listener.getsockname()[1]}"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.listener.close()

    def run(self, *, workers: int, job_worker: bool, root_path: str = "") -> None:
        _allow_open_files()
        logs.capture_all_output(Settings().log_level)
        config = uvicorn.Config(
            "obligor.api.server:worker_app",
            factory=True,
            workers=workers,
            root_path=root_path,
            log_level="warning",
            timeout_worker_healthcheck=60,
            **HTTP_OPTIONS,
        )
        # Uvicorn raises the signal again once it has shut down, which would skip our clean-up.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: sys.exit(0))
        # The library must find its folder set when it is imported, and empty.
        parent = os.environ.pop(METRICS_FOLDER, None) or _in_memory()
        with ExitStack() as stack:
            stack.callback(log().info, "server stopped")
            log().info("server started", url=self.url, docs=f"{self.url}/docs", workers=workers)
            if job_worker:
                stack.enter_context(_job_worker())
            if workers == 1:
                uvicorn.Server(config).run(sockets=[self.listener])
                return
            folder = tempfile.TemporaryDirectory(prefix="obligor-metrics-", dir=parent)
            os.environ[METRICS_FOLDER] = stack.enter_context(folder)
            supervisor = _Supervisor(config, sockets=[self.listener])
            supervisor.run()
            if any(each.exitcode == STARTUP_FAILURE for each in supervisor.processes):
                sys.exit(STARTUP_FAILURE)


class _Supervisor(Multiprocess):
    def terminate_all(self) -> None:
        """Give up the port too, or new clients would wait on it for an answer that never comes."""
        super().terminate_all()
        for listener in self.sockets:
            listener.close()


def _allow_open_files() -> None:
    """Raise the soft limit, often 1,024, as far as the hard one allows."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 < soft < OPEN_FILES:
        with suppress(ValueError):  # macOS has a lower limit than the one that it reports.
            wanted = OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, OPEN_FILES)
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _in_memory() -> str | None:
    """A folder in memory for the metrics, if there is one.

    Metrics are kept in mapped files, and on a full disk a write to one would kill the worker.
    """
    return "/dev/shm" if os.access("/dev/shm", os.W_OK) else None


def worker_app() -> "FastAPI":
    """The application of one worker, which ends with its supervisor even if that is killed."""
    from obligor.api.app import create_app

    if supervisor := multiprocessing.parent_process():
        logs.capture_all_output(Settings().log_level)

        def follow() -> None:
            supervisor.join()
            shutil.rmtree(os.environ[METRICS_FOLDER], ignore_errors=True)
            os.kill(os.getpid(), signal.SIGTERM)

        threading.Thread(target=follow, name="supervisor", daemon=True).start()
    # A worker that is replaced during an outage must start all the same, or the server would end.
    app = create_app(checked=True)
    gc.freeze()  # Or a large request sets off collections that walk every imported module.
    gc.set_threshold(5_000)  # More objects than the requests under way usually have.
    return app


@contextmanager
def _job_worker() -> Iterator[None]:
    """Keep an `obligor worker` running for as long as the block does."""
    command = [sys.executable, "-P", "-m", "obligor", "worker", "--attached"]
    environment, stop = dict(os.environ), threading.Event()

    def supervise() -> None:
        while not stop.is_set():
            # In a session of its own, Ctrl+C does not reach it: it ends when its stdin closes.
            with subprocess.Popen(
                command, stdin=subprocess.PIPE, env=environment, start_new_session=True
            ) as process:
                while process.poll() is None and not stop.wait(0.2):
                    pass
            if not stop.wait(0.2):
                log().warning("job worker ended, and will be restarted", status=process.returncode)
                stop.wait(RESTART_SECONDS)

    thread = threading.Thread(target=supervise, name="job-worker", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(GRACE_SECONDS)
