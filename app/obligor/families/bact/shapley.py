"""Exact Shapley values of the posterior mean, from the trees rewritten as a sum of steps.

Each split adds one step: a height that applies where the conditions on the way to its right child
all hold. Draws repeat their splits, so equal steps are merged. Which conditions each reference
applicant fails is worked out once.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from obligor.arrays import Bools, Floats, Ints
from obligor.families.bact.heaps import DEEPEST
from obligor.families.trees.forest import Forest
from obligor.families.trees.traversal import COLUMN, IF_MISSING, LEFT, RIGHT
from obligor.kernels import kernel

Bits = NDArray[np.uint8]
Indices = NDArray[np.uint32]


@dataclass(frozen=True)
class Steps:
    """Condition 2r holds where rule r sends a point left, and 2r + 1 where it sends it right."""

    column: Ints
    threshold: Floats
    missing_right: Bools
    """`column`, `threshold` and `missing_right` have one entry for each distinct rule."""
    player: Ints
    """Per condition, its characteristic."""
    conditions: Indices
    first: Indices
    """Step s has conditions[first[s] : first[s + 1]], in the order of their characteristics."""
    height: Floats

    @classmethod
    def of(cls, forest: Forest, owner: Ints) -> "Steps":
        """owner: [columns], each column's characteristic."""
        splits = forest.splits
        is_inner, missing_right = splits[:, COLUMN] >= 0, splits[:, IF_MISSING] == splits[:, RIGHT]
        column = np.maximum(splits[:, COLUMN], 0).astype(np.int64)
        cut = np.unique(forest.threshold, return_inverse=True)[1]
        key = ((owner[column] * len(owner) + column) * len(cut) + cut) * 2 + missing_right
        _, rules, rule_of = np.unique(key, return_index=True, return_inverse=True)
        leftmost = np.arange(len(splits))
        for _ in range(DEEPEST):
            leftmost = np.where(is_inner[leftmost], splits[leftmost, LEFT], leftmost)
        value = forest.value[leftmost]

        conditions, lengths, heights = [], [], []
        level, path = forest.roots, np.zeros((len(forest.roots), 0), np.int64)
        for length in range(1, DEEPEST + 1):
            level, path = level[is_inner[level]], path[is_inner[level]]
            left, right = splits[level, LEFT], splits[level, RIGHT]
            ways = [np.column_stack((path, 2 * rule_of[level] + side)) for side in range(2)]
            steps, step_of = np.unique(np.sort(ways[1]), axis=0, return_inverse=True)
            conditions.append(steps.ravel())
            lengths.append(np.full(len(steps), length))
            heights.append(np.bincount(step_of.ravel(), value[right] - value[left]))
            level, path = np.concatenate((left, right)).astype(np.int64), np.vstack(ways)
        return cls(
            column[rules],
            forest.threshold[rules],
            missing_right[rules],
            np.repeat(owner[column[rules]], 2),
            np.concatenate(conditions).astype(np.uint32),
            np.append(0, np.cumsum(np.concatenate(lengths))).astype(np.uint32),
            np.concatenate(heights, dtype=np.float64),
        )

    def holds(self, points: Floats) -> Bools:
        """[n, conditions], for points [n, columns]."""
        values = points[:, self.column]
        right = (values > self.threshold) | (np.isnan(values) & self.missing_right)
        return np.stack((~right, right), axis=-1).reshape(len(points), len(self.player))

    def failures(self, references: Floats) -> Bits:
        """[steps, references]: as `_failures`, for references [n, columns]."""
        layout = self.player, self.conditions, self.first
        return np.column_stack([_failures(own, *layout) for own in self.holds(references)])

    def shapley(self, points: Floats, failures: Bits, players: int) -> Floats:
        """[n, references, players]: from each reference, given by its `failures`, to each point."""
        steps = self.player, self.conditions, self.first, self.height
        return _shapley(self.holds(points), failures, players, *steps, _SHARES).transpose(0, 2, 1)


def _shares() -> Floats:
    """[ours, theirs, 2]: the share of a step's height for each player in `theirs`, and in `ours`.

    These are the a players that the reference fails, who gain (a − 1)! b! / (a + b)!, and the b
    that the point fails, who lose a! (b − 1)! / (a + b)!. If both fail one, the step never applies.
    """
    share = np.zeros((DEEPEST + 1, DEEPEST + 1))
    for a in range(1, DEEPEST + 1):
        share[a] = [1 / (a * math.comb(a + b, b)) for b in range(DEEPEST + 1)]
    ours, theirs = np.indices((2**DEEPEST, 2**DEEPEST))
    a, b = np.bitwise_count(theirs), np.bitwise_count(ours)
    shares: Floats = np.stack((share[a, b], -share[b, a]), axis=-1)
    shares[ours & theirs > 0] = 0
    return shares


_SHARES = _shares()


@kernel
def _failures(holds: Bools, player: Ints, conditions: Indices, first: Indices) -> Bits:
    """[steps]: a bit for each player that fails a condition, in the place of its first one."""
    failed = np.zeros(len(first) - 1, np.uint8)
    for s in range(len(failed)):
        bits, bit, last = 0, 0, -1
        for k in range(first[s], first[s + 1]):
            own = conditions[k]
            bit, last = bit if player[own] == last else 1 << (k - first[s]), player[own]
            bits |= bit * (not holds[own])
        failed[s] = bits
    return failed


@kernel
def _shapley(
    holds: Bools,
    failures: Bits,
    players: int,
    player: Ints,
    conditions: Indices,
    first: Indices,
    height: Floats,
    shares: Floats,
) -> Floats:
    """[n, players, references]."""
    found = np.zeros((len(holds), players, failures.shape[1]))
    for i in range(len(holds)):
        failed = _failures(holds[i], player, conditions, first)
        for s in range(len(height)):
            ours = failed[s]
            for k in range(first[s], first[s + 1]):
                j, place = np.uint64(player[conditions[k]]), k - first[s]
                loses = np.uint64(ours >> place & 1)
                for r in range(failures.shape[1]):
                    theirs = failures[s, r]
                    counts = (ours | theirs) >> place & 1
                    found[i, j, r] += shares[ours, theirs, loses] * height[s] * counts
    return found
