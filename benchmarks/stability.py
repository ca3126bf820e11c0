"""How many of German Credit's hold-out decisions change when one training loan is left out.

Run as: python -m benchmarks.stability [TRIES]

Each try leaves out another loan and trains a default scorecard. It fails if the mean is over 1.5%.
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import polars as pl

import obligor
from benchmarks.datasets import SIX_SETS

AIM = 0.015
GERMAN = SIX_SETS["German"]
SENSITIVE = ("personal_status_and_sex", "foreign_worker")
RECIPES: dict[str, dict[str, object]] = {
    "Protected": {"protected": SENSITIVE},
    "May be scored": {"columns": {name: {"scored": True} for name in SENSITIVE}},
}


def changes(recipe: dict[str, object], tries: int) -> Iterator[tuple[float, bool]]:
    """For each try, the share of decisions that changed, and whether the characteristics did."""
    training, held = GERMAN.split()

    def fitted(loans: pl.DataFrame) -> tuple[pl.Series, set[str]]:
        model = obligor.train(loans, target=GERMAN.target, recipe=recipe, holdout=0)
        return model.score_frame(held)["decision"], set(model.encoder.names)

    decisions, names = fitted(training)
    for row in np.random.default_rng(0).permutation(len(training))[:tries]:
        other_decisions, other_names = fitted(training.filter(pl.int_range(pl.len()) != row))
        yield (other_decisions != decisions).sum() / len(held), other_names != names


def main(tries: int) -> None:
    warnings.simplefilter("ignore", obligor.DataWarning)
    print("| Sex and nationality | Decisions changed: mean | Most | Other characteristics |")
    print("|---|---|---|---|")
    means = []
    for name, recipe in RECIPES.items():
        shares, reselected = np.array(list(changes(recipe, tries))).T
        means.append(shares.mean())
        cells = (
            f"{shares.mean():.2%} | {shares.max():.1%} | {reselected.sum():.0f} of {len(shares)}"
        )
        print(f"| {name} | {cells} |", flush=True)
    if max(means) > AIM:
        raise SystemExit(f"More than {AIM:.1%} of decisions changed.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
