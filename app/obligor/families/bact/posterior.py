"""The posterior draws, stored as a forest in which a tree's shape appears only once.

A shape usually lasts for several consecutive draws, during which only its leaf values change.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from obligor.arrays import Array, Floats, Ints
from obligor.families.bact.chain import Draw
from obligor.families.bact.heaps import Heaps
from obligor.families.bact.moves import LEAF, MISSING, NODES
from obligor.families.predictor import State
from obligor.families.trees.forest import Forest
from obligor.families.trees.traversal import COLUMN


@dataclass(frozen=True)
class Posterior:
    """The kept draws. Summing `forest` gives the mean over them.

    lives: [shapes, 2], a shape's first draw and its number of draws. A leaf has one value for each
    of those draws; they are consecutive in `values`, starting at first_value [nodes].
    """

    forest: Forest
    lives: Ints
    first_value: Ints
    values: NDArray[np.float32]

    @classmethod
    def of(cls, chains: Sequence[Sequence[Draw]], cuts: list[Floats]) -> "Posterior":
        draws = [(c, each) for c, chain in enumerate(chains) for each in chain]
        sizes = [len(each.node) for _, each in draws]
        draw = np.repeat(np.arange(len(draws)), sizes)
        chain = np.repeat([c for c, _ in draws], sizes)
        tree, node, rule, mu, changes = (
            np.concatenate([getattr(each, key) for _, each in draws])
            for key in ("tree", "node", "rule", "mu", "changes")
        )
        # A shape is one tree of one chain between two accepted moves.
        trees, versions = tree.max() + 1, changes.max() + 1
        shape = np.unique((chain * trees + tree) * versions + changes, return_inverse=True)[1]
        place = shape * NODES + node
        order = np.argsort(place, kind="stable")
        key, first, lasts = np.unique(place[order], return_index=True, return_counts=True)

        (column, cut, top), heap = rule[order][first].T, key % NODES
        is_leaf, roots = column == LEAF, np.flatnonzero(heap == 1)
        left = np.where(is_leaf, -1, key.searchsorted(key + heap))
        first_cut = np.cumsum([0, *map(len, cuts)])
        cut_number = np.where(is_leaf, -1, first_cut[column] + cut)
        threshold = np.append(np.concatenate(cuts), 0)[cut_number]
        values = mu[order].astype(np.float32)
        mean = np.add.reduceat(values.astype(np.float64), first) / len(draws)
        nodes = Forest.tree(column, left, left + 1, top < MISSING, threshold, mean)
        forest = replace(nodes, roots=roots)
        lives = np.column_stack((draw[order][first[roots]], lasts[roots]))
        first_value = np.where(is_leaf, np.cumsum(lasts * is_leaf) - lasts, 0)
        return cls(forest, lives, first_value, values[np.repeat(is_leaf, lasts)])

    @classmethod
    def load(cls, state: State, columns: int) -> "Posterior":
        forest, values = Forest.load(state, columns), state.array("values", np.float32)
        lives, first_value = state.array("lives", np.int64), state.array("first_value", np.int64)
        ends = first_value + np.repeat(lives[:, 1], np.diff(forest.roots, append=len(first_value)))
        is_leaf = forest.splits[:, COLUMN] < 0
        if min(lives.min(), first_value.min()) < 0 or ends[is_leaf].max() > len(values):
            raise ValueError("the draws do not fit the trees")
        return cls(forest, lives, first_value, values)

    def arrays(self) -> dict[str, Array]:
        own = {name: getattr(self, name) for name in ("lives", "first_value", "values")}
        return self.forest.arrays() | own

    @cached_property
    def draws(self) -> int:
        return int(self.lives.sum(axis=1).max())

    @cached_property
    def _heaps(self) -> Heaps:
        return Heaps.of(self.forest, self.lives, self.first_value, self.values)

    def sums(self, points: Floats) -> Floats:
        """[n, draws]: each draw's sum of trees at each point."""
        return self._heaps.sums(points)
