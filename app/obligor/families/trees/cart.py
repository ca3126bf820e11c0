"""One classification tree (Breiman and others; Zhang and Härdle, §4).

scikit-learn grows it. Its cost of complexity is the one whose pruned trees do best on held-out
folds.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from obligor.arrays import Floats
from obligor.documents import Document
from obligor.families.base import Family, Fit, never
from obligor.families.sample import Sample
from obligor.families.trees.columns import TreeColumns
from obligor.families.trees.forest import Forest, from_scikit_learn
from obligor.families.trees.predictor import load
from obligor.families.trees.single_tree import fit_of_tree
from obligor.families.trees.traversal import COLUMN
from obligor.features.cuts import shortest_between
from obligor.metrics.probability import brier_score
from obligor.metrics.splits import stratified_folds
from obligor.progress import Progress

if TYPE_CHECKING:
    from sklearn.tree import DecisionTreeClassifier

FOLDS = 5
CANDIDATES = 25


class Options(Document):
    min_leaf: int | None = Field(
        None,
        ge=1,
        description="Loans in a leaf; by default the square root of their number, halved.",
    )
    max_depth: int = Field(12, ge=1, le=50, description="Splits on the longest path.")
    complexity: float | None = Field(
        None, ge=0, description="What a leaf must save in entropy; searched if not given."
    )


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    sample = sample.at_effective_size()
    points = TreeColumns(sample.encoder).of(sample.rows)
    min_leaf = options.min_leaf or max(5, round(np.sqrt(len(points)) / 2))
    settled = options.model_copy(update={"min_leaf": min_leaf})
    trials: tuple[dict[str, float], ...] = ()
    if options.complexity is None:
        trials = _held_out_losses(points, sample, settled, progress)
        best = min(trials, key=lambda trial: trial["brier_score"])
        settled = settled.model_copy(update={"complexity": best["complexity"]})
    tree = library_fit(points, sample, settled)
    forest = _with_short_thresholds(from_scikit_learn(tree), points)
    return fit_of_tree(forest, tree.feature_importances_, sample, settled, trials)


def library_fit(points: Floats, sample: Sample, options: Options) -> "DecisionTreeClassifier":
    from sklearn.tree import DecisionTreeClassifier

    tree = DecisionTreeClassifier(
        criterion="entropy",
        min_samples_leaf=options.min_leaf,
        max_depth=options.max_depth,
        ccp_alpha=options.complexity or 0.0,
        random_state=sample.seed,
    )
    return tree.fit(points, sample.bad, sample_weight=sample.weight)


def pruned_rates(tree: "DecisionTreeClassifier", complexities: Floats) -> Floats:
    """[nodes, complexities]: the bad rate given to whoever reaches a node, once the tree is pruned.

    This is the library's own rule for all complexities in one pass, where it would grow the tree
    again for each.
    """
    nodes = tree.tree_
    left, right, weight = nodes.children_left, nodes.children_right, nodes.weighted_n_node_samples
    cost = (nodes.impurity * weight / weight[0])[:, None] + complexities
    is_leaf = np.ones(cost.shape, np.bool_)
    inner = np.flatnonzero(left >= 0)
    for node in inner[::-1]:
        beneath = cost[left[node]] + cost[right[node]]
        is_leaf[node], cost[node] = cost[node] <= beneath, np.minimum(cost[node], beneath)
    rates: Floats = np.repeat(nodes.value[:, :, 1], len(complexities), axis=1)
    for node in inner:
        for child in (left[node], right[node]):
            rates[child, is_leaf[node]] = rates[node, is_leaf[node]]
            is_leaf[child] |= is_leaf[node]
    return rates


def _held_out_losses(
    points: Floats, sample: Sample, options: Options, progress: Progress
) -> tuple[dict[str, float], ...]:
    # From a leaf that must save 30 nats in all, down to one that must save a half.
    complexities = np.geomspace(30, 0.5, CANDIDATES) / np.log(2) / len(points)
    fold = stratified_folds(sample.bad, FOLDS, np.random.default_rng(sample.seed))
    rates = np.empty((len(points), CANDIDATES))
    for number in range(FOLDS):
        progress(number / (FOLDS + 1), "pruning on held-out loans")
        held = fold == number
        tree = library_fit(points[~held], sample.take(~held), options)
        rates[held] = pruned_rates(tree, complexities)[tree.apply(points[held])]
    return tuple(
        {"complexity": complexity, "brier_score": brier_score(rate, sample.bad, sample.weight)}
        for complexity, rate in zip(complexities.tolist(), rates.T, strict=True)
    )


def _with_short_thresholds(tree: Forest, points: Floats) -> Forest:
    """Thresholds that a person can read, and that split the training loans just as before."""
    threshold = tree.threshold.copy()
    for node in np.flatnonzero(tree.splits[:, COLUMN] >= 0):
        values = points[:, tree.splits[node, COLUMN]]
        under, over = values[values <= threshold[node]], values[values > threshold[node]]
        if len(under) and len(over):
            threshold[node] = -shortest_between(-float(over.min()), -float(under.max())) + 0.0
    return replace(tree, threshold=threshold)


FAMILY = Family(Options, fit, load, selects=never, gives_log_odds=True)
