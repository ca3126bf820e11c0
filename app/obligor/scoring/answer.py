"""What a model says of one applicant."""

from dataclasses import dataclass

from pydantic import JsonValue

from obligor.features.applicants import Notice
from obligor.scoring.policy import Decision


@dataclass(frozen=True, slots=True)
class Reason:
    """A principal reason: what it costs, in points of score, against the baseline."""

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
