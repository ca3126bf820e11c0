"""Starting real commands cheaply: each is forked from one parent that has done the imports.

The parent also builds the routes, and loads the compiled kernels by scoring with some artifacts. It
never opens a database or a socket, so a child has no state that a new process would lack.
"""

import gc
import importlib
import json
import os
import pkgutil
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

_PRELOADED = (
    "obligor.api",
    "obligor.service.decisions",
    "obligor.service.design_set",
    "obligor.service.registry",
)


class Forked:
    """The part of `subprocess.Popen` that the drills use. It leads a process group of its own."""

    def __init__(self, pid: int) -> None:
        self.pid, self._has_ended = pid, False

    def is_running(self) -> bool:
        self._has_ended = self._has_ended or not Path(f"/proc/{self.pid}").exists()
        return not self._has_ended

    def terminate(self) -> None:
        if self.is_running():
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGTERM)

    def wait(self, seconds: float) -> bool:
        """Whether it has ended in that time."""
        deadline = time.monotonic() + seconds
        while self.is_running() and time.monotonic() < deadline:
            time.sleep(0.003)
        return not self.is_running()


class Parent:
    def __init__(self, artifacts: Sequence[Path]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__, *artifacts],
            cwd=Path(__file__).parents[2],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def fork(
        self, arguments: Sequence[str], folder: Path, environment: Mapping[str, str], log: Path
    ) -> Forked:
        """Run `obligor` with these arguments."""
        assert self._process.stdin
        assert self._process.stdout
        order = json.dumps([arguments, str(folder), environment, str(log)])
        print(order, file=self._process.stdin, flush=True)
        return Forked(int(self._process.stdout.readline()))

    def close(self) -> None:
        self._process.communicate()


def _serve_forks(artifacts: Sequence[str]) -> None:
    """It returns in each child, ready to run its command, and exits when stdin ends."""
    from obligor.api import app as api
    from obligor.demo import APPLICANT
    from obligor.model.artifact import from_bytes

    for package in map(importlib.import_module, _PRELOADED):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    for name in ("sqlite", "postgresql.psycopg"):
        importlib.import_module(f"sqlalchemy.dialects.{name}")
    for name in ("psycopg", "uvloop", "anyio._backends._asyncio"):
        with suppress(ImportError):
            importlib.import_module(name)
    for path in artifacts:
        from_bytes(Path(path).read_bytes(), path).score(APPLICANT)
    # Building the routes is most of a start. All state is made later, in the app's lifespan.
    built = api.create_app(checked=True)
    built.openapi()
    api.create_app = lambda *_, **__: built
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # The system reaps the children.
    for line in sys.stdin:
        if pid := os.fork():
            print(pid, flush=True)
            continue
        arguments, folder, environment, log = json.loads(line)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        os.setsid()
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        for output in (1, 2):
            os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), output)
        sys.argv[1:] = arguments
        return
    sys.exit()


if __name__ == "__main__":
    from obligor.cli.main import main

    _serve_forks(sys.argv[1:])
    main()
