"""QBCA under its paper's protocol: trained on 1,000 goods and 1,000 bads of Give Me Some Credit.

Run as: python -m benchmarks.qbca_paper

The paper validates on 300 loans, where a Gini has a standard error near 0.05. Each draw here is
measured on 20,000 other loans.
"""

import warnings

import numpy as np
import polars as pl

import obligor
from benchmarks.datasets import SIX_SETS

DRAWS = 5
PER_CLASS = 1_000
VALIDATION_ROWS = 20_000


def main() -> None:
    warnings.simplefilter("ignore", obligor.DataWarning)
    data = SIX_SETS["Give Me Some Credit"]
    loans = data.read()
    for form in ("default", "paper"):
        ginis = []
        for draw in range(DRAWS):
            shuffled = loans[np.random.default_rng(draw).permutation(loans.height)]
            drawn = pl.int_range(pl.len()).over(data.target) < PER_CLASS
            model = obligor.train(
                shuffled.filter(drawn),
                target=data.target,
                family="qbca",
                options={"form": form},
                test=shuffled.filter(~drawn).tail(VALIDATION_ROWS),
                seed=draw,
            )
            assert model.metrics.holdout is not None
            ginis.append(model.metrics.holdout.gini)
        print(f"{form}: mean Gini {np.mean(ginis):.4f} ({' '.join(f'{g:.4f}' for g in ginis)})")


if __name__ == "__main__":
    main()
