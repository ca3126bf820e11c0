"""A model's answer for one applicant."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from pydantic import JsonValue

from obligor.recipe.applicants import Notice
from obligor.recipe.sections import Term
from obligor.strategy.decision import Decision


@dataclass(frozen=True, slots=True)
class Reason:
    """A principal reason, with the points that it costs the applicant against the baseline."""

    code: str
    characteristic: str
    text: str
    points: float
    source: Literal["rule", "unknown_value", "score"] = "score"
    """The reasons of rules and of the guard cost no points."""


@dataclass(frozen=True, slots=True)
class Alternative:
    """Changes to an application with which it would be approved, and its score and PD then."""

    changes: dict[str, int | float | str]
    score: int
    pd: float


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
    score_decision: Decision
    """The verdict of the score alone."""
    rules: list[str]
    """The rules that fired."""
    terms: dict[str, Term] | None
    expected_loss: float | None
    alternatives: list[Alternative] | None


def in_one_cell(warnings: Sequence[Notice]) -> str | None:
    """Warnings as the text of one table cell, such as "unseen_category: job; outside_filter"."""
    return "; ".join(": ".join(filter(None, (w.code, w.characteristic))) for w in warnings) or None
