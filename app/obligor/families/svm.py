"""A support vector machine with a Gaussian kernel (Zhang and Härdle, §3).

    risk = intercept + Σ coefficient × exp(−gamma × |x − support vector|²)

scikit-learn fits it, on a stratified working set, with C and gamma chosen by cross-validation.
"""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from obligor.arrays import Bools, Floats, Ints
from obligor.documents import Document, Grid
from obligor.families.base import Family, Fit
from obligor.families.distances import GAUSSIAN, radial_sums
from obligor.families.predictor import Explanation, Predictor, State
from obligor.families.sample import Sample
from obligor.families.tuning import side_by_side
from obligor.features.balance import reweigh
from obligor.features.encoder import Encoder, Rows
from obligor.features.transforms import Scaling, Standardiser, indicators
from obligor.metrics.frequencies import distinct_rows
from obligor.metrics.ranking import auc
from obligor.metrics.splits import capped_sample, stratified_folds, unweighted_sample
from obligor.progress import Progress, part_of

if TYPE_CHECKING:
    from sklearn.svm import SVC

FOLDS = 3
TUNING_ROWS = 3_000
CALIBRATION_ROWS = 20_000
RAW_TAIL = 0.05

Positive = Annotated[float, Field(gt=0, le=1e6)]


class Options(Document):
    coordinates: Literal["woe", "raw"] = Field(
        "woe", description="raw is the paper's: standardised values, winsorised at 5% and 95%."
    )
    c: Grid[Positive] = Field(
        (0.1, 0.5, 2.5, 12.0), description="The cost of a loan in the margin."
    )
    gamma: Grid[Positive] = Field(
        (0.03, 0.12, 0.5, 2.0), description="The kernel's narrowness, per unit of total variance."
    )
    working_set: int = Field(
        10_000, ge=20, le=100_000, description="Loans to fit on, half of each class."
    )


class Details(Document):
    intercept: float
    gamma: float
    scalings: tuple[Scaling, ...] | None


@dataclass(frozen=True)
class _Tuner:
    """Fits and cross-validates the SVM on subsets of the sample."""

    points: Floats
    bad: Bools
    fold: Ints
    variance: float

    def fit_on(self, rows: Ints, c: float, gamma: float) -> "SVC":
        once, copies = np.unique(rows, return_counts=True)
        weight = reweigh(self.bad[once], copies / copies.mean(), 0.5)
        return library_fit(self.points[once], self.bad[once], weight, c, gamma / self.variance)

    def out_of_fold(self, rows: Ints, c: float, gamma: float) -> Floats:
        """The out-of-fold margin of each of `rows`. Repeats of a loan stay in the same fold."""
        margins = np.zeros(len(rows))
        for held in (self.fold[rows] == number for number in range(FOLDS)):
            if held.any() and len(set(self.bad[rows[~held]])) == 2:
                machine = self.fit_on(rows[~held], c, gamma)
                margins[held] = margins_of(self.points[rows[held]], *exported(machine))
        return margins


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    rng, encoder, scaler = np.random.default_rng(sample.seed), sample.encoder, None
    if options.coordinates == "raw":
        scaler = Standardiser.fit(encoder, sample.rows, sample.weight, sample.recipe, RAW_TAIL)
    points = _points(sample.rows, encoder, scaler)
    chosen = unweighted_sample(sample.bad, sample.weight, options.working_set, rng)
    variance = float(points[chosen].var(axis=0).sum()) or 1.0
    tuner = _Tuner(points, sample.bad, stratified_folds(sample.bad, FOLDS, rng), variance)

    grid = list(product(options.c, options.gamma))
    few = unweighted_sample(sample.bad, sample.weight, min(TUNING_ROWS, options.working_set), rng)
    trials = side_by_side(
        (partial(tuner.out_of_fold, few, *pair) for pair in grid if len(grid) > 1),
        part_of(progress, 0, 0.5),
        "trying C and gamma",
    )
    areas = [auc(margins, sample.bad[few], np.ones(len(few))) for margins in trials]
    c, gamma = grid[int(np.argmax(areas or [0]))]

    progress(0.5, "fitting")
    vectors, coefficients, narrowness, intercept = exported(tuner.fit_on(chosen, c, gamma))
    details = Details(
        intercept=intercept, gamma=narrowness, scalings=scaler.scalings if scaler else None
    )
    predictor = SvmPredictor(encoder, details, vectors, coefficients)

    progress(0.7, "scoring out of fold")
    scored, factor = capped_sample(sample.bad, sample.own_weight, CALIBRATION_ROWS, rng)
    risk, unseen = np.zeros(len(points)), np.setdiff1d(scored, chosen)
    risk[unseen] = predictor.risk(sample.rows.take(unseen))
    risk[chosen] = tuner.out_of_fold(chosen, c, gamma)
    bads = int(sample.bad[chosen].sum())
    note = (
        f"The SVM is fitted on a stratified sample of {len(chosen) - bads:,} goods and {bads:,} "
        f"bads (svm.working_set), out of {len(points):,} loans."
    )
    settled = options.model_copy(update={"c": (c,), "gamma": (gamma,)})
    notes = (note,) if len(unseen) else ()
    return Fit(predictor, settled, scored, factor, risk[scored], notes=notes)


def _points(rows: Rows, encoder: Encoder, scaler: Standardiser | None) -> Floats:
    if scaler is None:
        return encoder.woe[rows.slots]
    return np.column_stack((scaler.z(rows), indicators(rows, encoder, scaler.missing_or_special)))


def library_fit(points: Floats, bad: Bools, weight: Floats, c: float, gamma: float) -> "SVC":
    from sklearn.svm import SVC

    return SVC(C=c, gamma=gamma).fit(points, bad, sample_weight=weight)


def exported(machine: "SVC") -> tuple[Floats, Floats, float, float]:
    """A fitted SVC as its support vectors, coefficients, gamma and intercept."""
    vectors, coefficients = machine.support_vectors_.T.copy(), machine.dual_coef_[0].copy()
    return vectors, coefficients, float(machine.gamma), float(machine.intercept_[0])


def margins_of(
    points: Floats, vectors: Floats, coefficients: Floats, gamma: float, intercept: float
) -> Floats:
    """The SVM's margins. points: [n, columns]. vectors: [columns, support vectors]."""
    return intercept + radial_sums(points, vectors, coefficients, GAUSSIAN, gamma)


class SvmPredictor(Predictor):
    def __init__(
        self, encoder: Encoder, details: Details, vectors: Floats, coefficients: Floats
    ) -> None:
        self.encoder, self.details = encoder, details
        self._vectors, self._coefficients = vectors, coefficients
        self._scaler = Standardiser(encoder, details.scalings) if details.scalings else None
        self.imputes = self._scaler.imputes if self._scaler else frozenset()
        columns = len(encoder) + (len(self._scaler.missing_or_special) if self._scaler else 0)
        if vectors.shape != (columns, len(coefficients)):
            raise ValueError("the support vectors do not fit the model")

    def risk(self, rows: Rows) -> Floats:
        points = _points(rows, self.encoder, self._scaler)
        first, kind = distinct_rows(points)
        machine = self._vectors, self._coefficients, self.details.gamma, self.details.intercept
        return margins_of(points[first], *machine)[kind]

    def explain(self, row: Rows) -> Explanation:
        margin = round(float(self.risk(row)[0]), 6)
        return {"margin": margin, "support_vectors": len(self._coefficients)}

    def summary(self) -> list[str]:
        return [f"{len(self._coefficients):,} support vectors; gamma = {self.details.gamma:.4g}"]

    def state(self) -> State:
        arrays = {"vectors": self._vectors, "coefficients": self._coefficients}
        return State(self.details.model_dump(mode="json"), arrays)


def load(encoder: Encoder, state: State) -> SvmPredictor:
    arrays = state.array("vectors", np.float64), state.array("coefficients", np.float64)
    return SvmPredictor(encoder, Details.model_validate(state.details), *arrays)


FAMILY = Family(Options, fit, load, embeds_rows=True)
