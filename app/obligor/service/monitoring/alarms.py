"""Alarms, and the words in which one tells of drift."""

import math
from dataclasses import dataclass
from typing import Literal

from obligor.service.monitoring.drift import BinShares, ColumnShift, Drift


@dataclass(frozen=True)
class Alarm:
    """A finding that needs attention, with a code for programs and a text for people."""

    code: Literal["score_shift", "column_shift", "pd_underestimated", "auc_fell"]
    subject: str | None
    """The column or the grade."""
    text: str


def alarms_of(drift: Drift, score_approval_rate: float) -> list[Alarm]:
    """The drift alarms: the score's first, then the columns' from the one that moved most."""
    alarms = []
    if drift.score.alarm:
        alone = " by the score alone" * (score_approval_rate != drift.approval_rate)
        text = (
            f"Scores have moved: PSI {drift.score.psi:.2f}, with {score_approval_rate:.0%} "
            f"approved{alone} against {drift.expected_approval_rate:.0%} in development."
        )
        alarms.append(Alarm("score_shift", None, text))
    for each in sorted((c for c in drift.columns if c.alarm), key=lambda c: -(c.psi or 0)):
        alarms.append(Alarm("column_shift", each.name, _account(each)))
    return alarms


def _account(column: ColumnShift) -> str:
    facts = [f"PSI {column.psi:.2f}"]
    if column.decile_psi and column.decile_psi < (column.psi or 0) - 0.05:
        facts[0] += f" ({column.decile_psi:.2f} on deciles alone)"
    for rate, what in (
        (column.out_of_range_rate, "outside the training range"),
        (column.unseen_rate, "in unseen categories"),
        (column.absent_rate, "not sent"),
    ):
        if rate and rate >= 0.01:
            facts.append(f"{rate:.0%} {what}")
    if abs(column.gap_rate - column.expected_gap_rate) >= 0.05 and not column.absent_rate:
        facts.append(f"{column.gap_rate:.0%} missing against {column.expected_gap_rate:.0%}")
    if len(facts) == 1 and column.bins:
        most = max(column.bins, key=_contribution)
        facts.append(f'{most.actual:.1%} in "{most.label}" against {most.expected:.1%}')
    unscored = "" if column.role == "scored" else " The model does not score it."
    return f'"{column.name}" has moved: {", ".join(facts)}.{unscored}'


def _contribution(shares: BinShares) -> float:
    """A bin's approximate term of the PSI, which is enough to rank the bins by."""
    actual, expected = shares.actual + 1e-4, shares.expected + 1e-4
    return (actual - expected) * math.log(actual / expected)
