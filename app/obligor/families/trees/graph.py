"""A decision graph: a tree whose paths may merge (Oliver, 1992; Henley and Hand, §3.4).

It grows by whichever step shortens most the message that states the graph and then the outcomes:
split a leaf, join two leaves, or join two and split them as one. Joined paths share one estimate,
or one later split, where a tree would pay for each.
"""

import math
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from pydantic import Field

from obligor.arrays import Floats, Ints
from obligor.documents import Document
from obligor.families.base import Family, Fit, never
from obligor.families.sample import Sample
from obligor.families.trees.columns import TreeColumns
from obligor.families.trees.forest import Forest
from obligor.families.trees.predictor import load
from obligor.families.trees.single_tree import fit_of_tree
from obligor.features.cuts import candidate_cuts
from obligor.progress import Progress

QUANTILES = 20
NODE_NATS = math.log(3)
"""To say whether a node is a leaf, a split or a join."""


class Options(Document):
    min_leaf: int = Field(20, ge=1, description="Loans on each side of a split.")
    max_splits: int = Field(80, ge=1, le=500, description="Growth stops here at the latest.")
    joins: bool = Field(True, description="False grows a plain tree by the same measure.")


def outcome_nats(counts: Floats) -> Floats:
    """The length of the outcomes in counts [..., (goods, bads, rows)], with their rate unknown."""
    from scipy.special import betaln

    nats: Floats = betaln(0.5, 0.5) - betaln(counts[..., 0] + 0.5, counts[..., 1] + 0.5)
    return nats


@dataclass(frozen=True)
class _Split:
    saving: float
    column: int = -1
    cut: int = 0
    missing_left: bool = False


@dataclass(eq=False)
class _Node:
    rows: Ints
    counts: Floats
    """[columns, bins, (goods, bads, rows)]; the last bin holds the missing values."""
    split: _Split
    children: list["_Node"] = field(default_factory=list)
    """Two after a split, one after a join."""

    def after_joins(self) -> "_Node":
        return self.children[0].after_joins() if len(self.children) == 1 else self


class _Grower:
    def __init__(self, points: Floats, sample: Sample, options: Options) -> None:
        self._sample, self._options = sample, options
        # Cuts are found on the mirrored values, since here a value equal to one goes left.
        known = ~np.isnan(points) & (sample.weight > 0)[:, None]
        self.cuts = [
            -candidate_cuts(-column[has], sample.weight[has], QUANTILES)[::-1] + 0.0
            for column, has in zip(points.T, known.T, strict=True)
        ]
        self._sizes = np.array([len(cuts) for cuts in self.cuts])
        self._bins = int(self._sizes.max()) + 2
        self._codes = np.column_stack(
            [cuts.searchsorted(x) for cuts, x in zip(self.cuts, points.T, strict=True)]
        )
        self._codes[np.isnan(points)] = self._bins - 1
        self._joined: dict[tuple[_Node, _Node], tuple[float, _Split]] = {}
        self.nodes: list[_Node] = []
        self.leaves = [self._node(np.flatnonzero(sample.weight > 0))]

    def _node(self, rows: Ints, counts: Floats | None = None) -> _Node:
        if counts is None:
            columns, bad = len(self.cuts), self._sample.bad[rows]
            cell = (self._codes[rows] + self._bins * np.arange(columns)).ravel()
            weight = self._sample.weight[rows]
            parts = [
                np.bincount(cell, np.repeat(w, columns), columns * self._bins)
                for w in (weight * ~bad, weight * bad, np.ones(len(rows)))
            ]
            counts = np.column_stack(parts).astype(np.float64).reshape(columns, self._bins, 3)
        self.nodes.append(_Node(rows, counts, self._best_split(counts)))
        return self.nodes[-1]

    def _best_split(self, counts: Floats) -> _Split:
        total, under = counts[0].sum(axis=0), np.cumsum(counts[:, :-1], axis=1)
        left = np.stack((under, under + counts[:, -1:]), axis=2)
        right = np.maximum(total - left, 0)
        naming = (
            math.log(len(self.cuts))
            + np.log(np.maximum(self._sizes, 1))
            + math.log(2) * (counts[:, -1, 2] > 0)
        )
        saving = outcome_nats(total) - outcome_nats(left) - outcome_nats(right)
        saving -= naming[:, None, None] + 2 * NODE_NATS
        saving[np.minimum(left[..., 2], right[..., 2]) < self._options.min_leaf] = -np.inf
        saving[np.arange(self._bins - 1) >= self._sizes[:, None]] = -np.inf
        column, cut, missing_left = np.unravel_index(saving.round(9).argmax(), saving.shape)
        best = float(saving[column, cut, missing_left])
        return _Split(best, int(column), int(cut), bool(missing_left))

    def step(self) -> bool:
        """Take the step that saves most, if any saves."""
        alone = max(self.leaves, key=lambda leaf: leaf.split.saving)
        best, pair, then_split = alone.split.saving, None, False
        pointing = NODE_NATS + math.log(max(len(self.leaves) - 1, 1))
        for one, other in combinations(self.leaves, 2) if self._options.joins else ():
            if (one, other) not in self._joined:
                apart = np.stack((one.counts[0].sum(axis=0), other.counts[0].sum(axis=0)))
                pooling = float(outcome_nats(apart).sum() - outcome_nats(apart.sum(axis=0)))
                shared = _Split(-math.inf)
                hopeless = pooling < -sum(max(n.split.saving, 0) + 30 for n in (one, other))
                if not hopeless:
                    shared = self._best_split(one.counts + other.counts)
                self._joined[one, other] = pooling, shared
            pooling, shared = self._joined[one, other]
            saving = pooling - pointing + NODE_NATS + max(shared.saving, 0)
            # A join is no gain if the two would save more by splitting each in its own way.
            if saving > max(best, max(one.split.saving, 0) + max(other.split.saving, 0)):
                best, pair, then_split = saving, (one, other), shared.saving > 0
        if best <= 0:
            return False
        if pair:
            rows = np.concatenate([node.rows for node in pair])
            alone = self._node(rows, pair[0].counts + pair[1].counts)
            for node in pair:
                self._replace(node, [alone])
            self.leaves.append(alone)
        if then_split or not pair:
            codes, split = self._codes[alone.rows, alone.split.column], alone.split
            left = np.where(codes == self._bins - 1, split.missing_left, codes <= split.cut)
            self._replace(alone, [self._node(alone.rows[left]), self._node(alone.rows[~left])])
            self.leaves += alone.children
        return True

    def _replace(self, node: _Node, children: list[_Node]) -> None:
        node.children = children
        self.leaves.remove(node)

    def graph(self) -> tuple[Forest, Floats]:
        """The graph, without joins or leaf rates, and the saving of each column's splits."""
        nodes = [node for node in self.nodes if len(node.children) != 1]
        number = {node: i for i, node in enumerate(nodes)}
        gains, lines = np.zeros(len(self.cuts)), []
        for node in nodes:
            split = node.split
            left, right = [number[child.after_joins()] for child in node.children] or (-1, -1)
            threshold = self.cuts[split.column][split.cut] if node.children else 0.0
            gains[split.column] += split.saving if node.children else 0
            lines.append((split.column, left, right, split.missing_left, threshold, 0.0))
        return Forest.tree(*map(np.array, zip(*lines, strict=True))), gains


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    sample = sample.at_effective_size()
    grower = _Grower(TreeColumns(sample.encoder).of(sample.rows), sample, options)
    while (splits := sum(len(node.children) == 2 for node in grower.nodes)) < options.max_splits:
        progress(splits / options.max_splits, "splitting and joining")
        if not grower.step():
            break
    return fit_of_tree(*grower.graph(), sample, options)


FAMILY = Family(Options, fit, load, selects=never, gives_log_odds=True)
