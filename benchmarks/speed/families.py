"""What each family costs on default options: to train, and to answer one applicant in full."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import obligor
from benchmarks.commands import Run
from benchmarks.speed.race import duration, numeric_split
from benchmarks.speed.trained import Trained
from obligor.arrays import Floats

APPLICANTS = 1_000
P99_SECONDS = 0.025


@dataclass(frozen=True)
class Cost:
    family: str
    training: Run
    waits: Floats

    HEADER = ("Family", "`train`: CPU seconds", "Peak MB", "`model.score`: median", "p99")

    @property
    def holds(self) -> bool:
        return np.quantile(self.waits, 0.99) < P99_SECONDS

    def cells(self) -> tuple[str, ...]:
        waits = map(duration, np.quantile(self.waits, (0.5, 0.99)))
        return self.family, f"{self.training.cpu:.0f}", f"{self.training.peak_mb:,.0f}", *waits


def measure(trained: Trained) -> Iterator[Cost]:
    _, held, target = numeric_split()
    applicants = held.drop(target).head(APPLICANTS).to_dicts()
    for family in trained.families:
        model, waits = obligor.load(trained.artifact(family)), []
        for applicant in applicants:
            began = time.perf_counter()
            model.score(applicant)
            waits.append(time.perf_counter() - began)
        yield Cost(family, trained.cost(family), np.array(waits))
