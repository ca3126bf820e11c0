"""Looking a decision up, and computing it again."""

import math
from dataclasses import dataclass

from obligor.errors import ConflictError
from obligor.model.answer import Alternative, Answer
from obligor.model.model import Model
from obligor.model.probes import TOLERANCE
from obligor.service.core import Service
from obligor.service.decisions import store
from obligor.service.decisions.answers import RecordedDecision, recorded
from obligor.service.decisions.store import DecisionRecord
from obligor.service.registry.model_cache import followed_by


def look_up(service: Service, decision_id: str) -> RecordedDecision:
    return _find(service, decision_id)[1]


def replay(service: Service, decision_id: str) -> Answer:
    """The answer, computed again from its model and revision. It is an error if that differs.

    The warnings are the stored ones, since some of them were about the request and its moment.
    """
    decision, stored = _find(service, decision_id)
    model = _model_of(service, decision)
    asked = stored.alternatives is not None
    again = model.score(stored.applicant, explain=bool(stored.explanation), alternatives=asked)
    again.decision_id, again.portfolio, again.model = decision.id, stored.portfolio, stored.model
    again.warnings = stored.warnings

    compared: tuple[str, ...] = ("model_id", "score", "grade", "decision", "reasons", "explanation")
    compared += ("score_decision", "rules", "terms")
    differing = [name for name in compared if getattr(again, name) != getattr(stored, name)]
    if _offered(again) != _offered(stored):
        differing.append("alternatives")
    if not math.isclose(again.pd, stored.pd, rel_tol=TOLERANCE):
        differing.insert(0, "pd")
    if differing:
        raise ConflictError(
            f"The decision does not replay: it differs in {', '.join(differing)}. It was stored "
            f"with PD {stored.pd:.6g} and score {stored.score}, and now gives {again.pd:.6g} and "
            f"{again.score}. Check whether the database was edited."
        )
    return again


@dataclass(frozen=True)
class Alternatives:
    """`adjustable` names the columns that the recipe lets an alternative change."""

    alternatives: list[Alternative]
    adjustable: list[str]


def alternatives(service: Service, decision_id: str) -> Alternatives:
    """Those that the decision's answer has, or would have had if its request had asked."""
    decision, stored = _find(service, decision_id)
    model = _model_of(service, decision)
    found = stored.alternatives
    if found is None:
        found = model.score(stored.applicant, explain=False, alternatives=True).alternatives
    return Alternatives(found or [], list(model.content.adjustable))


def _model_of(service: Service, decision: DecisionRecord) -> Model:
    """The model as it stood when it made the decision."""
    catalog = service.latest_catalog()
    version = catalog.versions[decision.model]
    model = service.models.trained(version)
    if not decision.frozen and (followed := followed_by(model, catalog)):
        return service.models.as_of(version, followed, decision.design_set_revision or 0)
    return model


def _offered(answer: Answer) -> list[tuple[object, int]]:
    """The alternatives without their PDs, whose last digits may depend on the machine."""
    return [(each.changes, each.score) for each in answer.alternatives or ()]


def _find(service: Service, decision_id: str) -> tuple[DecisionRecord, RecordedDecision]:
    with service.database.read() as connection:
        found = store.get(connection, decision_id)
        return found, recorded(connection, [found])[0]
