"""Kernels that walk trees: the leaves reached, and their sums.

splits: [nodes, 4] of int32: the column (−1 at a leaf), the left child, the right child, and the
child that a NaN takes. A value at or under threshold [nodes] goes left. Children come after their
parents, and two parents may share one. roots: [trees].
"""

import numpy as np
from numpy.typing import NDArray

from obligor.arrays import Floats, Ints
from obligor.kernels import kernel

Splits = NDArray[np.int32]

COLUMN, LEFT, RIGHT, IF_MISSING = range(4)


@kernel
def leaves(points: Floats, roots: Ints, splits: Splits, threshold: Floats) -> Ints:
    """[n, trees]: the leaf that each of points [n, columns] reaches in each tree."""
    reached = np.empty((len(points), len(roots)), np.int64)
    for t in range(len(roots)):
        for i in range(len(points)):
            node = roots[t]
            while splits[node, COLUMN] >= 0:
                x = points[i, splits[node, COLUMN]]
                node = splits[node, IF_MISSING if np.isnan(x) else LEFT + (x > threshold[node])]
            reached[i, t] = node
    return reached


@kernel
def leaf_sums(
    points: Floats, roots: Ints, splits: Splits, threshold: Floats, value: Floats
) -> Floats:
    """[n]: the sum over trees of value [nodes] at the leaves reached."""
    total = np.zeros(len(points))
    for start in range(0, len(points), 64):
        reached = leaves(points[start : start + 64], roots, splits, threshold)
        for i in range(len(reached)):
            for t in range(len(roots)):
                total[start + i] += value[reached[i, t]]
    return total
