"""Forward selection, for data with more good characteristics than a model should have.

Each step adds the characteristic that most improves a regression of the outcome on WOE, less a cost
for each degree of freedom that it spends. They are counted as in `families/shrinkage.py`, so a
characteristic pays for the search of its bins, and for being one choice of many. The regression is
by least squares, which needs only the covariances and no further pass over the loans.
"""

import math
from collections.abc import Sequence

import numpy as np

from obligor.arrays import Floats
from obligor.features.characteristic import Characteristic

COST_OF_FREEDOM = 1.5
"""In chi-square units. Chance alone gives 1, and Akaike's 2 leaves small samples too few.

On synthetic wide data it has a better mean AUC than those, 3, 4 or Schwarz's ln(n).
"""
FULL = "the model has as many as selection.max_characteristics allows"


def select_forward(
    characteristics: Sequence[Characteristic],
    covariance: Floats,
    evidence: float,
    *,
    given: Sequence[int],
    most: int,
    choices: int,
) -> dict[int, str]:
    """Why each characteristic that is not chosen is left out, by its position.

    `covariance` is that of their WOE. `evidence` turns an IV into a chi-square statistic. Those
    that are `given` enter first, and `choices` is the number of columns that there were to try.
    """
    tables = [np.array([(b.goods, b.bads, b.woe) for b in each.bins]).T for each in characteristics]
    goods, bads = tables[0][:2].sum(axis=1)
    class_variance = goods * bads / (goods + bads) ** 2
    searched = np.array([max((each.freedom or 0) - 1, 0) for each in characteristics])
    # How far the goods' mean WOE lies above the bads', which is the IV until others explain some.
    gap = np.array([(good / goods - bad / bads) @ woe for good, bad, woe in tables])
    variance, unexplained = np.diag(covariance).copy(), 1.0
    factors = np.zeros((0, len(gap)))
    is_open = np.ones(len(gap), np.bool_)

    while True:
        count = len(gap) - int(is_open.sum())
        slope = gap / np.maximum(variance, 1e-9 * np.diag(covariance)) / unexplained
        freedom = 1 + slope * searched + math.log(max((choices - count) / (count + 1), 1))
        merit = evidence * slope * gap - COST_OF_FREEDOM * freedom
        merit[~is_open | (slope <= 0)] = -np.inf
        best = given[count] if count < len(given) else int(merit.argmax())
        if count >= max(len(given), 1) and (count >= most or merit[best] <= 0):
            break
        is_open[best] = False
        if variance[best] > 1e-9 * covariance[best, best]:
            spread = math.sqrt(variance[best])
            factor = (covariance[best] - factors[:, best] @ factors) / spread
            unexplained = max(unexplained - class_variance * (gap[best] / spread) ** 2, 1e-9)
            gap, variance = gap - factor * gap[best] / spread, variance - factor**2
            factors = np.vstack((factors, factor))

    return {
        position: FULL if merit[position] > 0 else "beside the others, it adds too little"
        for position in np.flatnonzero(is_open).tolist()
    }
