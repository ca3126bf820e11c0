"""`obligor serve`, `obligor worker` and `obligor demo`."""

import json
import os
import re
import shlex
import signal
import sys
import threading
from typing import Annotated

from typer import BadParameter, Option

from obligor.cli import options
from obligor.cli.output import progress_bar, say, tell
from obligor.errors import SetupError

Host = Annotated[str, Option(help="0.0.0.0 accepts other machines.")]
Port = Annotated[int, Option(min=0, max=65535, help="0 takes any free one.")]

DEMO_DATABASE = "sqlite:///obligor-demo.db"


def check_platform(platform: str = sys.platform) -> None:
    """The server's processes rest on POSIX signals, pipes and limits."""
    if platform == "win32":
        raise SetupError("The service does not run on Windows. Use WSL 2 or the container.")


def _root_path(given: str) -> str:
    if not re.fullmatch(r"(/[\w~-][\w.~-]*)*/?", given, re.ASCII):
        raise BadParameter("Give a path such as /risk, of letters, digits and ._~-")
    return given.rstrip("/")


def serve(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    workers: Annotated[int, Option(min=1, max=256, help="Processes that answer requests.")] = 1,
    no_worker: Annotated[
        bool, Option("--no-worker", help="Leave retraining to an `obligor worker` elsewhere.")
    ] = False,
    root_path: Annotated[
        str,
        Option(
            envvar="OBLIGOR_ROOT_PATH",
            callback=_root_path,
            help="The prefix, such as /risk, that a proxy in front strips.",
        ),
    ] = "",
) -> None:
    """Serve the API, with a process beside it that runs retraining jobs."""
    check_platform()
    from obligor.api.server import Server
    from obligor.service.governance import access

    with Server(host, port) as server:
        with options.CLEAN_UP:  # The workers have connections of their own.
            secret = access.first_key(options.service(), options.actor())
        if secret:
            say(f"Admin API key, shown only this once: {secret}")
        if sys.stderr.isatty():  # Otherwise it is a log, where each line is JSON.
            tell(f"Serving the console on {server.url}, with API docs at {server.url}/docs")
        server.run(workers=workers, job_worker=not no_worker, root_path=root_path)


def worker(attached: Annotated[bool, Option("--attached", hidden=True)] = False) -> None:
    """Run retraining jobs from the queue, one at a time."""
    check_platform()
    from obligor.service import logs
    from obligor.service.jobs.worker import StillFittingError, work
    from obligor.service.settings import Settings

    logs.capture_all_output(Settings().log_level)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    if attached:
        threading.Thread(target=_stop_with_server, args=(stop,), daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(10)  # On a shared machine, scoring comes first.
    with options.CLEAN_UP:
        try:
            work(options.service(), stop)
        except StillFittingError:
            if not stop.is_set():
                logs.log().info("worker starts afresh, to end a fit that is no longer wanted")
                logs.flush()
                os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
    logs.flush()
    os._exit(0)  # A fit that was handed back cannot be interrupted, and need not be waited for.


def _stop_with_server(stop: threading.Event) -> None:
    """The server holds the other end of stdin, which closes however the server ends."""
    os.read(0, 1)
    stop.set()


def demo(port: Port = 8000) -> None:
    """Train on the bundled German Credit data, serve, and print a curl line that works."""
    check_platform()
    from obligor.api.server import Server
    from obligor.demo import APPLICANT
    from obligor.service.governance.keys import new_secret

    os.environ["OBLIGOR_DATABASE_URL"] = os.environ.get("OBLIGOR_DATABASE_URL") or DEMO_DATABASE
    shown_key = "$OBLIGOR_API_KEY"
    if not os.environ.get("OBLIGOR_API_KEY"):
        os.environ["OBLIGOR_API_KEY"] = shown_key = new_secret()
    with Server("127.0.0.1", port) as server:
        is_first = _train_demo()
        body = (
            {"applicant": APPLICANT} if is_first else {"portfolio": "demo", "applicant": APPLICANT}
        )
        say(
            "",
            "Score an applicant, from another terminal:",
            "",
            f'curl -s {server.url}/score -H "Authorization: Bearer {shown_key}" '
            f"-H 'Content-Type: application/json' -d {shlex.quote(json.dumps(body))}",
            "",
            f'Add "model": "knn" or "qbca" to ask another family. API docs: {server.url}/docs',
            f"Or open the console at {server.url} and sign in with the key {shown_key}",
            "Ctrl+C stops the server.",
        )
        server.run(workers=1, job_worker=True)


def _train_demo() -> bool:
    """Train, unless an earlier run has. Gives whether the demo's is the first portfolio."""
    from obligor.cli.reports import report_training
    from obligor.demo import DATA, RECIPE
    from obligor.files.read import read_table
    from obligor.recipe.recipe_file import read_recipe
    from obligor.service.training import train
    from obligor.service.training.request import TrainRequest

    with options.CLEAN_UP:
        service = options.service()
        if "demo" not in service.latest_catalog().portfolios:
            tell("Training on German Credit (Hofmann, 1994; UCI Machine Learning Repository).")
            request = TrainRequest(
                data=read_table(DATA),
                recipe=read_recipe(RECIPE),
                portfolio="demo",
                families=("scorecard", "knn", "qbca"),
                actor=options.actor(),
            )
            with progress_bar() as progress:
                trained = train.train(service, request, progress)
            report_training(service, trained)
        return service.latest_catalog().portfolio(None).name == "demo"
