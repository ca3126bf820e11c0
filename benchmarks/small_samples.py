"""The GAM and BACT beside the scorecard and EBM, trained on 1,000 and on 3,000 loans.

Each sample is drawn from a larger set's training rows, and judged on that set's whole hold-out.
Run as: python -m benchmarks.small_samples [--ebm]

EBM takes far longer than all the rest, so its figures are read from `small_samples_ebm.csv`, and it
is compared on the draws that are there. `--ebm` first measures and adds those that are not.
"""

import argparse
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl

import obligor
from benchmarks.accuracy import measure
from benchmarks.datasets import SIX_SETS

SETS = tuple(name for name in SIX_SETS if name != "German")
SIZES = (1_000, 3_000)
SEEDS = range(101, 106)
FAMILIES = ("scorecard", "gam", "bact")
AIMS = (("gam", "scorecard"), ("bact", "scorecard"), ("gam", "ebm"))
"""At each size, the first's mean AUC must reach the second's."""
EBM_FIGURES = Path(__file__).with_name("small_samples_ebm.csv")
DRAW = ("set", "loans", "seed")


def measured(entrant: str, skipped: set[tuple[str, int, int]]) -> Iterator[dict[str, object]]:
    for name in SETS:
        training, held = SIX_SETS[name].split()
        for size, seed in product(SIZES, SEEDS):
            if (name, size, seed) not in skipped:
                rows = np.random.default_rng([seed, size]).permutation(training.height)[:size]
                area = measure(entrant, training[rows], held, SIX_SETS[name].target)[0]
                yield {"set": name, "loans": size, "seed": seed, entrant: round(area, 5)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ebm", action="store_true", help="measure EBM's missing draws")
    warnings.simplefilter("ignore", obligor.DataWarning)
    ebm = pl.read_csv(EBM_FIGURES)
    if parser.parse_args().ebm:
        for row in measured("ebm", set(ebm.select(DRAW).rows())):
            ebm.extend(pl.DataFrame([row])).write_csv(EBM_FIGURES)
    draws = pl.concat([pl.DataFrame(measured(f, set())) for f in FAMILIES], how="align")
    draws = draws.join(ebm, DRAW, "left").with_columns(
        (pl.col(ours) - pl.col(theirs)).alias(f"{ours} − {theirs}") for ours, theirs in AIMS
    )
    figures = [name for name in draws.columns if name not in DRAW]
    header = ["Loans", "Set", *figures, "EBM's draws"]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    missed = []
    for size in SIZES:
        by_set = {name: draws.filter(set=name, loans=size) for name in SETS}
        means = {name: np.array(own[figures].mean().row(0)) for name, own in by_set.items()}
        means["Mean"] = np.mean(list(means.values()), axis=0)
        for name, row in means.items():
            count = str(by_set[name]["ebm"].count()) if name in by_set else ""
            print(f"| {size:,} | {name} | {' | '.join(f'{each:.4f}' for each in row)} | {count} |")
        leads = zip(AIMS, means["Mean"][-len(AIMS) :], strict=True)
        missed += [f"{a} trails {b} on {size:,} loans" for (a, b), lead in leads if lead < 0]
    if missed:
        raise SystemExit(f"Missed: {'; '.join(missed)}.")


if __name__ == "__main__":
    main()
