"""One shadow scoring the champion's decisions again, as they were sent."""

import time
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence

from pydantic import JsonValue

from obligor.errors import InputError
from obligor.model.model import Model
from obligor.recipe.values import Cell
from obligor.service.core import Service
from obligor.service.decisions import store as decision_store
from obligor.service.decisions.store import DecisionRecord
from obligor.service.design_set import store as design_set_store
from obligor.service.logs import log_crash
from obligor.service.monitoring import shadow_store
from obligor.service.monitoring.shadow_store import ShadowScore
from obligor.service.registry.model_cache import followed_by

MAX_CHUNK = 500
CHUNK_SECONDS = 1.0


class ShadowScorer:
    """Scores the decisions that are due to the shadow whose version has the id `model`."""

    def __init__(self, service: Service, model: int) -> None:
        catalog = service.latest_catalog()
        self._service, self._number, self._chunk = service, model, 10
        self._trained = self._model = service.models.trained(catalog.versions[model])
        self._followed = followed_by(self._trained, catalog)

    def step(self) -> int:
        """Score as many due decisions as take about a second. Gives their number."""
        database, began = self._service.database, time.monotonic()
        with database.read() as connection:
            due = shadow_store.due(connection, self._number, self._chunk)
            made = sorted(decision_store.find(connection, due).values(), key=lambda d: d.created_at)
            applicants = decision_store.applicants_of(connection, made)
        if not made:
            return 0
        scored = self._scores(made, applicants)
        with database.write() as connection:
            shadow_store.save(connection, self._number, scored)
            shadow_store.set_error(connection, self._number, None)
        database.pause_for_other_writers()
        is_quick = time.monotonic() - began < CHUNK_SECONDS
        self._chunk = min(self._chunk * 2, MAX_CHUNK) if is_quick else max(self._chunk // 2, 1)
        return len(made)

    def _scores(
        self, made: Sequence[DecisionRecord], applicants: dict[str, dict[str, JsonValue]]
    ) -> list[ShadowScore]:
        scored, by_revision = [], defaultdict[int, dict[str, dict[str, Cell]]](dict)
        for revision, each in zip(self._revisions(made), made, strict=True):
            try:
                by_revision[revision][each.id] = self._trained.reader.read(applicants[each.id])[0]
            except InputError as error:
                scored.append(ShadowScore(each.id, fault=error.faults[0].detail))
        for revision, read in by_revision.items():
            scored += _score(self._model_at(revision), read)
        return scored

    def _revisions(self, made: Sequence[DecisionRecord]) -> list[int]:
        """The design set's revision at each decision, so that a late kNN sees no later outcome."""
        if self._followed is None:
            return [0] * len(made)
        with self._service.database.read() as connection:
            span = made[0].created_at, made[-1].created_at
            first, later = design_set_store.revisions_between(connection, self._followed.id, *span)
        return [first + bisect_right(later, each.created_at) for each in made]

    def _model_at(self, revision: int) -> Model:
        if self._followed is not None:
            revision = max(revision, self._trained.design_set_revision or 0)
            is_past = (self._model.design_set_revision or 0) > revision
            start = self._trained if is_past else self._model
            self._model = self._service.models.advance(start, self._followed, revision)
        return self._model


def _score(model: Model, applicants: dict[str, dict[str, Cell]]) -> list[ShadowScore]:
    """Score the applicants. One on whom the model fails does not cost the others their scores."""
    try:
        decided = model.decisions(model.encode(list(applicants.values())))
    except Exception as error:
        if len(applicants) > 1:
            return [s for each in applicants.items() for s in _score(model, dict([each]))]
        log_crash("shadow failed on a decision", error, decision=next(iter(applicants)))
        fault = f"It failed with {type(error).__name__}. The worker's log says where."
        return [ShadowScore(each, fault=fault) for each in applicants]
    return list(map(ShadowScore, applicants, decided.scores.tolist(), decided.approved.tolist()))
