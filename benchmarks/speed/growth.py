"""Appending and kNN, on a design set of 100,000 loans and on one of a million."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import numpy as np
import polars as pl

import obligor
from benchmarks.speed.race import Budget, duration, in_turns, numeric_split, require
from benchmarks.speed.servers import ask, installation
from obligor.families.knn.index import MAX_PENDING_CHANGES

SIZES = (100_000, 1_000_000)
APPENDS, BULK_APPENDS = 300, 3


def _enlarged(frame: pl.DataFrame, target: str, size: int) -> pl.DataFrame:
    """Each cell is that of any loan with the same outcome, so that the loans are not copies."""
    drawn = frame.sample(size, with_replacement=True, seed=0)
    return drawn.with_columns(
        pl.col(name).shuffle(seed).over(target)
        for seed, name in enumerate(frame.drop(target).columns)
    )


def _append(connection: HTTPConnection, first: int, applicants: list[dict]) -> list[float]:
    """Seconds for an append, and for the first kNN answer after it; and the loans it searched."""
    records = [
        {"id": f"new-{number}", "applicant": each, "bad": number % 9 == 0}
        for number, each in enumerate(applicants, first)
    ]
    began = time.perf_counter()
    revision = ask(connection, "/design-set/append", {"records": records})["revision"]
    appended = time.perf_counter()
    answer = ask(connection, "/score", {"applicant": applicants[0], "min_revision": revision})
    searched = answer["explanation"]["neighbours"]["design_size"]
    return [appended - began, time.perf_counter() - appended, searched]


def measure() -> Iterator[Budget]:
    training, held, target = numeric_split()
    applicants = held.drop(target).head(MAX_PENDING_CHANGES + 1).to_dicts()
    with ExitStack() as stack:
        homes = [stack.enter_context(installation()) for _ in SIZES]
        for home, size in zip(homes, SIZES, strict=True):
            options = "--family knn --set knn.k=500 --set knn.d=10"
            home.train(_enlarged(training, target, size), target, *options.split())
        models = [obligor.load(next(home.folder.glob("models/*/knn-1.obligor"))) for home in homes]
        servers = [stack.enter_context(home.serving()) for home in homes]
        connections = [stack.enter_context(closing(server.connection())) for server in servers]
        # The two take turns, so that a slow spell falls on both alike.
        singly = [[_append(c, n, [applicants[n]]) for c in connections] for n in range(APPENDS)]
        starts = APPENDS + len(applicants) * np.arange(BULK_APPENDS)
        in_bulk = [[_append(c, int(n), applicants) for c in connections] for n in starts]
    added = APPENDS + BULK_APPENDS * len(applicants)
    require([run[2] - added for run in in_bulk[-1]] == [*SIZES], "kNN has missed some loans")
    scoring = in_turns([lambda m=m: [m.score(each).pd for each in applicants] for m in models])
    (appending, following, _), rebuilding = np.median(singly, 0).T, np.median(in_bulk, 0)[:, 1]
    for name, (before, after), limit in (
        ("Appending one record", appending, 1.5),
        ("The first kNN answer after it", following, 1.5),
        (f"The first after {len(applicants):,} records, which rebuilds the index", rebuilding, 10),
        ("`model.score`, kNN", np.divide(scoring, len(applicants)), 10),
    ):
        what = f"{name}: {duration(after)} at a million loans, {duration(before)} at 100,000"
        yield Budget(what, after / before, limit, "times")
