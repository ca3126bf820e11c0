"""A model's answer for one applicant."""

from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import JsonValue

from obligor.recipe.applicants import Notice
from obligor.strategy.decision import Decision


@dataclass(frozen=True, slots=True)
class Reason:
    """A principal reason, with the points that it costs the applicant against the baseline."""

    code: str
    characteristic: str
    text: str
    points: float


@dataclass(slots=True)
class Answer:
    """A PD, a score, a decision and the reasons for it."""

    decision_id: str | None
    portfolio: str | None
    model: str
    model_id: str
    design_set_revision: int | None
    pd: float
    score: int
    grade: str
    decision: Decision
    reasons: list[Reason]
    explanation: dict[str, JsonValue]
    warnings: list[Notice]


def in_one_cell(warnings: Sequence[Notice]) -> str | None:
    """Warnings as the text of one table cell, such as "unseen_category: job; outside_filter"."""
    return "; ".join(": ".join(filter(None, (w.code, w.characteristic))) for w in warnings) or None
