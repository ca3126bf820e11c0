"""One shadow scoring the decisions that are due to it. Run as a module, it does so until its
standard input closes: in a process of its own, it shares no interpreter lock with any answer."""

import os
import sys
import threading
import time
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from pydantic_core import from_json

from obligor.errors import ArtifactError, InputError, UnavailableError
from obligor.model.model import Model
from obligor.recipe.values import Cell
from obligor.service import logs
from obligor.service.core import Service
from obligor.service.decisions import store as decision_store
from obligor.service.decisions.store import Decision
from obligor.service.design_set import store as design_set_store
from obligor.service.monitoring import shadow_store
from obligor.service.monitoring.background import REPORTED
from obligor.service.monitoring.rereading import Rereader
from obligor.service.monitoring.shadow_store import Scored
from obligor.service.registry.model_cache import followed_by
from obligor.service.settings import Settings
from obligor.strategy.policy import pds_and_scores

MAX_CHUNK = 500
CHUNK_SECONDS = 1.0
POLL_SECONDS = 0.5
NICENESS = 10


class Scorer:
    def __init__(self, service: Service, model: int) -> None:
        catalog = service.latest_catalog()
        self._service, self._number, self._chunk = service, model, 10
        self._trained = self._model = service.models.trained(catalog.versions[model])
        self._followed = followed_by(self._trained, catalog)
        self._rereaders: dict[int, Rereader] = {}
        self._humble = ThreadPoolExecutor(1, initializer=_yield_the_processor)

    def step(self) -> int:
        """Score as many as take about a second. Gives their number."""
        database, began = self._service.database, time.monotonic()
        with database.read() as connection:
            found = decision_store.find(
                connection, shadow_store.due(connection, self._number, self._chunk)
            )
        made = sorted(found.values(), key=lambda each: each.created_at)
        if not made:
            return 0
        scored = self._humble.submit(self._scores, made).result()
        with database.write() as connection:
            shadow_store.save(connection, self._number, scored)
            shadow_store.report(connection, self._number, None)
        database.give_way()
        is_quick = time.monotonic() - began < CHUNK_SECONDS
        self._chunk = min(self._chunk * 2, MAX_CHUNK) if is_quick else max(self._chunk // 2, 1)
        return len(made)

    def _scores(self, made: Sequence[Decision]) -> list[Scored]:
        scored, by_revision = [], defaultdict[int, dict[str, dict[str, Cell]]](dict)
        for revision, each in zip(self._revisions(made), made, strict=True):
            try:
                applicant = self._rereader(each.model).read(from_json(each.applicant))
            except InputError as error:
                scored.append(Scored(each.id, None, error.faults[0].detail))
            except ArtifactError as error:
                scored.append(Scored(each.id, None, str(error)))
            else:
                by_revision[revision][each.id] = applicant
        for revision, applicants in by_revision.items():
            scored += _score(self._at(revision), applicants)
        return scored

    def _rereader(self, champion: int) -> Rereader:
        """The champion is loaded for its recipe alone, and so is not put on the shelf."""
        if champion not in self._rereaders:
            version = self._service.latest_catalog().versions[champion]
            recipe = self._service.models.verify(version).recipe
            self._rereaders[champion] = Rereader(self._trained, version.ref, recipe)
        return self._rereaders[champion]

    def _revisions(self, made: Sequence[Decision]) -> list[int]:
        """The design set's when each was made, so that a late shadow sees no later outcome."""
        if self._followed is None:
            return [0] * len(made)
        with self._service.database.read() as connection:
            span = made[0].created_at, made[-1].created_at
            first, later = design_set_store.revisions_between(connection, self._followed.id, *span)
        return [first + bisect_right(later, each.created_at) for each in made]

    def _at(self, revision: int) -> Model:
        if self._followed is not None:
            revision = max(revision, self._trained.design_set_revision or 0)
            is_past = (self._model.design_set_revision or 0) > revision
            start = self._trained if is_past else self._model
            self._model = self._service.models.advance(start, self._followed, revision)
        return self._model


def _yield_the_processor() -> None:
    """For the calling thread alone, which Linux allows: the one that writes must not be held up
    while it has SQLite's only writer."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(NICENESS)


def _score(model: Model, applicants: dict[str, dict[str, Cell]]) -> list[Scored]:
    """One applicant on whom the model fails does not cost the others their scores."""
    try:
        log_odds = model.log_odds(model.encoder.encode(list(applicants.values())))
        scores = pds_and_scores(log_odds, model.recipe.scale)[1].tolist()
    except Exception as error:
        if len(applicants) > 1:
            return [s for each in applicants.items() for s in _score(model, dict([each]))]
        logs.log_crash("shadow failed on a decision", error, decision=next(iter(applicants)))
        fault = f"It failed with {type(error).__name__}. The worker's log says where."
        return [Scored(each, None, fault) for each in applicants]
    return [Scored(each, score, None) for each, score in zip(applicants, scores, strict=True)]


def _end_with_worker() -> None:
    os.read(0, 1)
    os._exit(0)


def main(model: int) -> None:
    threading.Thread(target=_end_with_worker, daemon=True).start()
    with suppress(OSError):  # If memory runs out, Linux then ends this process and not a server.
        Path("/proc/self/oom_score_adj").write_text("1000")
    settings = Settings()
    logs.take_over(settings.log_level)
    service = Service(settings)
    try:
        scorer = Scorer(service, model)
    except ArtifactError as error:
        with service.database.write() as connection:
            shadow_store.report(connection, model, str(error))
        logs.flush()
        os._exit(REPORTED)
    while True:
        try:
            while scorer.step():
                pass
        except UnavailableError as error:
            logs.log().warning("shadow waits for the database", detail=str(error))
            time.sleep(10 * POLL_SECONDS)
        time.sleep(POLL_SECONDS)


if __name__ == "__main__":
    main(int(sys.argv[1]))
