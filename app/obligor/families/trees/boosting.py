"""Gradient boosting (Friedman, 2001; the QBCA paper, §5; Zhang and Härdle, §3), by XGBoost.

Depth and rounds are chosen by cross-validation. Columns that the recipe calls increasing or
decreasing are constrained to be so.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from obligor.arrays import Floats
from obligor.documents import Document, Grid
from obligor.errors import SetupError
from obligor.families.base import Family, Fit, never
from obligor.families.sample import Sample
from obligor.families.trees.columns import TreeColumns
from obligor.families.trees.forest import from_xgboost
from obligor.families.trees.predictor import Details, Trees, importances, load
from obligor.families.tuning import side_by_side
from obligor.metrics.probability import deviance
from obligor.metrics.ranking import auc
from obligor.metrics.splits import stratified_folds
from obligor.progress import Progress, part_of

if TYPE_CHECKING:
    import xgboost

FOLDS = 4
STRIDE = 10
PATIENCE = 5
"""Strides of rounds without a better loss, after which cross-validation stops."""
MAX_ROUNDS = 2_000

Share = Annotated[float, Field(gt=0, le=1)]


class Options(Document):
    loss: Literal["logistic", "adaboost"] = Field(
        "logistic", description="adaboost is exponential."
    )
    depth: Grid[Annotated[int, Field(ge=1, le=20)]] = Field(
        (2, 4, 6, 9), description="Of each tree."
    )
    leaves: int | None = Field(None, ge=2, description="Also caps each tree's leaves, best first.")
    rounds: int | None = Field(None, ge=1, le=50_000, description="Trees; searched if not given.")
    learning_rate: Share = Field(0.04, description="The shrinkage of each tree.")
    rows: Share = Field(0.8, description="The share of the loans that each tree sees.")
    columns: Share = Field(0.4, description="The share of the columns tried at each split.")
    min_leaf_weight: float = Field(0.3, ge=0, description="The least sum of PD (1 - PD) in a leaf.")
    penalty: float = Field(2.0, ge=0, description="Ridge penalty on the leaves' values.")


class Learner:
    """A booster on some of a sample's rows, to which rounds can be added."""

    def __init__(self, points: Floats, sample: Sample, options: Options, depth: int) -> None:
        try:
            import xgboost
        except ValueError as error:  # XGBoostError, when its compiled library cannot be loaded.
            raise SetupError(
                "XGBoost cannot be loaded, so boosting cannot be trained. It needs OpenMP: on "
                "macOS, run: brew install libomp"
            ) from error

        self._sample, self._loss, self.rounds = sample, options.loss, 0
        self._matrix = xgboost.QuantileDMatrix(points, sample.bad, weight=sample.weight, nthread=1)
        directions = sample.directions + [0] * (points.shape[1] - len(sample.encoder))
        rate = float(np.average(sample.bad, weights=sample.weight))
        self.base = float(np.log(rate / (1 - rate)))
        parameters = {
            "objective": "binary:logitraw",
            "base_score": 0.0,
            "max_depth": depth,
            "max_leaves": options.leaves or 0,
            "grow_policy": "lossguide" if options.leaves else "depthwise",
            "eta": options.learning_rate,
            "subsample": options.rows,
            "colsample_bynode": options.columns,
            "min_child_weight": options.min_leaf_weight,
            "lambda": options.penalty,
            "max_delta_step": 5,
            "monotone_constraints": f"({','.join(map(str, directions))})"
            if any(directions)
            else "()",
            "seed": sample.seed,
            "seed_per_iteration": True,
            "nthread": 1,
        }
        self._matrix.set_base_margin(np.full(len(points), self.base))
        self.booster = xgboost.Booster(parameters, [self._matrix])

    def add(self, rounds: int) -> None:
        for _ in range(rounds):
            own_loss = self._exponential if self._loss == "adaboost" else None
            self.booster.update(self._matrix, self.rounds, own_loss)
            self.rounds += 1

    def _exponential(self, margin: Floats, _: "xgboost.DMatrix") -> tuple[Floats, Floats]:
        """The derivatives of exp(∓margin / 2), which is least where the margin is the log-odds."""
        sign = np.where(self._sample.bad, 1.0, -1.0)
        loss = self._sample.weight * np.exp(np.clip(-sign * margin / 2, -30, 30))
        return -sign * loss / 2, loss / 4


@dataclass(frozen=True)
class _Trial:
    depth: int
    rounds: int
    loss: float
    margins: Floats
    curve: tuple[tuple[int, float], ...] = ()


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    sample = sample.at_effective_size()
    columns = TreeColumns(sample.encoder)
    points = columns.of(sample.rows)
    trials = side_by_side(
        (partial(_cross_validate, points, sample, options, d) for d in sorted(options.depth)),
        part_of(progress, 0, 0.85),
        "cross-validating depths",
    )
    areas = [auc(trial.margins, sample.bad, sample.own_weight) for trial in trials]
    best = trials[int(np.argmax(areas))]

    # With all the loans, and not just three quarters, somewhat more rounds are right.
    rounds = options.rounds or round(best.rounds * 1.1)
    progress(0.85, f"boosting {rounds} rounds")
    learner = Learner(points, sample, options, best.depth)
    learner.add(rounds)
    gain = learner.booster.get_score(importance_type="total_gain")
    gains = np.array([gain.get(f"f{column}", 0.0) for column in range(len(columns))])
    details = Details(
        scaled_by_codes=False,
        leaves="log-odds",
        base=learner.base,
        shrink=0,
        importances=importances(gains, columns),
        trials=tuple(
            {"depth": trial.depth, "rounds": trial.rounds, "auc": area}
            for trial, area in zip(trials, areas, strict=True)
        ),
        losses=tuple(trial.curve for trial in trials),
    )
    settled = options.model_copy(update={"depth": (best.depth,), "rounds": rounds})
    predictor = Trees(sample.encoder, details, from_xgboost(learner.booster))
    return Fit.of_all(predictor, settled, best.margins)


def _cross_validate(points: Floats, sample: Sample, options: Options, depth: int) -> _Trial:
    """The out-of-fold margins at the given rounds, or else at the best number of them."""
    fold = stratified_folds(sample.bad, FOLDS, np.random.default_rng(sample.seed))
    parts = []
    margins = np.empty(len(points))
    for held in (fold == number for number in range(FOLDS)):
        learner = Learner(points[~held], sample.take(~held), options, depth)
        parts.append((held, points[held].astype(np.float32), learner))
        margins[held] = learner.base

    best, rounds = _Trial(depth, 0, np.inf, margins), 0
    curve = []
    while rounds < (options.rounds or min(MAX_ROUNDS, best.rounds + PATIENCE * STRIDE)):
        span = rounds, rounds + (options.rounds or STRIDE)
        for held, unseen, learner in parts:
            learner.add(span[1] - span[0])
            margins[held] += learner.booster.inplace_predict(
                unseen, iteration_range=span, predict_type="margin"
            )
        rounds, loss = span[1], deviance(margins, sample.bad, sample.weight)
        curve.append((rounds, round(loss / (2 * sample.weight.sum()), 6)))
        if loss < best.loss:
            best = _Trial(depth, rounds, loss, margins.copy())
    return replace(best, curve=tuple(curve))


FAMILY = Family(Options, fit, load, holds_directions=True, selects=never, self_validating=True)
