"""Candidate cuts for a number. A value equal to a cut belongs to the bin above it."""

import math

import numpy as np

from obligor.arrays import Floats, Ints
from obligor.kernels import kernel
from obligor.metrics.frequencies import distinct_weights

_TAILS = (0.01, 0.025, 0.975, 0.99)


def candidate_cuts(values: Floats, weight: Floats, quantiles: int) -> Floats:
    """Short decimals near the quantiles and in the tails, and around each heavily repeated value.

    `values` holds no missing values or special codes.
    """
    distinct, mass = distinct_weights(values, weight)
    mass /= weight.sum() or 1
    # A span (i, j) is a cut anywhere above distinct[i] and up to distinct[j].
    if len(distinct) <= quantiles:
        spans = {(i, i + 1) for i in range(len(distinct) - 1)}
    else:
        below, slack = np.cumsum(mass), 0.1 / quantiles
        levels = np.concatenate((np.arange(1, quantiles) / quantiles, _TAILS))
        tolerance = np.minimum(slack, np.minimum(levels, 1 - levels) / 10)
        first, last = below.searchsorted((levels - tolerance + 1e-9, levels + tolerance + 1e-9))
        spans = set(zip(first.tolist(), (last + 1).tolist(), strict=True))
        for heavy in np.flatnonzero(mass >= 0.5 / quantiles).tolist():
            spans |= {(heavy - 1, heavy), (heavy, heavy + 1)}
    top = len(distinct) - 1
    ends = np.array([(i, min(j, top)) for i, j in spans if 0 <= i < top], np.int64).reshape(-1, 2)
    cuts = np.sort([shortest_between(low, high) for low, high in distinct[ends].tolist()])
    # Of cuts with no value between them, the first stays.
    return cuts[np.diff(distinct.searchsorted(cuts), prepend=-1) > 0]


@kernel
def cuts_reached(values: Floats, cuts: Floats) -> Ints:
    """[n]: the number of cuts at or under each value. For few cuts this beats a binary search."""
    reached = np.zeros(len(values), np.int64)
    for start in range(0, len(values), 1_024):
        some, counts = values[start : start + 1_024], reached[start : start + 1_024]
        for cut in cuts:
            for i in range(len(some)):
                counts[i] += some[i] >= cut
    return reached


def shortest_between(low: float, high: float) -> float:
    """The number with the fewest digits that is above `low` and not above `high`."""
    if low < 0 <= high:
        return 0.0
    middle = low / 2 + high / 2
    coarsest = -math.floor(math.log10(max(abs(low), abs(high))))
    for digits in range(max(coarsest, -307), coarsest + 17):
        for near in (middle, high):
            if low < (rounded := round(near, digits)) <= high:
                return rounded
    return high
