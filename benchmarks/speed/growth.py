"""Appending and kNN, on a design set of 100,000 loans and on one of a million."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import numpy as np
import polars as pl

import obligor
from benchmarks.speed.race import Budget, in_turns, numeric_split, require
from benchmarks.speed.servers import ask, installation

SIZES = (100_000, 1_000_000)
APPENDS, QUERIES = 300, 2_000


def _enlarged(frame: pl.DataFrame, target: str, size: int) -> pl.DataFrame:
    """Each cell is that of any loan with the same outcome, so that the loans are not copies."""
    drawn = frame.sample(size, with_replacement=True, seed=0)
    return drawn.with_columns(
        pl.col(name).shuffle(seed).over(target)
        for seed, name in enumerate(frame.drop(target).columns)
    )


def _append(connection: HTTPConnection, number: int, applicant: dict) -> tuple[float, float, int]:
    """Seconds for an append, and with the first kNN answer after it; and the loans it searched."""
    record = {"id": f"new-{number}", "applicant": applicant, "bad": number % 9 == 0}
    began = time.perf_counter()
    revision = ask(connection, "/design-set/append", {"records": [record]})["revision"]
    alone = time.perf_counter() - began
    answer = ask(connection, "/score", {"applicant": applicant, "min_revision": revision})
    return alone, time.perf_counter() - began, answer["explanation"]["neighbours"]["design_size"]


def measure() -> Iterator[Budget]:
    training, held, target = numeric_split()
    applicants = held.drop(target).head(QUERIES).to_dicts()
    with ExitStack() as stack:
        homes = [stack.enter_context(installation()) for _ in SIZES]
        for home, size in zip(homes, SIZES, strict=True):
            options = "--family knn --set knn.k=500 --set knn.d=10"
            home.train(_enlarged(training, target, size), target, *options.split())
        models = [obligor.load(next(home.folder.glob("models/*/knn-1.obligor"))) for home in homes]
        servers = [stack.enter_context(home.serving()) for home in homes]
        connections = [stack.enter_context(closing(server.connection())) for server in servers]
        # The two take turns, so that a slow spell falls on both alike.
        runs = np.array(
            [
                [_append(connection, number, applicant) for connection in connections]
                for number, applicant in enumerate(applicants[:APPENDS])
            ]
        )
    require((runs[-1, :, 2] == np.add(SIZES, APPENDS)).all(), "kNN has missed some loans")
    scoring = in_turns([lambda m=m: [m.score(each).pd for each in applicants] for m in models])
    times = 1e3 * np.vstack((np.median(runs[..., :2], axis=0).T, np.divide(scoring, QUERIES)))
    names = "Appending one record", "The same, and a kNN answer that counts it", "One kNN answer"
    for name, (before, after), limit in zip(names, times, (1.5, 1.5, 10), strict=True):
        what = f"{name}: {after:.2g} ms at a million loans, over {before:.2g} ms at 100,000"
        yield Budget(what, after / before, limit, "times")
