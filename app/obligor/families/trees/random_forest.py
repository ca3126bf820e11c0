"""A random forest (Breiman, 2001; Zhang and Härdle, §3), grown by scikit-learn.

The size of its leaves and the columns tried at a split are chosen out of bag.
"""

from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from obligor.arrays import Floats, Ints
from obligor.documents import Document, Grid
from obligor.families.base import Family, Fit, never
from obligor.families.sample import Sample
from obligor.families.trees.columns import TreeColumns
from obligor.families.trees.forest import Forest, from_scikit_learn
from obligor.families.trees.predictor import Details, Trees, importances, load
from obligor.families.tuning import side_by_side
from obligor.metrics.ranking import auc
from obligor.progress import Progress, part_of

if TYPE_CHECKING:
    from sklearn.ensemble import RandomForestClassifier

TUNING_TREES = 60
LOANS_PER_LEAF_STEP = 2_000
"""By default a leaf holds at least one loan for every so many, which bounds a tree's size."""
SHRINK = 0.002


class Options(Document):
    trees: int = Field(300, ge=10, le=5_000, description="Trees in the forest.")
    min_leaf: Grid[Annotated[int, Field(ge=1)]] | None = Field(
        None, description="Loans in a leaf; by default three sizes that suit the data are tried."
    )
    columns: Grid[Annotated[float, Field(gt=0, le=1)]] = Field(
        (0.15, 0.35), description="The share of the columns tried at each split."
    )
    bag: int = Field(30_000, ge=10, description="Loans drawn for one tree, at most.")


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    columns = TreeColumns(sample.encoder)
    points = columns.of(sample.rows)
    smallest = 1 + min(sample.draws_without_repeats(), options.bag) // LOANS_PER_LEAF_STEP
    smallest = 1 if smallest < 4 else smallest
    sizes = options.min_leaf or (smallest, 3 * smallest, 9 * smallest)
    grid = list(product(sizes, options.columns))
    small = options.model_copy(update={"trees": min(TUNING_TREES, options.trees)})
    trials = side_by_side(
        (partial(_trial, points, sample, small, *pair) for pair in grid if len(grid) > 1),
        part_of(progress, 0, 0.6),
        "trying sizes of leaf",
    )
    min_leaf, share = grid[int(np.argmax([trial["auc"] for trial in trials] or [0]))]

    progress(0.6, f"growing {options.trees} trees")
    grown = library_fit(points, sample, options, min_leaf, share)
    details = Details(
        scaled_by_codes=False,
        leaves="rate",
        base=np.average(sample.bad, weights=sample.weight),
        shrink=SHRINK,
        importances=importances(grown.feature_importances_, columns),
        trials=tuple(trials),
    )
    settled = options.model_copy(update={"min_leaf": (min_leaf,), "columns": (share,)})
    rows, rates = _out_of_bag(grown, points)
    predictor = Trees(sample.encoder, details, exported(grown))
    return Fit(predictor, settled, rows, np.ones(len(rows)), details.risk(rates))


def _trial(
    points: Floats, sample: Sample, options: Options, min_leaf: int, share: float
) -> dict[str, float]:
    rows, rates = _out_of_bag(library_fit(points, sample, options, min_leaf, share), points)
    area = auc(rates, sample.bad[rows], sample.own_weight[rows])
    return {"min_leaf": min_leaf, "columns": share, "auc": area}


def library_fit(
    points: Floats, sample: Sample, options: Options, min_leaf: int, share: float
) -> "RandomForestClassifier":
    from sklearn.ensemble import RandomForestClassifier

    forest = RandomForestClassifier(
        n_estimators=options.trees,
        criterion="entropy",
        min_samples_leaf=min_leaf,
        max_features=max(1, round(share * points.shape[1])),
        max_samples=min(options.bag, sample.draws_without_repeats()),
        random_state=sample.seed,
    )
    return forest.fit(points, sample.bad, sample_weight=sample.weight)


def exported(grown: "RandomForestClassifier") -> Forest:
    trees = list(map(from_scikit_learn, grown.estimators_))
    return Forest.joined(trees, each=1 / len(trees))


def _out_of_bag(grown: "RandomForestClassifier", points: Floats) -> tuple[Ints, Floats]:
    """The loans that some tree did not draw, and the mean bad rate of each in those trees."""
    total, count = np.zeros(len(points)), np.zeros(len(points))
    for tree, drawn in zip(grown.estimators_, grown.estimators_samples_, strict=True):
        left_out = np.ones(len(points), np.bool_)
        left_out[drawn] = False
        total += left_out * from_scikit_learn(tree).sums(points)
        count += left_out
    rows = np.flatnonzero(count)
    return rows, total[rows] / count[rows]


FAMILY = Family(Options, fit, load, selects=never, self_validating=True)
