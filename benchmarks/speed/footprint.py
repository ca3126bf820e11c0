"""Starting up, memory, and a light model's answers while a heavy one is busy."""

import signal
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import closing

import numpy as np

from benchmarks.speed.race import Budget, numeric_split, require
from benchmarks.speed.servers import OBLIGOR, ask, installation

HEAVY = "qbca"
PROBES = 300


def _waits(work: Callable[[], object], count: int, pause: float = 0.0) -> list[float]:
    waits = []
    for _ in range(count):
        time.sleep(pause)
        began = time.perf_counter()
        work()
        waits.append(time.perf_counter() - began)
    return waits


def measure() -> Iterator[Budget]:
    helps = _waits(lambda: subprocess.run([*OBLIGOR, "--help"], check=True, capture_output=True), 9)
    yield Budget("`obligor --help`", statistics.median(helps), 0.5, "s")

    training, held, target = numeric_split()
    bodies = [{"applicant": each} for each in held.drop(target).head(2_000).to_dicts()]
    with installation() as home:
        home.train(training, target, "--family", "scorecard", "--family", HEAVY)
        with home.serving() as server, closing(server.connection()) as connection:
            yield Budget("From `obligor serve` to ready", server.seconds_to_start, 5, "s")
            home.rate(server, bodies, 5)
            yield Budget("A worker serving a scorecard, at its peak", server.megabytes(), 300, "MB")

            heavy = [body | {"model": HEAVY} for body in bodies]
            ask(connection, "/score", heavy[0])
            with home.loading(server, heavy, 60) as wrk:
                time.sleep(1)
                for name, path, body in (
                    ("a scorecard's committed answer", "/score", bodies[0]),
                    ("`/health/ready`", "/health/ready", None),
                ):
                    waits = _waits(lambda p=path, b=body: ask(connection, p, b), PROBES, 0.01)
                    require(wrk.poll() is None, "the load ended too soon")
                    what = f"p99 of {name}, while 32 connections ask `{HEAVY}` on the same core"
                    yield Budget(what, 1e3 * np.quantile(waits, 0.99), 25, "ms")
                wrk.send_signal(signal.SIGINT)
                require("Non-2xx" not in wrk.communicate()[0], f"`{HEAVY}` gave errors")
