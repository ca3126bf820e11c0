"""What the two one-tree families share: short thresholds, and asking only for what is split on."""

from dataclasses import replace

import numpy as np

from obligor.arrays import Floats
from obligor.families.base import Fit, OptionsT, Sample
from obligor.families.trees.columns import TreeColumns
from obligor.families.trees.forest import Forest
from obligor.families.trees.predictor import Details, Trees, importances
from obligor.families.trees.walking import COLUMN
from obligor.features.characteristic import Dropped


def finished(
    tree: Forest,
    gains: Floats,
    smallest_leaf: float,
    sample: Sample,
    options: OptionsT,
    trials: tuple[dict[str, float], ...] = (),
) -> Fit[OptionsT]:
    """The fit of `tree`, whose leaves hold bad rates, on the characteristics that it uses."""
    columns, inner = TreeColumns(sample.encoder), tree.splits[:, COLUMN] >= 0
    kept = np.unique(columns.owner[tree.splits[inner, COLUMN]]).tolist() or [0]
    unused = [name for j, name in enumerate(sample.encoder.names) if j not in kept]
    stays = np.isin(columns.owner, kept)
    splits = tree.splits.copy()
    splits[inner, COLUMN] = (np.cumsum(stays) - 1)[splits[inner, COLUMN]]
    sample = sample.restricted_to(kept)

    details = Details(
        leaves="rate",
        base=np.average(sample.bad, weights=sample.weight),
        shrink=1 / (1 + smallest_leaf),
        importances=importances(gains[stays], TreeColumns(sample.encoder)),
        trials=trials,
    )
    predictor = Trees(sample.encoder, details, replace(tree, splits=splits))
    notes = [] if inner.any() else ["No split was worth making, so every applicant gets one PD."]
    dropped = tuple(Dropped(name=name, why="no split uses it") for name in unused)
    return replace(
        Fit.of_all(predictor, options, predictor.risk(sample.rows), notes), dropped=dropped
    )
