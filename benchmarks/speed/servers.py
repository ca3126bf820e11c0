"""Real servers on loopback, on this process's core, and wrk on the others."""

import json
import os
import re
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import polars as pl
import sqlalchemy as sa

from obligor.db import urls

KEY = secrets.token_hex()
PATIENCE_SECONDS = 300
COMPARED = 200
OBLIGOR = (sys.executable, "-m", "obligor")
_REPOSITORY = Path(__file__).parents[2]

# Where a body says NUMBER, each request gets a number of its own there, and as its idempotency key.
# The numbers come in no order, as UUIDs do, which is the harder case for an index.
_SCRIPT = """
local bodies, sent, headers, run = {}
function init(arguments)
  headers = {["Content-Type"] = "application/json", Authorization = "Bearer " .. arguments[2]}
  run, sent = arguments[3], tonumber(arguments[4])
  math.randomseed(tonumber(run, 16))
  for body in io.lines(arguments[1]) do table.insert(bodies, body) end
end
function request()
  sent = sent + 1
  local number = string.format("%04x-%s-%d", math.random(0, 0xffff), run, sent)
  local body, numbered = bodies[sent % #bodies + 1]:gsub("NUMBER", number)
  headers["Idempotency-Key"] = numbered > 0 and number or nil
  return wrk.format("POST", nil, headers, body)
end
"""


@dataclass(frozen=True)
class Server:
    port: int
    pid: int
    seconds_to_start: float

    def connection(self) -> HTTPConnection:
        return HTTPConnection("127.0.0.1", self.port, PATIENCE_SECONDS)

    def pds(self, bodies: Sequence[object]) -> list[float]:
        """Of the first few bodies, to compare with another server's."""
        with closing(self.connection()) as connection:
            return [ask(connection, "/score", body)["pd"] for body in bodies[:COMPARED]]

    def megabytes(self) -> float:
        """The most that it has had resident."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6


def ask(connection: HTTPConnection, path: str, body: object = None, key: str = "") -> Any:
    headers = {"Authorization": f"Bearer {KEY}", "Content-Type": "application/json"}
    headers |= {"Idempotency-Key": key} if key else {}
    data = None if body is None else json.dumps(body).encode()
    connection.request("GET" if body is None else "POST", path, data, headers)
    response = connection.getresponse()
    text = response.read()
    if response.status != 200:
        raise SystemExit(f"{path} answered {response.status}: {text.decode()}")
    return json.loads(text)


class Installation:
    """A folder with a SQLite database of its own, unless `url` names another database."""

    def __init__(self, folder: Path, url: str = "") -> None:
        self.folder, url = folder, url or f"sqlite:///{folder / 'obligor.db'}"
        self._engine = sa.create_engine(urls.parse(url), poolclass=sa.NullPool)
        self._environment = {k: v for k, v in os.environ.items() if not k.startswith("OBLIGOR_")}
        path = os.pathsep.join(filter(None, (os.environ.get("PYTHONPATH"), str(_REPOSITORY))))
        self._environment |= {"OBLIGOR_API_KEY": KEY, "PYTHONPATH": path}
        self._environment["OBLIGOR_DATABASE_URL"] = url
        self._listed: Sequence[object] = ()
        self._sent = 0

    def run(self, *arguments: str) -> None:
        done = subprocess.run(
            [*OBLIGOR, *arguments],
            cwd=self.folder,
            env=self._environment,
            capture_output=True,
        )
        if done.returncode:
            raise SystemExit(done.stderr.decode())

    def train(self, frame: pl.DataFrame, target: str, *options: str) -> None:
        frame.write_parquet(self.folder / "loans.parquet")
        self.run("train", "loans.parquet", "--target", target, "--holdout", "0", *options)

    @contextmanager
    def serving(
        self, command: Sequence[str] = (), ready: str = "/health/ready"
    ) -> Iterator[Server]:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        began, log = time.perf_counter(), self.folder / f"{port}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                [*(command or (*OBLIGOR, "serve")), "--port", str(port)],
                cwd=self.folder,
                env=self._environment,
                stdout=file,
                stderr=file,
            )
        try:
            while not _answers(port, ready):
                if process.poll() is not None or time.perf_counter() - began > PATIENCE_SECONDS:
                    raise SystemExit(log.read_text())
                time.sleep(0.05)
            yield Server(port, process.pid, time.perf_counter() - began)
        finally:
            process.terminate()
            process.wait()

    def rows(self, table: str) -> int:
        with self._engine.connect() as connection:
            return connection.scalar(sa.text(f"SELECT count(*) FROM {table}"))

    def wait_until_counted(self) -> None:
        with self._engine.execution_options(isolation_level="AUTOCOMMIT").connect() as connection:
            while connection.scalar(sa.text("SELECT min(decision) FROM uncounted")):
                time.sleep(0.02)

    def counted_rate(
        self, server: Server, bodies: Sequence[object], seconds: int
    ) -> tuple[float, int]:
        """As `rate`, but the clock runs on until Obligor's job worker, which shares the core and
        gives way to requests, has counted every decision for monitoring."""
        rate, count = self.rate(server, bodies, seconds)
        began = time.perf_counter()
        self.wait_until_counted()
        return count / (count / rate + time.perf_counter() - began), count

    @contextmanager
    def loading(
        self, server: Server, bodies: Sequence[object], seconds: int, connections: int = 32
    ) -> Iterator[subprocess.Popen[str]]:
        """wrk, posting `bodies` to /score in turn, from where the last `rate` stopped."""
        script, listed = self.folder / "post.lua", self.folder / "bodies.jsonl"
        script.write_text(_SCRIPT)
        if bodies is not self._listed:
            listed.write_text("".join(json.dumps(body) + "\n" for body in bodies))
            self._listed = bodies
        options = f"--threads 1 --connections {connections} --duration {seconds} --timeout 60"
        url = f"http://127.0.0.1:{server.port}/score"
        wrk = ["wrk", *options.split(), "--script", script, url, "--", listed, KEY]
        wrk += [secrets.token_hex(4), str(self._sent)]
        command = ["taskset", "--cpu-list", os.environ["BENCHMARK_OTHER_CORES"], *wrk]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            yield process
            process.terminate()

    def rate(self, server: Server, bodies: Sequence[object], seconds: int) -> tuple[float, int]:
        """Requests a second, and in all."""
        with self.loading(server, bodies, seconds) as wrk:
            report = wrk.communicate()[0]
        if wrk.returncode or re.search("Non-2xx|Socket errors", report):
            raise SystemExit(f"wrk is missing, or met errors.\n{report}")
        count = int(re.search(r"(\d+) requests in", report)[1])
        self._sent += count
        with closing(server.connection()) as connection:  # It waits for the requests left over.
            ask(connection, "/score", bodies[0])
        return float(re.search(r"Requests/sec:\s*([\d.]+)", report)[1]), count


def _answers(port: int, path: str) -> bool:
    with suppress(OSError), closing(HTTPConnection("127.0.0.1", port, PATIENCE_SECONDS)) as asked:
        asked.request("GET", path)
        return asked.getresponse().status == 200
    return False


@contextmanager
def installation(url: str = "") -> Iterator[Installation]:
    with tempfile.TemporaryDirectory(prefix="obligor-speed-") as folder:
        yield Installation(Path(folder), url)
