"""An installation in a folder of its own, its processes, and a light client for them."""

import atexit
import json
import os
import re
import secrets
import shutil
import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import sqlalchemy as sa

from benchmarks.drills.forking import Parent
from benchmarks.drills.machine import Cluster, SmallDisk
from obligor.db import backups, schema
from obligor.db.database import Database
from obligor.demo import DATA, RECIPE
from obligor.files.read import read_table
from obligor.progress import silent
from obligor.recipe.recipe_file import read_recipe
from obligor.service.core import Service
from obligor.service.settings import Settings
from obligor.service.training import train
from obligor.service.training.request import TrainRequest

T = TypeVar("T")

KEY = secrets.token_hex()
PATIENCE_SECONDS = 300


def eventually(condition: Callable[[], T | None], what: str) -> T:
    """It asks less often as time passes, so that waiting does not starve what it waits for."""
    began = time.monotonic()
    while not (found := condition()):
        waited = time.monotonic() - began
        assert waited < PATIENCE_SECONDS, f"waited in vain until {what}"
        time.sleep(min(0.005 + waited / 30, 0.25))
    return found


@cache
def _prepared() -> tuple[Path, Parent]:
    """A backup of an installation trained on the demo's loans, and the parent of all servers."""
    folder = Path(tempfile.mkdtemp(prefix="obligor-drill-"))
    atexit.register(shutil.rmtree, folder)
    settings = Settings(database_url=f"sqlite:///{folder}/first.db", models_dir=folder)
    request = TrainRequest(
        data=read_table(DATA),
        recipe=read_recipe(RECIPE),
        families=("scorecard", "knn"),
        holdout=0,
        actor="drill",
    )
    with closing(Service(settings)) as service:
        train.train(service, request, silent)
        backups.back_up(service.database, folder / "backup", silent)
    parent = Parent(list(folder.glob("*/*.obligor")))
    atexit.register(parent.close)
    return folder / "backup", parent


class Rig(ExitStack):
    """It starts with the demo's loans, a scorecard as champion, and a kNN."""

    def __init__(self, kind: str, *, small_disk: bool = False) -> None:
        super().__init__()
        try:
            # Not under TMPDIR, which PostgreSQL's user may be unable to enter.
            made = tempfile.TemporaryDirectory(prefix="obligor-drill-", dir="/tmp")
            self.folder = Path(self.enter_context(made))
            self.folder.chmod(0o711)
            self.home = self.folder / "home"
            self.home.mkdir(0o711)
            self.disk = self.enter_context(closing(SmallDisk(self.home))) if small_disk else None
            self.cluster, self.url = None, f"sqlite:///{self.home / 'obligor.db'}"
            if kind == "postgresql":
                self.cluster = self.enter_context(closing(Cluster(self.home / "postgres")))
                self.url = self.cluster.url
            self.environment = {k: v for k, v in os.environ.items() if not k.startswith("OBLIGOR_")}
            self.environment |= {
                "OBLIGOR_DATABASE_URL": self.url,
                "OBLIGOR_API_KEY": KEY,
                "PROMETHEUS_MULTIPROC_DIR": str(self.folder),
            }
            seed, self.parent = _prepared()
            with self.database() as database:
                schema.upgrade(database)
                backups.restore(database, seed, seed.name, silent)
        except BaseException:
            self.close()
            raise

    @contextmanager
    def serving(self, *options: str) -> Iterator["Server"]:
        with closing(Server(self, options)) as server:
            server.start()
            yield server

    @contextmanager
    def database(self) -> Iterator[Database]:
        with closing(Database(self.url)) as database:
            yield database

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        with self.database() as database, database.read() as connection:
            yield connection


class Server:
    """`obligor serve`, in a process group of its own. It has a new port at each start."""

    def __init__(self, rig: Rig, options: tuple[str, ...]) -> None:
        self._rig, self._options = rig, options
        self.has_worker = "--no-worker" not in options
        self.port: int | None = None

    def start(self) -> None:
        self.log = self._rig.folder / f"{time.monotonic_ns()}.log"
        self.log.touch()
        rig, arguments = self._rig, ["serve", "--port", "0", *self._options]
        self.process = rig.parent.fork(arguments, rig.home, rig.environment, self.log)

        def announced() -> re.Match[str] | None:
            assert self.process.is_running(), self.log.read_text()
            return re.search(r"127.0.0.1:(\d+)/docs", self.log.read_text())

        self.port = int(eventually(announced, "the server took a port")[1])
        with closing(Client(self)) as client:
            client.ok("GET", "/health/ready")

    def kill(self) -> None:
        self.port = None
        os.killpg(self.process.pid, signal.SIGKILL)
        assert self.process.wait(PATIENCE_SECONDS)

    def close(self) -> None:
        self.port = None
        self.process.terminate()
        if not self.process.wait(PATIENCE_SECONDS):
            self.kill()
            raise AssertionError("the server did not stop")

    def events(self, name: str) -> list[dict[str, Any]]:
        lines = self.log.read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if f'"event": "{name}"' in line]

    def megabytes(self) -> float:
        """What the first process has allocated and touched.

        Resident size includes libraries' pages, whose eviction would hide a leak.
        """
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return sum(map(int, re.findall(r"(?:RssAnon|VmSwap):\s*(\d+)", status))) * 1024 / 1e6


class Reply(NamedTuple):
    status: int
    """0 if the connection failed."""
    body: Any
    replayed: bool = False


class Client:
    """One connection, which is made again whenever it has broken."""

    def __init__(self, server: Server) -> None:
        self._server = server
        self._connection: HTTPConnection | None = None

    def ask(self, method: str, path: str, body: object = None, key: str | None = None) -> Reply:
        headers = {"Authorization": f"Bearer {KEY}", **({"Idempotency-Key": key} if key else {})}
        with suppress(OSError, HTTPException):
            if port := self._server.port:
                if not self._connection or self._connection.port != port:
                    self.close()
                    self._connection = HTTPConnection("127.0.0.1", port, PATIENCE_SECONDS)
                data = None if body is None else json.dumps(body).encode()
                self._connection.request(method, path, data, headers)
                response = self._connection.getresponse()
                text = response.read().decode()
                is_json = response.headers["Content-Type"].endswith("json")
                replayed = "Idempotent-Replayed" in response.headers
                return Reply(response.status, json.loads(text) if is_json else text, replayed)
        self.close()
        return Reply(0, None)

    def ok(self, method: str, path: str, body: object = None) -> Any:
        reply = self.ask(method, path, body)
        assert reply.status in (200, 202), (method, path, reply)
        return reply.body

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None
