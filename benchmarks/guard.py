"""How often a spoilt input gets a refusal approved, and the guard refers a sound applicant.

Run as: python -m benchmarks.guard [FAMILY]...
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import polars as pl

import obligor
from benchmarks.datasets import SIX_SETS
from obligor.files.read import from_frame
from obligor.recipe.columns import read_inputs
from obligor.strategy.decision import DECISIONS

MOST_REFUSED = 400


def spoilt(
    model: obligor.Model, training: pl.DataFrame, refused: pl.DataFrame
) -> Iterator[pl.DataFrame]:
    """The applicants with one scored input blank, unknown, or 1,000 times its maximum."""
    for name in model.encoder.fields:
        column = training[name]
        if not column.has_nulls():
            yield refused.with_columns(pl.lit(None, column.dtype).alias(name))
        if column.dtype == pl.String:
            yield refused.with_columns(pl.lit("a mistyped value").alias(name))
        else:
            yield refused.with_columns(pl.lit(1_000 * np.nanmax(column.to_numpy())).alias(name))


def measure(family: str, name: str) -> tuple[float, float, float]:
    """The shares of spoilt refusals that the score approves and that are approved, and of all
    unspoilt applicants that the guard refers."""
    training, held = SIX_SETS[name].split()
    model = obligor.train(training, target=SIX_SETS[name].target, family=family, holdout=0)
    training, held = (
        read_inputs(from_frame(each), model.encoder.fields, model.recipe)
        for each in (training, held)
    )
    plain = model.decisions(model.encode_frame(held))
    refused = held.filter(plain.decision == DECISIONS.index("decline")).head(MOST_REFUSED)
    tries = [model.decisions(model.encode_frame(each)) for each in spoilt(model, training, refused)]
    by_score = np.mean([each.score_decision == DECISIONS.index("approve") for each in tries])
    approved = np.mean([each.approved for each in tries])
    return float(by_score), float(approved), len(plain.objections) / held.height


def main(families: list[str]) -> None:
    warnings.simplefilter("ignore", obligor.DataWarning)
    print("Each cell: spoilt refusals approved without the guard, with it; unspoilt referred.\n")
    print(f"| Family | {' | '.join(SIX_SETS)} |\n{'|---' * (len(SIX_SETS) + 1)}|")
    for family in families or ["scorecard", "knn", "gam"]:
        cells = ("{:.1%}, {:.2%}; {:.2%}".format(*measure(family, name)) for name in SIX_SETS)
        print(f"| {' | '.join([family, *cells])} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
