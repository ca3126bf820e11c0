"""A model's booked loans against what became of them, and against its development loans."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from obligor.arrays import Floats, Ints
from obligor.metrics.backtests import Area, AucTest, auc_test, jeffreys
from obligor.metrics.probability import upper_tail
from obligor.metrics.uncertainty import surprise_weight
from obligor.model.model import Model
from obligor.model.reference import (
    BAD_SQUARED_WEIGHT,
    BAD_WEIGHT,
    BADS,
    LOANS,
    PD_WEIGHT,
    SCORE,
    SQUARED_WEIGHT,
    WEIGHT,
    WIDTH,
    by_score,
)
from obligor.service.monitoring.alarms import Alarm
from obligor.service.monitoring.outcome_table import (
    APPROVED,
    GRADE,
    OVERRIDDEN,
    REFERRED,
    REFUSED,
    count,
    having,
)
from obligor.strategy.policy import grade_of

FALSE_ALARMS = 0.001
"""The level of a period's tests together."""
POOLED_LEVEL = FALSE_ALARMS / 10
MIN_PER_CLASS = 10
"""With fewer, an AUC is too far from normal for an alarm, and a bad rate too loose to pass."""
FAR_ABOVE = 1.5
"""Bads per expected bad that no error of the development sample excuses."""

_BINOMIAL, _VARIANCE = WIDTH, WIDTH + 1
"""Two more columns of a table: Σ w PD (1 − PD), and the variance of Σ w (bad − PD)."""


@dataclass(frozen=True)
class CalibrationTest:
    loans: int
    bads: int
    bad_rate: float | None
    mean_pd: float | None
    jeffreys_p: float | None


@dataclass(frozen=True)
class GradeTest(CalibrationTest):
    grade: str


Result = Literal["worse", "above", "as_expected", "better", "too_few"]


@dataclass(frozen=True)
class Verdict:
    """With weights, `actual_bads` and `expected_bads` are the weighted rates times the loans."""

    verdict: str
    result: Result
    actual_bads: float
    expected_bads: float


@dataclass(frozen=True)
class Judged(CalibrationTest, Verdict):
    """Loans against their PDs, with a verdict in words."""


@dataclass(frozen=True)
class Backtest(Judged):
    """The back-test of a model's loans that were booked and have matured.

    `auc`, by score, and `auc_test`, by grade, take only the loans that the model itself approved,
    as their figures from development do. `booked_auc` takes them all.
    """

    booked_referrals: int
    overridden: int
    """Of `loans`, those that the model referred, and that it declined."""
    waiting: int
    not_approved: int
    """Loans that have an outcome though they were finally declined. They are left out."""
    booked_auc: float | None
    auc: float | None
    expected_auc: float | None
    compared_with: str
    auc_test: AucTest | None
    grades: list[GradeTest]


class Evidence(NamedTuple):
    """The sums of a back-test's loans and of the development loans, which `pooled` adds up."""

    now: Floats
    before: Floats
    waiting: int


class Backtester:
    """Tests one model's booked loans against its development loans."""

    def __init__(self, model: Model) -> None:
        self._policy, reference = model.policy, model.provenance.reference
        held_out = model.provenance.held_out
        loans = reference.outcomes if reference.out_of_fold or not held_out else held_out
        self.is_out_of_sample = reference.out_of_fold or held_out is not None
        table = _with_variances(loans.approved(model.policy))
        self._description = (
            f"{table[:, LOANS].sum():,.0f} development loans at or above the cut-off, from "
            f"{loans.description}"
        )
        self._by_grade = self._graded(table, grade_of(table[:, SCORE], model.policy))
        self._area, self._grade_area = _area(table[::-1]), _area(self._by_grade)

    def run(self, mature: Floats, waiting: int) -> tuple[Backtest, list[Alarm], Evidence]:
        """`mature` is an outcome table."""
        booked, approved = having(mature, APPROVED, REFERRED, OVERRIDDEN), having(mature, APPROVED)
        by_grade, names = self._grades_of(booked), self._policy.grade_names
        area, booked_area = (_area(by_score(each[:, :WIDTH])[::-1]) for each in (approved, booked))
        grade_area = _area(self._grades_of(approved))
        grades = [
            GradeTest(**vars(_calibrated(sums)), grade=name)
            for name, sums in zip(names, by_grade, strict=True)
            if sums[LOANS]
        ]

        evidence = Evidence(by_grade.sum(axis=0), self._by_grade.sum(axis=0), waiting)
        level, alarms = FALSE_ALARMS / (len(grades) + 2), []
        groups = [(None, *evidence[:2]), *zip(names, by_grade, self._by_grade, strict=True)]
        for grade, now, before in groups:
            if _underestimates(now, before, level) or (grade is None and _is_far_above(now, level)):
                which = "loans" if grade is None else f"loans in grade {grade}"
                text = (
                    f"{now[BAD_WEIGHT] / now[WEIGHT]:.1%} of {now[LOANS]:,.0f} {which} went bad, "
                    f"against a mean PD of {now[PD_WEIGHT] / now[WEIGHT]:.1%}."
                )
                alarms.append(Alarm("pd_underestimated", grade, text))
        judged = _judged(evidence.now, any(each.subject is None for each in alarms), waiting)
        far = [grade for grade, now, _ in groups[1:] if _is_far_above(now, level)]
        if judged.result != "worse" and (named := [each.subject for each in alarms] or far):
            told = (f"In grade {g.grade}, {_rates(g)}" for g in grades if g.grade in named)
            result: Result = "worse" if alarms else "above"
            text = f"{_OPENINGS[result]}. {' '.join(told)} Over all grades, {_figures(judged)}"
            judged = replace(judged, verdict=text, result=result)
        if area and self._area and _has_fallen(area, self._area, level):
            text = f"AUC among the approved has fallen from {self._area.auc:.3f} to {area.auc:.3f}."
            alarms.append(Alarm("auc_fell", None, text))
            judged = replace(judged, verdict=f"{judged.verdict} {text}")

        found = Backtest(
            **vars(judged),
            booked_referrals=count(having(mature, REFERRED)),
            overridden=count(having(mature, OVERRIDDEN)),
            waiting=waiting,
            not_approved=count(having(mature, REFUSED)),
            booked_auc=booked_area.auc if booked_area else None,
            auc=area.auc if area else None,
            expected_auc=self._area.auc if self._area else None,
            compared_with=self._description,
            auc_test=auc_test(self._grade_area.auc, grade_area)
            if self._grade_area and grade_area
            else None,
            grades=grades,
        )
        return found, alarms, evidence

    def _grades_of(self, outcomes: Floats) -> Floats:
        stored = outcomes[:, GRADE].astype(np.int64)
        grades = np.where(stored < 0, grade_of(outcomes[:, SCORE], self._policy), stored)
        return self._graded(_with_variances(outcomes[:, :WIDTH]), grades)

    def _graded(self, table: Floats, grades: Ints) -> Floats:
        sums = np.zeros((len(self._policy.grade_names), table.shape[1]))
        np.add.at(sums, grades, table)
        return sums


def judged_alone(table: Floats) -> Judged:
    """All the loans in a table of outcomes, with no regard to development."""
    sums = _with_variances(table).sum(axis=0)
    return _judged(sums, _is_far_above(sums, POOLED_LEVEL), 0)


def pooled(tests: Sequence[Evidence]) -> Judged:
    """Several models' loans together. They may share development loans, so those are averaged."""
    now = np.sum([each.now for each in tests], axis=0)
    before, level = np.mean([each.before for each in tests], axis=0), POOLED_LEVEL
    is_worse = _underestimates(now, before, level) or _is_far_above(now, level)
    return _judged(now, is_worse, sum(each.waiting for each in tests))


_OPENINGS: dict[Result, str] = {
    "worse": "The PDs are too low",
    "above": "More loans went bad than expected, though not by enough for an alarm",
    "as_expected": "The PDs are in line with the outcomes",
    "better": "Fewer loans went bad than expected",
    "too_few": "There are too few outcomes to tell",
}


def _judged(sums: Floats, is_worse: bool, waiting: int) -> Judged:
    test, (_, bads, expected) = _calibrated(sums), _effective(sums)
    p_value = 0.5 if test.jeffreys_p is None else test.jeffreys_p
    result: Result = "as_expected"
    if is_worse:
        result = "worse"
    elif p_value < 0.05 and bads >= max(1.1 * expected, 3):
        result = "above"
    elif expected < MIN_PER_CLASS:
        result = "too_few"
    elif p_value > 0.95 and bads <= 0.9 * expected:
        result = "better"
    actual, due = (round(test.loans * (rate or 0.0), 6) for rate in (test.bad_rate, test.mean_pd))
    judged = Judged("", result, actual, due, **vars(test))
    text = f"{_OPENINGS[result]}: {_figures(judged)}"
    if waiting:
        text += f" {waiting:,} more {'has' if waiting == 1 else 'have'} yet to mature."
    return replace(judged, verdict=text)


def _rates(test: CalibrationTest) -> str:
    return f"{test.bad_rate:.1%} of {test.loans:,} went bad, against a PD of {test.mean_pd:.1%}."


def _figures(test: Judged) -> str:
    if test.bad_rate is None:
        return "no booked loan has matured."
    by_weight = "by weight, " * (abs(test.actual_bads - test.bads) >= 0.5)
    expected = f"{test.expected_bads:,.{int(test.expected_bads < 100)}f}"
    return (
        f"{by_weight}{test.actual_bads:,.0f} of {test.loans:,} went bad ({test.bad_rate:.1%}), "
        f"against {expected} expected ({test.mean_pd:.1%})."
    )


def _is_far_above(now: Floats, level: float) -> bool:
    loans, bads, expected = _effective(now)
    return bads > FAR_ABOVE * expected and jeffreys(expected / loans, loans, bads) < level


def _quotient(sums: Floats, weight: Floats) -> Floats:
    """Divide by a weight that may be zero.

    Taking a heavy loan out of a stored sum can round the light ones' weight away.
    """
    return sums / np.where(weight > 0, weight, np.inf)


def _by_class(table: Floats) -> tuple[Floats, Floats]:
    """Σw and Σw², each as [(goods, bads), rows]. The goods' are differences, which rounding can
    spoil, so Σw² is held to what that many loans of that weight can have."""
    bads = table[:, [BADS, BAD_WEIGHT, BAD_SQUARED_WEIGHT]].T
    goods = table[:, [LOANS, WEIGHT, SQUARED_WEIGHT]].T - bads
    loans, weight, squares = np.stack((goods, bads), axis=1)
    weight = np.maximum(weight, 0) * (loans > 0)
    return weight, np.clip(squares, _quotient(weight**2, loans), weight**2)


def _class_ratio(weight: Floats, squares: Floats) -> float:
    """The bads' Σw² / Σw over the goods'. Like Mantel and Haenszel's ratio it compares them within
    each score, so that weights which go by score are not put down to the class."""
    within = _quotient(squares * weight[::-1], weight.sum(axis=0)).sum(axis=1)
    overall = _quotient(squares.sum(axis=1), weight.sum(axis=1))
    return next((float(bads / goods) for goods, bads in (within, overall) if goods and bads), 1.0)


def _with_variances(table: Floats) -> Floats:
    """Add the columns `_BINOMIAL` and `_VARIANCE` to a table by score.

    A score has too few bads to tell their Σw² / Σw, so it takes one multiple of its goods'.
    """
    weight, squares = _by_class(table)
    ratio, pd = _class_ratio(weight, squares), _quotient(table[:, PD_WEIGHT], table[:, WEIGHT])
    as_good = _quotient(squares.sum(axis=0), weight[0] + ratio * weight[1])
    binomial = table[:, PD_WEIGHT] * (1 - pd)
    variance = binomial * surprise_weight(pd, as_good, as_good * ratio)
    return np.column_stack((table, binomial, variance))


def _effective(sums: Floats) -> tuple[float, float, float]:
    """Loans, bads and expected bads, as many as would be as telling without weights."""
    scale = sums[_BINOMIAL] / sums[_VARIANCE] if sums[_VARIANCE] > 0 else 0.0
    loans, bads, expected = sums[[WEIGHT, BAD_WEIGHT, PD_WEIGHT]] * scale
    return float(loans), float(bads), float(expected)


def calibration_of(table: Floats) -> CalibrationTest:
    """Of all the loans in a table of outcomes."""
    return _calibrated(_with_variances(table).sum(axis=0))


def _calibrated(sums: Floats) -> CalibrationTest:
    loans, bads, expected = _effective(sums)
    if not loans:
        return CalibrationTest(int(sums[LOANS]), int(sums[BADS]), None, None, None)
    pd = expected / loans
    return CalibrationTest(
        int(sums[LOANS]), int(sums[BADS]), bads / loans, pd, jeffreys(pd, loans, bads)
    )


def _area(table: Floats) -> Area | None:
    """The AUC of a table whose rows run from the best to the worst.

    Each class counts with its own effective number of loans.
    """
    weight, squares = _by_class(table)
    return Area.of(*weight * _quotient(weight.sum(axis=1), squares.sum(axis=1))[:, None])


def _underestimates(now: Floats, before: Floats, level: float) -> bool:
    """Whether the PDs are too low for the bads that were seen.

    Jeffreys' test takes the PD as exact, and so would find the development sample's own error once
    there are enough loans. So bads per expected bad must also exceed development's.
    """
    from scipy.special import betainc

    (loans, bads, expected), (_, bads_before, expected_before) = _effective(now), _effective(before)
    if not loans or jeffreys(expected / loans, loans, bads) >= level:
        return False
    if not expected_before:
        return True
    # Given the total of two Poisson counts with one ratio to their expectations, each is binomial.
    share = expected / (expected + expected_before)
    return bool(betainc(bads + 0.5, max(bads_before, expected_before) + 0.5, share) < level)


def _has_fallen(now: Area, before: Area, level: float) -> bool:
    """Whether the AUC has fallen.

    Unlike the ECB's test, this allows for the error of the development AUC.
    """
    if min(now.bads, now.goods, before.bads, before.goods) < MIN_PER_CLASS:
        return False
    variance = max(now.of_bads, before.of_bads) * (1 / now.bads + 1 / before.bads)
    variance += max(now.of_goods, before.of_goods) * (1 / now.goods + 1 / before.goods)
    return variance > 0 and upper_tail((before.auc - now.auc) / math.sqrt(variance)) < level
