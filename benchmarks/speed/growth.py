"""Appending and kNN, on a design set of 100,000 loans and on one of a million."""

import statistics
import time
from collections.abc import Iterator
from contextlib import closing

import numpy as np
import polars as pl

import obligor
from benchmarks.speed.race import Budget, in_turns, numeric_split
from benchmarks.speed.servers import ask, installation

SIZES = (100_000, 1_000_000)
APPENDS, QUERIES = 100, 2_000


def _enlarged(frame: pl.DataFrame, target: str, size: int) -> pl.DataFrame:
    """Each cell is that of any loan with the same outcome, so that the loans are not copies."""
    drawn = frame.sample(size, with_replacement=True, seed=0)
    return drawn.with_columns(
        pl.col(name).shuffle(seed).over(target)
        for seed, name in enumerate(frame.drop(target).columns)
    )


def _times(size: int) -> tuple[float, float, float]:
    """Of an append, of one with the first kNN answer that counts it, and of `model.score`."""
    training, held, target = numeric_split()
    applicants = held.drop(target).head(QUERIES).to_dicts()
    alone, with_answer = [], []
    with installation() as home:
        options = "--family knn --set knn.k=500 --set knn.d=10"
        home.train(_enlarged(training, target, size), target, *options.split())
        with home.serving() as server, closing(server.connection()) as connection:
            for number, applicant in enumerate(applicants[:APPENDS]):
                record = {"id": f"new-{number}", "applicant": applicant, "bad": number % 9 == 0}
                began = time.perf_counter()
                revision = ask(connection, "/design-set/append", {"records": [record]})["revision"]
                alone.append(time.perf_counter() - began)
                answer = ask(
                    connection, "/score", {"applicant": applicant, "min_revision": revision}
                )
                with_answer.append(time.perf_counter() - began)
                assert answer["explanation"]["neighbours"]["design_size"] == size + number + 1
        model = obligor.load(next(home.folder.glob("models/*/knn-1.obligor")))
    (scoring,) = in_turns([lambda: [model.score(each).pd for each in applicants]])
    return statistics.median(alone), statistics.median(with_answer), scoring / QUERIES


def measure() -> Iterator[Budget]:
    small, large = 1e3 * np.array([_times(size) for size in SIZES])
    names = "Appending one record", "The same, and a kNN answer that counts it", "One kNN answer"
    for name, before, after, limit in zip(names, small, large, (1.5, 1.5, 10), strict=True):
        what = f"{name}: {after:.2g} ms at a million loans, over {before:.2g} ms at 100,000"
        yield Budget(what, after / before, limit, "times")
