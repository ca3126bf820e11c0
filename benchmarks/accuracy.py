"""Each family and peer on the six sets, by default: AUC, calibration, reason fidelity and time.

Run as: python -m benchmarks.accuracy [FAMILY or PEER]...
"""

import sys
import time
import warnings

import numpy as np
import polars as pl

import obligor
from benchmarks.datasets import SIX_SETS
from benchmarks.peers import PEERS
from obligor.families.registry import NAMES
from obligor.metrics.ranking import auc

LARGER = ("Taiwan", "Lending Club", "Give Me Some Credit")
SWAP_TESTED = ("HMEQ", "Give Me Some Credit")


def measure(
    entrant: str, training: pl.DataFrame, held: pl.DataFrame, target: str
) -> tuple[float, float, obligor.Model | None]:
    """The hold-out's AUC, its mean PD over its bad rate, and the model if it is Obligor's."""
    if entrant in PEERS:
        pd, bad = PEERS[entrant].tested(training, held, target)
        return auc(pd, bad, np.ones(len(bad))), pd.mean() / bad.mean(), None
    model = obligor.train(training, target=target, family=entrant, test=held)
    measured = model.metrics.holdout
    assert measured is not None
    return measured.auc, measured.mean_pd / measured.bad_rate, model


def main(entrants: list[str]) -> None:
    known = [*NAMES, *PEERS]
    if unknown := [name for name in entrants if name not in known]:
        raise SystemExit(f'"{unknown[0]}" is not one of: {", ".join(known)}.')
    warnings.simplefilter("ignore", obligor.DataWarning)
    splits = {name: data.split() for name, data in SIX_SETS.items()}
    header = ["Family", *SIX_SETS, "Mean", "Mean PD / bad rate", "Fidelity", "Seconds"]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for entrant in entrants or known:
        if entrant in PEERS and not PEERS[entrant].installed:
            print(f"Skipped {entrant}. To install it: pip install '.[peers]'", file=sys.stderr)
            continue
        areas, ratios, fidelities, seconds = [], [], [], []
        for name, (training, held) in splits.items():
            began = time.perf_counter()
            area, ratio, model = measure(entrant, training, held, SIX_SETS[name].target)
            seconds.append(f"{time.perf_counter() - began:.0f}")
            areas.append(area)
            if name in LARGER:
                ratios.append(f"{ratio:.2f}")
            if model and name in SWAP_TESTED:
                fidelities.append(f"{obligor.reason_fidelity(model, held).fidelity:.2f}")
        cells = [f"{area:.4f}" for area in (*areas, np.mean(areas))]
        lists = (", ".join(each) for each in (ratios, fidelities, seconds))
        print(f"| {' | '.join([entrant, *cells, *lists])} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
