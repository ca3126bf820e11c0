"""What CART and the decision graph share: leaf bad rates, and dropping unused inputs."""

from dataclasses import replace

import numpy as np

from obligor.arrays import Floats
from obligor.families.base import Fit, OptionsT
from obligor.families.sample import Sample
from obligor.families.trees.columns import TreeColumns
from obligor.families.trees.forest import Forest
from obligor.families.trees.predictor import Details, Trees, importances
from obligor.families.trees.traversal import COLUMN
from obligor.features.characteristic import Dropped


def fit_of_tree(
    tree: Forest,
    gains: Floats,
    sample: Sample,
    options: OptionsT,
    trials: tuple[dict[str, float], ...] = (),
) -> Fit[OptionsT]:
    """The fit of `tree` on the characteristics that it uses.

    Each leaf gets the bad rate of its loans and of one more, average loan, so that none is 0 or 1.
    """
    columns, inner = TreeColumns(sample.encoder), tree.splits[:, COLUMN] >= 0
    kept = np.unique(columns.owner[tree.splits[inner, COLUMN]]).tolist() or [0]
    unused = [name for j, name in enumerate(sample.encoder.names) if j not in kept]
    leaf = tree.leaves(columns.of(sample.rows))[:, 0]
    overall = np.average(sample.bad, weights=sample.weight)
    loans = np.bincount(leaf, sample.weight, len(inner))
    bads = np.bincount(leaf, sample.weight * sample.bad, len(inner))
    rates = np.where(inner, 0.0, (bads + overall) / (loans + 1))
    stays = np.isin(columns.owner, kept)
    splits = tree.splits.copy()
    splits[inner, COLUMN] = (np.cumsum(stays) - 1)[splits[inner, COLUMN]]
    sample = sample.restricted_to(kept)

    details = Details(
        scaled_by_codes=False,
        leaves="rate",
        base=overall,
        shrink=0,
        importances=importances(gains[stays], TreeColumns(sample.encoder)),
        trials=trials,
    )
    predictor = Trees(sample.encoder, details, replace(tree, splits=splits, value=rates))
    notes = [] if inner.any() else ["No split was worth making, so every applicant gets one PD."]
    dropped = tuple(Dropped(name=name, why="no split uses it") for name in unused)
    return Fit.of_all(predictor, options, predictor.risk(sample.rows), notes, dropped)
