"""How much weight each value has."""

import numpy as np

from obligor.arrays import Floats


def distinct_weights(values: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The distinct values, rising, and the weight of each."""
    if (weight == 1).all():  # Sorting values is many times quicker than sorting their places.
        distinct, counts = np.unique(values, return_counts=True)
        return distinct, counts.astype(np.float64)
    distinct, kind = np.unique(values, return_inverse=True)
    return distinct, np.bincount(kind, weight).astype(np.float64)
