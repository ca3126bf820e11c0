"""Hold-out AUC and calibration of each family on the six sets, with default options.

Run as: python -m benchmarks.accuracy [FAMILY]...
"""

import sys
import time
import warnings

import numpy as np

import obligor
from benchmarks.datasets import SIX_SETS
from obligor.families.registry import NAMES


def main(families: list[str]) -> None:
    warnings.simplefilter("ignore", obligor.DataWarning)
    splits = {name: data.split() for name, data in SIX_SETS.items()}
    print(f"| Family | {' | '.join(SIX_SETS)} | Mean | Mean PD / bad rate | Seconds |")
    print("|---" * (len(SIX_SETS) + 4) + "|")
    for family in families:
        areas, ratios, seconds = [], [], []
        for name, (training, held) in splits.items():
            began = time.perf_counter()
            model = obligor.train(training, target=SIX_SETS[name].target, family=family, test=held)
            seconds.append(f"{time.perf_counter() - began:.0f}")
            measured = model.metrics.holdout
            assert measured is not None
            areas.append(measured.auc)
            ratios.append(f"{measured.mean_pd / measured.bad_rate:.2f}")
        cells = [f"{area:.4f}" for area in (*areas, np.mean(areas))]
        print(
            f"| {family} | {' | '.join(cells)} | {' '.join(ratios)} | {' '.join(seconds)} |",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:] or list(NAMES))
