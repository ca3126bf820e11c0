"""Regressions of default on WOE in which no characteristic counts the wrong way round."""

from collections.abc import Callable

import numpy as np

from obligor.arrays import Floats
from obligor.families.sample import Sample
from obligor.features.characteristic import Dropped
from obligor.metrics.probability import sigmoid


def least_squares(woe: Floats, sample: Sample) -> Floats:
    """The slopes of a weighted linear regression of bad on the columns of `woe`."""
    centred = woe - np.average(woe, axis=0, weights=sample.weight)
    weighted = centred.T * sample.weight
    slopes = np.linalg.lstsq(weighted @ centred, weighted @ sample.bad, rcond=1e-12)[0]
    return slopes.astype(np.float64)


def left_out_log_odds(log_odds: Floats, variance: Floats, sample: Sample) -> Floats:
    """What a logistic fit would give each loan had it not seen it: one Newton step away from it.

    `variance` is that of each loan's fitted log-odds.
    """
    pd = sigmoid(log_odds)
    leverage = np.minimum(sample.weight * pd * (1 - pd) * variance, 0.9)
    left_out: Floats = log_odds - variance * sample.weight * (sample.bad - pd) / (1 - leverage)
    return left_out


def eliminate(
    sample: Sample, objections: Callable[[list[int]], list[tuple[float, str] | None]]
) -> tuple[list[int], tuple[Dropped, ...]]:
    """Drop the most objectionable characteristic and fit again, until none is or one is left.

    `objections` fits on some positions and gives for each how bad it is and why, or None.
    Characteristics marked `keep` go last.
    """
    names = sample.encoder.names
    kept = list(range(len(names)))
    dropped: list[Dropped] = []
    while True:
        found = [
            (names[position] not in sample.keep, *objection, position)
            for position, objection in zip(kept, objections(kept), strict=True)
            if objection
        ]
        if not found or len(kept) == 1:
            return kept, tuple(dropped)
        _, _, why, position = max(found)
        kept.remove(position)
        dropped.append(Dropped(name=names[position], why=why))
