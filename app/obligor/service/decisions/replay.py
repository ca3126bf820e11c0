"""Looking a decision up, and computing it again."""

import math

from obligor.errors import ConflictError
from obligor.model.answer import Answer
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
    (decision, stored), catalog = _find(service, decision_id), service.latest_catalog()
    version = catalog.versions[decision.model]
    model = service.models.trained(version)
    if not decision.frozen and (followed := followed_by(model, catalog)):
        model = service.models.as_of(version, followed, stored.design_set_revision or 0)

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


def _offered(answer: Answer) -> list[tuple[object, int]]:
    """The alternatives without their PDs, whose last digits may depend on the machine."""
    return [(each.changes, each.score) for each in answer.alternatives or ()]


def _find(service: Service, decision_id: str) -> tuple[DecisionRecord, RecordedDecision]:
    with service.database.read() as connection:
        found = store.get(connection, decision_id)
        return found, recorded(connection, [found])[0]
