"""Counting a model's decisions into its reference's bins, and comparing the two."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from obligor.arrays import Bools, Floats, Ints
from obligor.metrics.backtests import Concentration, Migration, concentration, migration
from obligor.metrics.stability import LARGE, MODERATE, SMOOTHING, Band, stability
from obligor.model.model import Model
from obligor.model.reference import NumberSpread, Spread
from obligor.recipe.calculator import Calculator
from obligor.recipe.values import category_key
from obligor.strategy.decision import DECISIONS, is_approved
from obligor.strategy.policy import grade_of

FALSE_ALARMS = 0.0001
"""About the chance that applicants like the development loans raise an alarm in a period."""

Role = Literal["scored", "dropped", "protected"]


@dataclass(frozen=True)
class PsiRule:
    """How a PSI is worked out, and when it raises an alarm."""

    text: str = (
        "PSI is the sum over bins of (actual - expected) × ln(actual / expected), in shares. Under "
        f"{MODERATE:.2f} it is stable, under {LARGE:.2f} moderate, and otherwise large. Few "
        f"applicants give a high PSI by chance, so an alarm needs a PSI of at least {MODERATE:.2f} "
        f"and its critical value, and a likelihood-ratio test with p < {FALSE_ALARMS:.4f}, divided "
        "among the score and the columns."
    )
    moderate: float = MODERATE
    large: float = LARGE
    alarm_level: float = FALSE_ALARMS
    smoothing: str = SMOOTHING


@dataclass(frozen=True)
class BinShares:
    label: str
    expected: float
    actual: float


@dataclass(frozen=True)
class Shift:
    """How far one distribution has moved. `psi` is None if nothing could be compared."""

    psi: float | None
    band: Band | None
    critical_value: float | None
    alarm: bool
    empty_bins: list[str]
    bins: list[BinShares]


@dataclass(frozen=True)
class ColumnShift(Shift):
    """How far one column has moved.

    The rates are shares of the applicants; `gap_rate` is of missing values that were sent.
    """

    name: str
    role: Role
    decile_psi: float | None
    """A number's PSI as most tools give it, with values outside the range in the end bins."""
    gap_rate: float
    expected_gap_rate: float
    absent_rate: float
    unseen_rate: float | None
    out_of_range_rate: float | None


@dataclass(frozen=True)
class Drift:
    """A period's decisions, and how far its applicants are from the development loans."""

    decisions: int
    approved: int
    referred: int
    declined: int
    repeats: int
    outside_filters: int
    """No PSI counts an application that was scored again, nor one that the filters keep out."""
    approval_rate: float
    expected_approval_rate: float
    mean_score: float
    mean_pd: float
    score: Shift
    columns: list[ColumnShift]
    grades: list[BinShares]
    concentration: Concentration | None
    migration: Migration | None
    """Between `grades`, of the references that this model also scored in an earlier month."""


class Answers(NamedTuple):
    """What a model answered, as arrays with one entry per applicant."""

    pd: Floats
    scores: Ints
    decisions: Ints
    """As positions in `DECISIONS`."""
    outside_filters: Bools
    weight: Floats
    day: Ints
    """The application date, as an ordinal."""
    earlier_day: Ints
    earlier_score: Ints
    earlier_pd: Floats
    """Of the model's previous decision on the same reference. Without one, the day is 0."""

    @property
    def repeats(self) -> Bools:
        """Which applications were scored again in the same month, and so are no new evidence."""
        return (self.earlier_day > 0) & np.equal(_month(self.earlier_day), _month(self.day))

    @property
    def migrates(self) -> Bools:
        return (self.earlier_day > 0) & (_month(self.earlier_day) < _month(self.day))


def _month(days: Ints) -> Ints:
    return (np.datetime64("0000-12-31") + days).astype("datetime64[M]").astype(np.int64)


def decisions_in(vector: Floats) -> int:
    """How many decisions a `DriftCounter`'s vector counts, whatever its model."""
    return int(vector[6:9].sum())


class DriftCounter:
    """Counts one model's decisions into a vector for each day, and reads the drift from their sum.

    The vector is stored, so its layout must never change: the repeats and the filtered; the
    weighted sums of 1, approval, score and PD; counts by decision, by move between grades, by grade
    and by bin of score; then, for each column, counts by bin and of applicants who did not send it.
    """

    def __init__(self, model: Model) -> None:
        self.policy, self.reference = model.policy, model.provenance.reference
        recipe = model.recipe
        self._columns, self._reader = recipe.columns, model.reader
        ratios = [each.name for each in self.reference.columns if each.name in recipe.ratios]
        self._operands = {name: recipe.fields_of([name]) for name in ratios}
        self._calculator = Calculator(recipe.derivation(ratios)) if ratios else None
        protected = set(map(category_key, recipe.protected))
        self._roles: dict[str, Role] = {
            each.name: "protected" if category_key(each.name) in protected else "dropped"
            for each in self.reference.columns
        }
        self._roles |= dict.fromkeys((*model.encoder.inputs, *model.encoder.fields), "scored")
        self._labels = {each.name: each.labels for each in self.reference.columns}
        grades, profile = len(self.policy.grade_names), model.profile
        by_grade = np.bincount(grade_of(profile.scores, self.policy), profile.weight, grades)
        self._by_grade: Floats = by_grade * (sum(self.reference.score.counts) / by_grade.sum())
        approved = is_approved(self.policy, profile.scores)
        self._approval_rate = float(np.average(approved, weights=profile.weight))
        sizes = [6, 3, grades**2, grades, len(self.reference.score.counts)]
        self._starts = np.cumsum(sizes + [len(each.counts) + 1 for each in self.reference.columns])

    def count_applicants(
        self, sent: Sequence[Mapping[str, object]], answers: Answers
    ) -> dict[date, Floats]:
        """As `count`, for applicants as they were sent."""
        applicants = list(map(self._reader.read_leniently, sent))
        kinds = {"number": pl.Float64, "category": pl.String, "date": pl.String}
        frame = pl.DataFrame(
            pl.Series(name, [each.get(name) for each in applicants], kinds[rule.type or "category"])
            for name, rule in self._columns.items()
        )
        absent = {
            name: np.array([name not in each for each in applicants])
            for name in frame.columns
            if frame[name].has_nulls()
        }
        return self.count(frame, absent, answers)

    def count(
        self, frame: pl.DataFrame, absent: Mapping[str, Bools], answers: Answers
    ) -> dict[date, Floats]:
        """A vector for each application date, from the recipe's typed columns."""
        days, group = np.unique(answers.day, return_inverse=True)
        scores, weight, repeats = answers.scores, answers.weight, answers.repeats
        outside, policy = answers.outside_filters & ~repeats, self.policy
        evidence = weight * ~(outside | repeats)

        def counts(bins: Ints, size: int, each: Floats | Bools | None = evidence) -> Ints:
            return np.bincount(group * size + bins, each, len(days) * size).reshape(-1, size)

        approved, grades = answers.decisions == DECISIONS.index("approve"), len(policy.grade_names)
        grade = grade_of(scores, policy, answers.pd)
        move = grade_of(answers.earlier_score, policy, answers.earlier_pd) * grades + grade
        weighted = (weight * each for each in (1, approved, scores, answers.pd))
        parts = [
            *(np.bincount(group, each) for each in (repeats, outside, *weighted)),
            counts(answers.decisions, len(DECISIONS), None),
            counts(move, grades**2, answers.migrates & ~outside),
            counts(grade, grades),
            counts(self.reference.score.bins(pl.Series(scores)), len(self.reference.score.counts)),
        ]
        frame, absent = self._with_ratios(frame, absent)
        for each in self.reference.columns:
            unsent = len(each.counts)
            bins = np.where(absent.get(each.name, False), unsent, each.bins(frame[each.name]))
            parts.append(counts(bins, unsent + 1))
        return dict(zip(map(date.fromordinal, days.tolist()), np.column_stack(parts), strict=True))

    def _with_ratios(
        self, frame: pl.DataFrame, absent: Mapping[str, Bools]
    ) -> tuple[pl.DataFrame, Mapping[str, Bools]]:
        """Add the recipe's ratios to the frame.

        A ratio counts as not sent where it is missing for want of a column that was not.
        """
        if self._calculator is None:
            return frame, absent
        frame, lacking = self._calculator.added_to(frame), dict(absent)
        for name, operands in self._operands.items():
            if unsent := [absent[each] for each in operands if each in absent]:
                lacking[name] = np.any(unsent, axis=0) & np.isnan(frame[name].to_numpy())
        return frame, lacking

    def read(self, vector: Floats, *, with_bins: bool) -> Drift:
        sums, decided, moves, grades, scores, *columns = np.split(vector, self._starts[:-1])
        repeats, outside, weight, approved, score_sum, pd_sum = sums.tolist()
        score, level = self.reference.score, FALSE_ALARMS / (1 + len(columns))
        shares = (each / (each.sum() or 1) for each in (self._by_grade, grades))
        by_grade = zip(self.policy.grade_names, *(each.tolist() for each in shares), strict=True)
        return Drift(
            decisions=int(decided.sum()),
            approved=int(decided[0]),
            referred=int(decided[1]),
            declined=int(decided[2]),
            repeats=int(repeats),
            outside_filters=int(outside),
            approval_rate=approved / weight,
            expected_approval_rate=self._approval_rate,
            mean_score=score_sum / weight,
            mean_pd=pd_sum / weight,
            score=_shift(np.array(score.counts), scores, score.labels, level, with_bins),
            columns=[
                self._column(each, counts, level, with_bins)
                for each, counts in zip(self.reference.columns, columns, strict=True)
            ],
            grades=[BinShares(*each) for each in by_grade],
            concentration=concentration(self._by_grade, grades) if grades.any() else None,
            migration=migration(moves.reshape(len(grades), -1)),
        )

    def _column(self, spread: Spread, counts: Floats, level: float, with_bins: bool) -> ColumnShift:
        role, labels = self._roles[spread.name], self._labels[spread.name]
        expected, actual = np.array(spread.counts), counts[:-1].copy()
        *_, before_last, last, missing, absent = (counts / (counts.sum() or 1)).tolist()
        expected_missing = float(expected[-1] / expected.sum())
        if role == "scored":
            actual[-1] += counts[-1]
        elif absent:  # A caller who leaves the column out may or may not mean that it is missing.
            expected[-1] = actual[-1] = 0
        is_number = spread.type == "number"
        shift = _shift(expected, actual, labels, level, with_bins)
        decile_psi = shift.psi if is_number else None
        if isinstance(spread, NumberSpread) and shift.psi and actual[-3:-1].any():
            np.add.at(actual, [0, len(spread.edges)], actual[-3:-1].copy())
            actual[-3:-1] = 0
            decile_psi = stability(expected, actual).psi
        return ColumnShift(
            **vars(shift),
            name=spread.name,
            role=role,
            decile_psi=decile_psi,
            gap_rate=missing,
            expected_gap_rate=expected_missing,
            absent_rate=absent,
            unseen_rate=None if isinstance(spread, NumberSpread) or spread.rare is None else last,
            out_of_range_rate=before_last + last if is_number else None,
        )


def _shift(
    expected: Floats, actual: Floats, labels: list[str], level: float, with_bins: bool
) -> Shift:
    if not (expected.any() and actual.any()):
        return Shift(None, None, None, False, [], [])
    found, bins = stability(expected, actual), []
    if with_bins:
        shares = (expected / expected.sum()).tolist(), (actual / actual.sum()).tolist()
        bins = [BinShares(*each) for each in zip(labels, *shares, strict=True) if any(each[1:])]
    alarm = found.psi >= max(MODERATE, found.critical_value) and found.p_value < level
    empty = [labels[position] for position in found.empty_bins]
    return Shift(found.psi, found.band, found.critical_value, alarm, empty, bins)
