"""Real servers on loopback, on this process's core, and wrk on the others."""

import json
import os
import re
import secrets
import socket
import sqlite3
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

KEY = secrets.token_hex()
PATIENCE_SECONDS = 300
OBLIGOR = (sys.executable, "-m", "obligor")
_REPOSITORY = Path(__file__).parents[2]

# Where a body says NUMBER, each request gets a number of its own there, and as its idempotency key.
_SCRIPT = """
local bodies, sent, headers, run = {}, 0
function init(arguments)
  headers = {["Content-Type"] = "application/json", Authorization = "Bearer " .. arguments[2]}
  run = arguments[3]
  for body in io.lines(arguments[1]) do table.insert(bodies, body) end
end
function request()
  sent = sent + 1
  local number = run .. "-" .. sent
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
    """A folder with a SQLite database of its own. `command` may be another release's."""

    def __init__(self, folder: Path, command: Sequence[str]) -> None:
        self.folder, self._command = folder, command
        self._environment = {k: v for k, v in os.environ.items() if not k.startswith("OBLIGOR_")}
        path = os.pathsep.join(filter(None, (os.environ.get("PYTHONPATH"), str(_REPOSITORY))))
        self._environment |= {"OBLIGOR_API_KEY": KEY, "PYTHONPATH": path * (command == OBLIGOR)}

    def run(self, *arguments: str) -> None:
        done = subprocess.run(
            [*self._command, *arguments],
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
                [*(command or (*self._command, "serve")), "--port", str(port)],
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
        with closing(sqlite3.connect(self.folder / "obligor.db")) as database:
            return database.execute(f"SELECT count(*) FROM {table}").fetchone()[0]

    def counted_rate(
        self, server: Server, bodies: Sequence[object], seconds: int
    ) -> tuple[float, int]:
        """As `rate`, but the clock runs on until Obligor's job worker, which shares the core and
        gives way to requests, has counted every decision for monitoring."""
        rate, count = self.rate(server, bodies, seconds)
        began = time.perf_counter()
        while self.rows("(SELECT 1 FROM uncounted LIMIT 1)"):
            time.sleep(0.05)
        return count / (count / rate + time.perf_counter() - began), count

    @contextmanager
    def loading(
        self, server: Server, bodies: Sequence[object], seconds: int, connections: int = 32
    ) -> Iterator[subprocess.Popen[str]]:
        """wrk, posting `bodies` to /score in turn."""
        script, listed = self.folder / "post.lua", self.folder / "bodies.jsonl"
        script.write_text(_SCRIPT)
        listed.write_text("".join(json.dumps(body) + "\n" for body in bodies))
        options = f"--threads 1 --connections {connections} --duration {seconds} --timeout 60"
        url = f"http://127.0.0.1:{server.port}/score"
        wrk = ["wrk", *options.split(), "--script", script, url, "--", listed, KEY]
        wrk.append(secrets.token_hex(4))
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
        with closing(server.connection()) as connection:  # It waits for the requests left over.
            ask(connection, "/score", bodies[0])
        return float(re.search(r"Requests/sec:\s*([\d.]+)", report)[1]), count


def _answers(port: int, path: str) -> bool:
    with suppress(OSError), closing(HTTPConnection("127.0.0.1", port, PATIENCE_SECONDS)) as asked:
        asked.request("GET", path)
        return asked.getresponse().status == 200
    return False


@contextmanager
def installation(command: Sequence[str] = OBLIGOR) -> Iterator[Installation]:
    with tempfile.TemporaryDirectory(prefix="obligor-speed-") as folder:
        yield Installation(Path(folder), command)
