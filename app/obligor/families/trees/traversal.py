"""Kernels that walk trees: the leaves reached, their sums, and Shapley values.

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


@kernel
def shapley(
    points: Floats,
    references: Floats,
    owner: Ints,
    players: int,
    roots: Ints,
    splits: Splits,
    threshold: Floats,
    value: Floats,
    depth: int,
) -> Floats:
    """[n, references, players]: exact Shapley values of the leaf sum, from reference to point.

    owner: [columns], each column's player. Where point and reference part on a player not yet
    decided, both ways are taken. A leaf reached with a players taken from the point and b from the
    reference gives each of the a its value × (a − 1)! b! / (a + b)!, and takes
    a! (b − 1)! / (a + b)! of it from each of the b. No path is longer than `depth`.
    """
    share = np.zeros((depth + 2, depth + 2))
    for a in range(1, depth + 2):
        share[a, 0] = 1 / a
        for b in range(1, depth + 2):
            share[a, b] = share[a, b - 1] * b / (a + b)
    found = np.zeros((len(points), len(references), players))
    side = np.zeros(players, np.int8)
    # One entry per fork on the way: its player, the way not yet taken, and what lies beneath it.
    player, other_way = np.empty(depth + 1, np.int64), np.empty(depth + 1, np.int64)
    gains, losses = np.empty(depth + 1), np.empty(depth + 1)
    for t in range(len(roots)):
        for i in range(len(points)):
            for r in range(len(references)):
                node, a, b = roots[t], 0, 0
                while True:
                    while splits[node, COLUMN] >= 0:
                        column = splits[node, COLUMN]
                        x, y = points[i, column], references[r, column]
                        ours = splits[
                            node, IF_MISSING if np.isnan(x) else LEFT + (x > threshold[node])
                        ]
                        theirs = splits[
                            node, IF_MISSING if np.isnan(y) else LEFT + (y > threshold[node])
                        ]
                        j = owner[column]
                        if ours != theirs and side[j] == 0:
                            player[a + b], other_way[a + b] = j, theirs
                            side[j], a = 1, a + 1
                        node = theirs if side[j] < 0 else ours
                    gain, loss = value[node] * share[a, b], value[node] * share[b, a]
                    while a + b and side[player[a + b - 1]] < 0:
                        b -= 1
                        j = player[a + b]
                        found[i, r, j] -= loss
                        side[j], gain, loss = 0, gain + gains[a + b], loss + losses[a + b]
                    if a + b == 0:
                        break
                    fork = a + b - 1
                    found[i, r, player[fork]] += gain
                    gains[fork], losses[fork] = gain, loss
                    side[player[fork]], node, a, b = -1, other_way[fork], a - 1, b + 1
    return found
