"""The posterior's trees as complete binary heaps, which can be scored without branching.

Each distinct rule is tested once per applicant. The heaps are stored end to end, ordered by depth
and then by draw.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from obligor.arrays import Bools, Floats, Ints
from obligor.families.trees.forest import Forest
from obligor.families.trees.traversal import COLUMN, IF_MISSING, LEFT, RIGHT
from obligor.kernels import kernel

Singles = NDArray[np.float32]
DEEPEST = 7


@dataclass(frozen=True)
class Heaps:
    column: Ints
    threshold: Floats
    missing_right: Bools
    """`column`, `threshold` and `missing_right` have one entry for each distinct rule."""
    rules: NDArray[np.uint32]
    values: Singles
    counts: Ints
    """[depth − 1, draw]: how many trees."""

    @classmethod
    def of(cls, forest: Forest, lives: Ints, first_value: Ints, values: Singles) -> "Heaps":
        """`Posterior` describes the arrays."""
        splits, draws = forest.splits, int(lives.sum(axis=1).max())
        is_leaf, missing_right = splits[:, COLUMN] < 0, splits[:, IF_MISSING] == splits[:, RIGHT]
        # A leaf stands for both of its children, so any rule will do there.
        children = np.where(
            is_leaf[:, None], np.arange(len(splits))[:, None], splits[:, LEFT:IF_MISSING]
        )
        column = np.maximum(splits[:, COLUMN], 0).astype(np.int64)
        cut = np.unique(forest.threshold, return_inverse=True)[1]
        key = (column * len(cut) + cut) * 2 + missing_right
        _, first, rule_of = np.unique(key, return_index=True, return_inverse=True)

        rules, leaves, counts = [], [], list[Ints]()
        shapes, level = np.arange(len(lives)), forest.roots[:, None]
        above = np.zeros((len(shapes), 0), np.int64)
        while len(shapes):
            if len(counts) == DEEPEST:
                raise ValueError("a tree is deeper than the sampler makes any")
            above, level = np.hstack((above, level)), children[level].reshape(len(level), -1)
            ends = is_leaf[level].all(axis=1)
            start, length = lives[shapes[ends]].T
            which = np.repeat(np.flatnonzero(ends), length)
            age = np.arange(len(which)) - np.repeat(np.cumsum(length) - length, length)
            draw = np.repeat(start, length) + age
            order = np.argsort(draw, kind="stable")
            rules.append(rule_of[above[which[order]]].ravel())
            leaves.append(values[first_value[level[which[order]]] + age[order, None]].ravel())
            counts.append(np.bincount(draw, minlength=draws))
            shapes, level, above = shapes[~ends], level[~ends], above[~ends]
        return cls(
            column[first],
            forest.threshold[first],
            missing_right[first],
            np.concatenate(rules).astype(np.uint32),
            np.concatenate(leaves),
            np.array(counts),
        )

    def sums(self, points: Floats) -> Floats:
        """[n, draws], for points [n, columns]."""
        tests = self.column, self.threshold, self.missing_right
        return _sums(points, *tests, self.rules, self.values, self.counts)


@kernel
def _sums(
    points: Floats,
    column: Ints,
    threshold: Floats,
    missing_right: Bools,
    rules: NDArray[np.uint32],
    values: Singles,
    counts: Ints,
) -> Floats:
    sums, right = np.zeros((len(points), counts.shape[1])), np.empty(len(column), np.uint8)
    # Indices are unsigned, to spare the test for a negative one.
    zero, one = np.uint64(0), np.uint64(1)
    for i in range(len(points)):
        for r in range(len(column)):
            x = points[i, column[r]]
            right[r] = (x > threshold[r]) | (np.isnan(x) & missing_right[r])
        rule, value, inner = zero, zero, zero
        for depth in range(len(counts)):
            inner += inner + one
            for draw in range(counts.shape[1]):
                total = 0.0
                for _ in range(counts[depth, draw]):
                    node = one + right[rules[rule]]
                    if depth > 0:
                        node += node + one + right[rules[rule + node]]
                        for _ in range(1, depth):
                            node += node + one + right[rules[rule + node]]
                    total += values[value + node - inner]
                    rule, value = rule + inner, value + inner + one
                sums[i, draw] += total
    return sums
