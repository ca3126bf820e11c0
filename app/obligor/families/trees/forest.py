"""Trees as flat arrays, and converting scikit-learn's and XGBoost's trees to them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from obligor.arrays import Array, Floats, Ints
from obligor.families.predictor import State
from obligor.families.trees import traversal
from obligor.families.trees.shapley import Paths
from obligor.families.trees.traversal import COLUMN, LEFT, Splits

if TYPE_CHECKING:
    from sklearn.tree import DecisionTreeClassifier
    from xgboost import Booster


@dataclass(frozen=True)
class Forest:
    """One or more trees, in the arrays that `traversal.py` describes."""

    roots: Ints
    splits: Splits
    threshold: Floats
    value: Floats

    @classmethod
    def tree(
        cls,
        column: ArrayLike,
        left: ArrayLike,
        right: ArrayLike,
        missing_left: ArrayLike,
        threshold: ArrayLike,
        value: ArrayLike,
    ) -> "Forest":
        """One tree, whose root is node 0 and whose leaves have a negative `left`."""
        is_leaf = np.asarray(left) < 0
        splits = np.column_stack((column, left, right, np.where(missing_left, left, right)))
        splits[is_leaf] = -1
        threshold, value = np.where(is_leaf, 0.0, threshold), np.where(is_leaf, value, 0.0)
        return cls(np.zeros(1, np.int64), splits.astype(np.int32), threshold, value)

    @classmethod
    def joined(cls, parts: Sequence["Forest"], *, each: float = 1.0) -> "Forest":
        """One forest of all the trees, their values multiplied by `each`."""
        sizes = [len(part.value) for part in parts]
        starts = np.cumsum([0, *sizes[:-1]])
        splits = np.concatenate([part.splits for part in parts])
        shift = np.repeat(starts, sizes) * (splits[:, COLUMN] >= 0)
        splits[:, LEFT:] += shift[:, None].astype(np.int32)
        return cls(
            np.concatenate([part.roots + start for part, start in zip(parts, starts, strict=True)]),
            splits,
            np.concatenate([part.threshold for part in parts]),
            np.concatenate([part.value for part in parts]) * each,
        )

    @classmethod
    def load(cls, state: State, columns: int) -> "Forest":
        value, splits = state.array("value", np.float64), state.array("splits", np.int32)
        roots = state.array("roots", np.int64, below=len(value))
        threshold = state.array("threshold", np.float64)
        inner = np.flatnonzero(splits[:, COLUMN] >= 0)
        children = splits[inner, LEFT:]
        fits = splits.shape == (len(value), 4) and threshold.shape == value.shape
        in_order = ((inner[:, None] < children) & (children < len(value))).all()
        if not (fits and in_order and splits[:, COLUMN].max() < columns):
            raise ValueError("the trees do not fit the model")
        return cls(roots, splits, threshold, value)

    def arrays(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in ("roots", "splits", "threshold", "value")}

    @cached_property
    def depth(self) -> int:
        """The number of splits on the longest path."""
        level, depth = self.roots, 0
        while len(level := level[self.splits[level, COLUMN] >= 0]):
            level, depth = np.unique(self.splits[level, LEFT:]).astype(np.int64), depth + 1
        return depth

    def sums(self, points: Floats) -> Floats:
        return traversal.leaf_sums(points, self.roots, self.splits, self.threshold, self.value)

    def leaves(self, points: Floats) -> Ints:
        return traversal.leaves(points, self.roots, self.splits, self.threshold)

    def shapley(self, points: Floats, references: Floats, owner: Ints) -> Floats:
        return self._paths.shapley(points, references, owner)

    @cached_property
    def _paths(self) -> Paths:
        return Paths.of(self.roots, self.splits, self.threshold, self.value, self.depth)


def from_scikit_learn(fitted: "DecisionTreeClassifier") -> Forest:
    """A scikit-learn tree as a `Forest` whose leaves hold the share of bads."""
    tree = fitted.tree_
    with np.errstate(over="ignore"):
        bound = tree.threshold.astype(np.float32)
    bound = np.where(bound > tree.threshold, np.nextafter(bound, np.float32(-np.inf)), bound)
    children = tree.children_left, tree.children_right, tree.missing_go_to_left
    return Forest.tree(tree.feature, *children, last_double_within(bound), tree.value[:, 0, 1])


def from_xgboost(booster: "Booster") -> Forest:
    """An XGBoost model as a `Forest` whose sum is the margin, less the base margin."""
    trees = []
    learner = json.loads(booster.save_raw("json"))["learner"]
    for tree in learner["gradient_booster"]["model"]["trees"]:
        stored = np.array(tree["split_conditions"], np.float32)
        bound = np.nextafter(stored, np.float32(-np.inf))  # XGBoost goes left strictly under it.
        children = tree["left_children"], tree["right_children"], tree["default_left"]
        threshold, value = last_double_within(bound), stored.astype(np.float64)
        trees.append(Forest.tree(tree["split_indices"], *children, threshold, value))
    return Forest.joined(trees)


def last_double_within(bound: np.typing.NDArray[np.float32]) -> Floats:
    """The largest double that single precision rounds to `bound` or less.

    Both libraries round a value before they compare it. With this threshold the kernel need not.
    """
    with np.errstate(over="ignore"):
        above = np.nextafter(bound, np.float32(np.inf))
        halfway = bound.astype(np.float64) / 2 + above.astype(np.float64) / 2
        rounds_down = halfway.astype(np.float32) <= bound
    return np.where(rounds_down, halfway, np.nextafter(halfway, -np.inf))
