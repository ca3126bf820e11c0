"""A model's approved loans against what became of them, and against its development loans."""

import math
from dataclasses import dataclass

import numpy as np

from obligor.arrays import Floats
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
)
from obligor.service.monitoring.alarms import Alarm
from obligor.strategy.policy import grade_of

FALSE_ALARMS = 0.001
"""The level of a period's tests together."""
MIN_PER_CLASS = 10
"""With fewer, an AUC is too far from normal for an alarm."""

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


@dataclass(frozen=True)
class Backtest(CalibrationTest):
    """The back-test of a model's approved loans that have matured.

    `auc` is by score, and `auc_test` by grade.
    """

    waiting: int
    not_approved: int
    """Loans that have an outcome though the model did not approve them. They are left out."""
    auc: float | None
    expected_auc: float | None
    compared_with: str
    auc_test: AucTest | None
    grades: list[GradeTest]


class Backtester:
    """Tests one model's approved loans against its development loans."""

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
        self._by_grade = self._graded(table)
        self._area, self._grade_area = _area(table[::-1]), _area(self._by_grade)

    def run(
        self, approved: Floats, not_approved: int, waiting: int
    ) -> tuple[Backtest, list[Alarm]]:
        """`approved` is a table by score, of the approved loans that have matured."""
        table = _with_variances(approved)
        by_grade = self._graded(table)
        area, grade_area = _area(table[::-1]), _area(by_grade)
        names = self._policy.grade_names
        found = Backtest(
            **vars(_calibrated(by_grade.sum(axis=0))),
            waiting=waiting,
            not_approved=not_approved,
            auc=area.auc if area else None,
            expected_auc=self._area.auc if self._area else None,
            compared_with=self._description,
            auc_test=auc_test(self._grade_area.auc, grade_area)
            if self._grade_area and grade_area
            else None,
            grades=[
                GradeTest(**vars(_calibrated(sums)), grade=name)
                for name, sums in zip(names, by_grade, strict=True)
                if sums[LOANS]
            ],
        )

        level, alarms = FALSE_ALARMS / (len(found.grades) + 2), []
        groups = [(None, by_grade.sum(axis=0), self._by_grade.sum(axis=0))]
        for grade, now, before in (*groups, *zip(names, by_grade, self._by_grade, strict=True)):
            if _underestimates(now, before, level):
                which = "approved loans" if grade is None else f"approved loans in grade {grade}"
                text = (
                    f"{now[BAD_WEIGHT] / now[WEIGHT]:.1%} of {now[LOANS]:,.0f} {which} went bad, "
                    f"against a mean PD of {now[PD_WEIGHT] / now[WEIGHT]:.1%}."
                )
                alarms.append(Alarm("pd_underestimated", grade, text))
        if area and self._area and _has_fallen(area, self._area, level):
            text = f"AUC among the approved has fallen from {self._area.auc:.3f} to {area.auc:.3f}."
            alarms.append(Alarm("auc_fell", None, text))
        return found, alarms

    def _graded(self, table: Floats) -> Floats:
        sums = np.zeros((len(self._policy.grade_names), table.shape[1]))
        np.add.at(sums, grade_of(table[:, SCORE], self._policy), table)
        return sums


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
