"""Looking a decision up, and computing it again."""

import datetime
import math
from dataclasses import dataclass, fields

from pydantic_core import from_json

from obligor.errors import ConflictError, GoneError, NotFoundError
from obligor.model.answer import Answer
from obligor.model.probes import TOLERANCE
from obligor.recipe.values import Cell, is_storable
from obligor.service.core import Service
from obligor.service.decisions import store
from obligor.service.decisions.scoring import ANSWER
from obligor.service.decisions.store import Decision
from obligor.service.registry import model_warnings
from obligor.service.registry.model_cache import followed_by

ERASED = "This decision was erased, with its applicant's data."

# These warnings were about the request and its moment, not about anything that is computed.
_CARRIED_OVER = ("unknown_field", model_warnings.REPLACED.code)


@dataclass(slots=True)
class RecordedDecision(Answer):
    """An answer as it was given, with what was asked. `date` is the application's, if sent."""

    reference: str | None
    date: datetime.date | None
    created_at: datetime.datetime
    actor: str
    applicant: dict[str, Cell]


def look_up(service: Service, decision_id: str) -> RecordedDecision:
    return recorded(_find(service, decision_id))


def recorded(decision: Decision) -> RecordedDecision:
    answer = ANSWER.validate_json(decision.answer)
    return RecordedDecision(
        **{field.name: getattr(answer, field.name) for field in fields(answer)},
        reference=decision.reference,
        date=decision.applied_on,
        created_at=decision.created_at,
        actor=decision.actor,
        applicant=from_json(decision.applicant),
    )


def replay(service: Service, decision_id: str) -> Answer:
    """The answer, computed again from its model and revision. It is an error if that differs."""
    decision = _find(service, decision_id)
    stored, catalog = ANSWER.validate_json(decision.answer), service.latest_catalog()
    version = catalog.versions[decision.model]
    model = service.models.trained(version)
    if not decision.frozen and (followed := followed_by(model, catalog)):
        model = service.models.as_of(version, followed, stored.design_set_revision or 0)

    rows = model.encoder.encode([from_json(decision.applicant)])
    (again,) = model.answers(rows, explain=bool(stored.explanation))
    again.decision_id, again.model = decision.id, version.ref
    again.portfolio = catalog.portfolio_numbered(decision.portfolio).name
    again.warnings += model.reader.exclusions(from_json(decision.applicant))
    again.warnings += [w for w in stored.warnings if w.code in _CARRIED_OVER]
    again.warnings += model_warnings.of_model(model)

    compared = ("model_id", "score", "grade", "decision", "reasons", "explanation")
    differing = [name for name in compared if getattr(again, name) != getattr(stored, name)]
    if not math.isclose(again.pd, stored.pd, rel_tol=TOLERANCE):
        differing.insert(0, "pd")
    if differing:
        raise ConflictError(
            f"The decision does not replay: it differs in {', '.join(differing)}. It was stored "
            f"with PD {stored.pd:.6g} and score {stored.score}, and now gives {again.pd:.6g} and "
            f"{again.score}. Check whether the database was edited."
        )
    return again


def _find(service: Service, decision_id: str) -> Decision:
    if is_storable(decision_id):
        with service.database.read() as connection:
            if found := store.find(connection, [decision_id]):
                return found[decision_id]
            if store.erased_among(connection, [decision_id]):
                raise GoneError(ERASED)
    raise NotFoundError("There is no decision with that id.")
