"""How far a regression on WOE flatters itself, from its degrees of freedom and with no folds.

    optimism factor = 1 − degrees of freedom / the regression's likelihood-ratio χ²

This is van Houwelingen and le Cessie's heuristic shrinkage, with the searches for bins and for
characteristics counted among the degrees of freedom.
"""

import math
from collections.abc import Sequence

import numpy as np

from obligor.families.sample import Sample
from obligor.features.characteristic import Characteristic
from obligor.metrics.regression import LogisticFit


def analytic_factor(
    regression: LogisticFit, characteristics: Sequence[Characteristic], sample: Sample
) -> float | None:
    """The factor, from 0 to 1; or None beside a tree, whose search only folds can measure.

    A coefficient costs one degree. The rest of a characteristic's freedom counts as far as its
    coefficient passes the WOE on. Choosing them costs the log of the number of possible choices.
    """
    if sample.recipe.tree:
        return None
    freedom = math.log(math.comb(len(sample.recipe.candidates), len(characteristics)))
    for each, coefficient in zip(characteristics, regression.coefficients[1:], strict=True):
        freedom += 1 + abs(coefficient) * max((each.freedom or 0) - 1, 0)

    weights = sample.weight * ~sample.bad, sample.weight * sample.bad
    classes, squares = np.array([(each.sum(), each @ each) for each in weights]).T
    statistic = 2 * (regression.log_likelihood - classes @ np.log(classes / classes.sum()))
    # Weights overstate the evidence by the ratio of the two variances of the overall log-odds.
    freedom *= (squares / classes**2).sum() / (1 / classes).sum()
    return float(1 - freedom / max(statistic, freedom))
