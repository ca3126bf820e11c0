"""Class weights: towards the population's bad rate, and towards equal classes for fitting."""

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.recipe.sections import Balance


def reweigh(bad: Bools, weight: Floats, bad_rate: float | None) -> Floats:
    """Weights with the same total, in which the bads make up `bad_rate`."""
    if bad_rate is None:
        return weight
    return weight * class_factors(bad, float(weight[bad].sum() / weight.sum()), bad_rate)


def class_factors(bad: Bools, current: float, wanted: float) -> Floats:
    """What to multiply each row's weight by, to take the bad rate from `current` to `wanted`."""
    return np.where(bad, wanted / current, (1 - wanted) / (1 - current))


def balance(bad: Bools, weight: Floats, how: Balance, rng: np.random.Generator) -> Floats:
    """Weights under which goods and bads have equal totals.

    Over- and undersampling multiply a row's weight by the number of times that it is drawn.
    """
    if how == "none":
        return weight
    if how == "weight":
        return reweigh(bad, weight, 0.5)
    light, heavy = sorted((bad, ~bad), key=lambda rows: weight[rows].sum())
    ratio = weight[heavy].sum() / weight[light].sum()
    rows = np.flatnonzero(light if how == "over" else heavy)
    times = ratio if how == "over" else 1 / ratio
    whole, extra = divmod(max(1, round(times * len(rows))), len(rows))
    copies = np.ones(len(bad))
    copies[rows] = whole
    copies[rng.choice(rows, extra, replace=False)] += 1
    return weight * copies
