"""What each family costs on default options: to train, and to answer one applicant in full."""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import obligor
from benchmarks.commands import Run, run_obligor
from benchmarks.speed.race import duration, numeric_split
from obligor.arrays import Floats
from obligor.families.registry import NAMES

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


def measure() -> Iterator[Cost]:
    training, held, target = numeric_split()
    applicants = held.drop(target).head(APPLICANTS).to_dicts()
    for family in NAMES:
        with tempfile.TemporaryDirectory(prefix="obligor-speed-") as folder:
            training.write_parquet(Path(folder, "loans.parquet"))
            options = "--target", target, "--holdout", "0", "--family", family
            run = run_obligor(["train", "loans.parquet", *options], folder)
            model, waits = obligor.load(Path(folder, f"models/default/{family}-1.obligor")), []
        for applicant in applicants:
            began = time.perf_counter()
            model.score(applicant)
            waits.append(time.perf_counter() - began)
        yield Cost(family, run, np.array(waits))
