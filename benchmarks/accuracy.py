"""Each family on the six sets with default options: AUC, calibration, reason fidelity and time.

Run as: python -m benchmarks.accuracy [FAMILY]...
"""

import sys
import time
import warnings

import numpy as np

import obligor
from benchmarks.datasets import SIX_SETS
from obligor.families.registry import NAMES

LARGER = ("Taiwan", "Lending Club", "Give Me Some Credit")
SWAP_TESTED = ("HMEQ", "Give Me Some Credit")


def main(families: list[str]) -> None:
    warnings.simplefilter("ignore", obligor.DataWarning)
    splits = {name: data.split() for name, data in SIX_SETS.items()}
    header = ["Family", *SIX_SETS, "Mean", "Mean PD / bad rate", "Fidelity", "Seconds"]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for family in families:
        areas, ratios, fidelities, seconds = [], [], [], []
        for name, (training, held) in splits.items():
            began = time.perf_counter()
            model = obligor.train(training, target=SIX_SETS[name].target, family=family, test=held)
            seconds.append(f"{time.perf_counter() - began:.0f}")
            measured = model.metrics.holdout
            assert measured is not None
            areas.append(measured.auc)
            if name in LARGER:
                ratios.append(f"{measured.mean_pd / measured.bad_rate:.2f}")
            if name in SWAP_TESTED:
                fidelities.append(f"{obligor.reason_fidelity(model, held).fidelity:.2f}")
        cells = [f"{area:.4f}" for area in (*areas, np.mean(areas))]
        lists = (", ".join(each) for each in (ratios, fidelities, seconds))
        print(f"| {' | '.join([family, *cells, *lists])} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(NAMES))
