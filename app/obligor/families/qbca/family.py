"""Fitting QBCA (the QBCA paper, §2 and §4).

For each class and each iteration, a subsample of the class and the applicant span a smallest box.
It is a premise if it holds at most a share alpha of the other class, and its support is the loans
of its own class that it holds. The vote sets the support of bad premises against that of good ones.
Subsamples are drawn here, once, so that an applicant always gets the same answer.
"""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from obligor.arrays import Floats, Ints
from obligor.documents import Document, Grid
from obligor.errors import DataError
from obligor.families.base import Family, Fit
from obligor.families.predictor import State
from obligor.families.qbca.counting import left_out_votes
from obligor.families.qbca.predictor import Details, Premises, Trial, Vote, risk_from
from obligor.families.qbca.working_set import WorkingSet
from obligor.families.sample import Sample
from obligor.families.tuning import side_by_side
from obligor.features.encoder import Encoder
from obligor.features.transforms import coordinates, slot_coordinates
from obligor.metrics.ranking import auc
from obligor.metrics.splits import capped_sample, unweighted_sample
from obligor.progress import Progress, part_of

TUNING_ROWS = 4_000
CALIBRATION_ROWS = 12_000
MAX_BITSET_BYTES = 500_000_000

Subsample = Annotated[int, Field(ge=1, le=1_000)] | Annotated[float, Field(gt=0, lt=1)]

_PAPER_DEFAULTS = {
    "coordinates": "raw",
    "characteristics": "all",
    "subsample": (2, 4, 8),
    "vote": "difference",
    "working_set": 2_000,
}


class Options(Document):
    form: Literal["default", "paper"] = Field(
        "default",
        description="paper changes the defaults to raw values, every column, subsamples of 2, 4 "
        "or 8, the difference vote and a working set of 2,000.",
    )
    coordinates: Literal["woe", "raw"] = Field("woe", description="What boxes are drawn on.")
    characteristics: Annotated[int, Field(ge=1)] | Literal["all"] = Field(
        5, description="Sides of a box, drawn in proportion to the square root of IV."
    )
    subsample: Grid[Subsample] = Field(
        (1, 2), description="Loans in a subsample, or under 1 a share of the class."
    )
    iterations: Grid[Annotated[int, Field(ge=1, le=100_000)]] = Field(
        (2_000,), description="Boxes for each class."
    )
    alpha: Grid[Annotated[float, Field(ge=0, le=1)]] = Field(
        (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5),
        description="The share of the other class that a premise may hold.",
    )
    vote: Vote = Field("log-ratio", description="How the two classes' support is compared.")
    working_set: int = Field(
        3_000, ge=20, le=200_000, description="Loans kept to count in, half of each class."
    )

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_form(cls, given: object) -> object:
        is_paper = isinstance(given, dict) and given.get("form") == "paper"
        return _PAPER_DEFAULTS | given if is_paper and isinstance(given, dict) else given


@dataclass(frozen=True)
class _Tuner:
    """Scores the sample's own loans against the working set, to tune and to calibrate."""

    sample: Sample
    source: Ints
    """The row of the sample that each loan of the working set is."""
    context: WorkingSet
    points: Floats
    sides: Ints

    def members(self, subsample: float, iterations: int) -> Ints:
        """[2 × iterations, size]: for goods and bads in turn, loans drawn without replacement."""
        sizes = self.context.sizes.tolist()
        wanted = [int(subsample) if subsample >= 1 else max(1, round(subsample * n)) for n in sizes]
        members = np.empty((iterations, 2, max(wanted)), np.int64)
        for c, (size, start) in enumerate(zip(sizes, (0, sizes[0]), strict=True)):
            rng = np.random.default_rng([self.sample.seed, c])
            for t in range(iterations):
                drawn = rng.choice(size, min(wanted[c], size), replace=False)
                members[t, c] = start + np.resize(drawn, max(wanted))
        return members.reshape(2 * iterations, -1)

    def left_out(self, rows: Ints, members: Ints, alphas: list[float], steps: list[int]) -> Floats:
        copies = np.bincount(self.source, minlength=len(self.points))
        return left_out_votes(
            self.context.locate(self.points[rows]),
            np.column_stack((rows, self.sample.bad[rows], copies[rows])),
            self.context.boxes(members, self.sides[: len(members)]),
            self.source[members],
            self.context.below,
            self.context.split,
            self.context.sizes,
            np.array([self.context.most_of_other_class(alpha) for alpha in alphas]),
            np.array(steps),
        )


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    rng = np.random.default_rng(sample.seed)
    raw = options.coordinates == "raw"
    points = coordinates(sample.rows, slot_coordinates(sample.encoder, raw=raw))
    source = unweighted_sample(sample.bad, sample.weight, options.working_set, rng)
    _check_size(points[source])
    goods = int((~sample.bad[source]).sum())
    sides = _sides(sample.encoder, options, rng)
    tuner = _Tuner(sample, source, WorkingSet(points[source], goods), points, sides)

    scored, factor = capped_sample(sample.bad, sample.own_weight, CALIBRATION_ROWS, rng)
    trials = _grid_search(tuner, options, rng, progress)
    best = max(trials, key=lambda trial: trial.auc, default=None)
    settled = options
    if best:
        chosen = {name: (getattr(best, name),) for name in ("subsample", "iterations", "alpha")}
        settled = options.model_copy(update=chosen)
    (subsample,), (iterations,), (alpha,) = settled.subsample, settled.iterations, settled.alpha

    progress(0.6, "scoring each loan without itself")
    members = tuner.members(subsample, iterations)
    votes = tuner.left_out(scored, members, [alpha], [iterations])[:, 0, 0]
    risk = risk_from(votes, tuner.context.sizes, iterations, alpha, options.vote)
    details = Details(
        raw=raw,
        vote=options.vote,
        alpha=alpha,
        goods=goods,
        bad_rate=sample.bad_rate,
        trials=trials,
    )
    predictor = Premises(sample.encoder, details, tuner.context, members, sides[: len(members)])
    note = (
        f"Premises are counted in a stratified sample of {goods:,} goods and "
        f"{len(source) - goods:,} bads (qbca.working_set), out of {len(points):,} loans."
    )
    sampled = len(np.unique(source)) < len(points)
    return Fit(predictor, settled, scored, factor, risk, notes=(note,) if sampled else ())


def _check_size(points: Floats) -> None:
    needed = sum(len(np.unique(column)) for column in points.T) * len(points) // 8
    if needed > MAX_BITSET_BYTES:
        raise DataError(
            f"QBCA's bitsets would take {needed / 1e6:,.0f} MB, and {MAX_BITSET_BYTES / 1e6:,.0f} "
            "is the limit. Lower qbca.working_set."
        )


def _sides(encoder: Encoder, options: Options, rng: np.random.Generator) -> Ints:
    """[boxes, sides]: a box's characteristics, drawn without replacement in proportion to √IV."""
    count = len(encoder) if options.characteristics == "all" else options.characteristics
    chance = np.sqrt([max(each.iv, 1e-12) for each in encoder.characteristics])
    race = rng.exponential(size=(2 * max(options.iterations), len(encoder))) / chance
    return np.sort(np.argsort(race, axis=1)[:, :count], axis=1)


def _grid_search(
    tuner: _Tuner, options: Options, rng: np.random.Generator, progress: Progress
) -> tuple[Trial, ...]:
    """The leave-one-out AUC of every combination; nothing if there is only one."""
    if len(options.subsample) == len(options.iterations) == len(options.alpha) == 1:
        return ()
    sample = tuner.sample
    alphas, steps = sorted(set(options.alpha)), sorted(set(options.iterations))
    rows, factor = capped_sample(sample.bad, sample.own_weight, TUNING_ROWS, rng)
    searches = (
        partial(tuner.left_out, rows, tuner.members(subsample, steps[-1]), alphas, steps)
        for subsample in options.subsample
    )
    trials, found = [], side_by_side(searches, part_of(progress, 0, 0.6), "searching alpha")
    for subsample, votes in zip(options.subsample, found, strict=True):
        for t, a in np.ndindex(len(steps), len(alphas)):
            risk = risk_from(votes[:, t, a], tuner.context.sizes, steps[t], alphas[a], options.vote)
            area = auc(risk, sample.bad[rows], factor * sample.own_weight[rows])
            trial = Trial(subsample=subsample, iterations=steps[t], alpha=alphas[a], auc=area)
            trials.append(trial)
    return tuple(trials)


def load(encoder: Encoder, state: State) -> Premises:
    details, points = Details.model_validate(state.details), state.array("points", np.float64)
    members = state.array("members", np.int64, below=len(points))
    sides = state.array("sides", np.int64, below=len(encoder))
    if points.shape[1] != len(encoder) or not 0 < details.goods < len(points):
        raise ValueError("the working set does not fit the model")
    return Premises(encoder, details, WorkingSet(points, details.goods), members, sides)


FAMILY = Family(
    Options, fit, load, selects=lambda options: options.characteristics != "all", embeds_rows=True
)
