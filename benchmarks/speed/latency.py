"""Each family's time for one applicant, with reasons and evidence, on default options.

Training them all takes a quarter of an hour. BENCHMARK_MODELS may name a folder of artifacts that
were trained on the same rows.
"""

import os
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import obligor
from benchmarks.speed.race import Budget, numeric_split
from benchmarks.speed.servers import installation
from obligor.families.registry import NAMES

APPLICANTS = 500


def measure() -> Iterator[Budget]:
    training, held, target = numeric_split()
    applicants = held.drop(target).head(APPLICANTS).to_dicts()
    with installation() as home:
        if not (folder := os.environ.get("BENCHMARK_MODELS")):
            home.train(training, target, "--family", "all")
            folder = home.folder / "models" / "default"
        for family in NAMES:
            model, waits = obligor.load(Path(folder, f"{family}-1.obligor")), []
            for applicant in applicants:
                began = time.perf_counter()
                model.score(applicant)
                waits.append(1e3 * (time.perf_counter() - began))
            what = f"p99 of one `{family}` answer (median {np.median(waits):.2g} ms)"
            yield Budget(what, np.quantile(waits, 0.99), 25, "ms")
