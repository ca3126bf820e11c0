"""Regression helpers: least squares, leave-one-out log-odds and backward elimination."""

from collections.abc import Callable

import numpy as np

from obligor.arrays import Floats
from obligor.families.sample import Sample
from obligor.features.characteristic import Dropped
from obligor.features.transforms import look_up
from obligor.metrics.probability import sigmoid
from obligor.metrics.regression import BLOCK


def woe_design(sample: Sample) -> Floats:
    """`with_intercept(sample.woe)`, a block at a time, so that there is no second large array."""
    design = np.empty((len(sample.rows), 1 + len(sample.encoder)), order="F")
    design[:, 0] = 1
    for rows in (slice(start, start + BLOCK) for start in range(0, len(design), BLOCK)):
        design[rows, 1:] = look_up(sample.encoder.woe, sample.rows.slots[rows])
    return design


def least_squares(woe: Floats, sample: Sample) -> Floats:
    """The slopes of a weighted linear regression of bad on the columns of `woe`."""
    centred = woe - np.average(woe, axis=0, weights=sample.weight)
    weighted = centred.T * sample.weight
    slopes = np.linalg.lstsq(weighted @ centred, weighted @ sample.bad, rcond=1e-12)[0]
    return slopes.astype(np.float64)


def left_out_log_odds(log_odds: Floats, variance: Floats, sample: Sample) -> Floats:
    """Each loan's leave-one-out log-odds in a logistic fit, approximated by one Newton step.

    `variance` is that of each loan's fitted log-odds.
    """
    pd = sigmoid(log_odds)
    leverage = np.minimum(sample.weight * pd * (1 - pd) * variance, 0.9)
    left_out: Floats = log_odds - variance * sample.weight * (sample.bad - pd) / (1 - leverage)
    return left_out


def eliminate_backward(
    sample: Sample, reasons_to_drop: Callable[[list[int]], list[tuple[float, str] | None]]
) -> tuple[list[int], tuple[Dropped, ...]]:
    """Drop the worst characteristic and refit, until all are acceptable or only one is left.

    `reasons_to_drop` fits on the given positions, and returns for each a severity and a reason, or
    None. Characteristics marked `keep` are dropped last. Returns the kept positions and the
    dropped.
    """
    names = sample.encoder.names
    kept = list(range(len(names)))
    dropped: list[Dropped] = []
    while True:
        found = [
            (names[position] not in sample.keep, *objection, position)
            for position, objection in zip(kept, reasons_to_drop(kept), strict=True)
            if objection
        ]
        if not found or len(kept) == 1:
            return kept, tuple(dropped)
        _, _, why, position = max(found)
        kept.remove(position)
        dropped.append(Dropped(name=names[position], why=why))
