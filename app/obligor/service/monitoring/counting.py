"""Counting new decisions and outcomes into the daily aggregates, away from any request.

Each step reads, works and then writes briefly. Any number of processes may count at once: a step
that another has overtaken is dropped whole.
"""

import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from functools import cache, partial
from weakref import WeakKeyDictionary

import numpy as np
import sqlalchemy as sa
from sqlalchemy.exc import IntegrityError

from obligor.errors import ArtifactError
from obligor.model.model import Model
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.decisions import store as decision_store
from obligor.service.decisions import uncounted
from obligor.service.decisions.answers import fired_on
from obligor.service.decisions.store import DecisionRecord
from obligor.service.design_set import change_feed
from obligor.service.monitoring import (
    aggregates,
    outcome_store,
    outcome_table,
    overridden,
    shadow_store,
    unlinked,
)
from obligor.service.monitoring.aggregates import AlreadyCountedError, Series
from obligor.service.monitoring.drift import Answers, DriftCounter
from obligor.service.monitoring.outcome_links import GradeOf, link
from obligor.service.monitoring.strategy_counts import StrategyCounter
from obligor.service.registry import store as registry_store
from obligor.service.registry.store import Portfolio, Version
from obligor.strategy.decision import DECISIONS

_COUNTERS = WeakKeyDictionary[Model, tuple[DriftCounter, StrategyCounter]]()


def catch_up(
    service: Service,
    portfolio: Portfolio,
    *,
    time_limit: float | None = None,
    counted: Callable[[int], None] = lambda _: None,
    chunk: int = 1_000,
) -> bool:
    """Count to the end, or for `time_limit` seconds. Gives whether the end was reached.

    Each commit counts up to `chunk` decisions or loans.
    """
    began, done = time.monotonic(), 0
    for count in _steps(service, portfolio, chunk):
        counted(done := done + count)
        if time_limit is not None and time.monotonic() - began >= time_limit:
            return False
    return True


def left_to_count(service: Service, portfolio: Portfolio) -> int:
    """How many of a portfolio's decisions and loans are not in the aggregates yet."""
    with service.database.read() as connection:
        decisions = uncounted.length(connection, Catalog.read(connection).version_ids(portfolio))
        return decisions + change_feed.backlog(connection, portfolio.id)


def _steps(service: Service, portfolio: Portfolio, chunk: int) -> Iterator[int]:
    """Count until nothing is left, giving the number of decisions or loans after each commit."""
    with service.database.read() as connection:
        queued, catalog = uncounted.models(connection), Catalog.read(connection)
    models = catalog.version_ids(portfolio)
    for model in sorted(queued.intersection(models)):
        with suppress(ArtifactError):  # Its decisions stay queued, and the report says why.
            yield from _decision_steps(service, catalog.versions[model], chunk)
    yield from _outcome_steps(service, portfolio, models, chunk)


def _decision_steps(service: Service, version: Version, chunk: int) -> Iterator[int]:
    if (model := service.models.trained(version)) not in _COUNTERS:
        _COUNTERS[model] = DriftCounter(model), StrategyCounter(model)
    (counter, strategy), after = _COUNTERS[model], ""
    while True:
        with service.database.read() as connection:
            oldest = uncounted.select_oldest(version.id, after=after, limit=chunk)
            ids = connection.scalars(oldest).all()
            made, previous = decision_store.with_previous(connection, oldest)
            applicants = decision_store.applicants_of(connection, made)
            fired = fired_on(connection, strategy.may_have_fired(made))
            models = registry_store.all_versions(connection)
        if made:
            counts = {}
            for what_if in {each.what_if for each in made}:
                some = [each for each in made if each.what_if == what_if]
                answers, sent = _answers(some, previous), [applicants[each.id] for each in some]
                firing = {at: fired[each.id] for at, each in enumerate(some) if each.id in fired}
                amount = np.array([each.amount for each in some], float)
                counts[Series(version.id, "decisions", what_if)] = counter.count_applicants(
                    sent, answers
                )
                counts[Series(version.id, "strategy", what_if)] = strategy.count(
                    answers, amount, firing
                )
            shadows = [each.id for each in models if each.portfolio == version.portfolio]
            try:
                with service.database.write() as connection:
                    aggregates.lock(connection, version.portfolio)
                    shadow_store.enqueue(connection, shadows, made)
                    if not uncounted.remove(connection, list(applicants)):
                        raise AlreadyCountedError
                    for series, by_day in counts.items():
                        aggregates.add(connection, series, by_day, np.add)
            except (AlreadyCountedError, IntegrityError):
                yield 0
                continue
            service.database.pause_for_other_writers()
            yield len(made)
        if len(ids) < chunk:
            return
        after = ids[-1]


def _answers(made: Sequence[DecisionRecord], previous: Mapping[str, DecisionRecord]) -> Answers:
    earlier = [previous.get(each.id) for each in made]
    return Answers(
        pd=np.array([each.pd for each in made]),
        scores=np.array([each.score for each in made]),
        decisions=np.array([DECISIONS.index(each.decision) for each in made]),
        outside_filters=np.array([each.outside_filters for each in made]),
        weight=np.ones(len(made)),
        day=np.array([each.day.toordinal() for each in made]),
        earlier_day=np.array([each.day.toordinal() if each else 0 for each in earlier]),
        earlier_score=np.array([each.score if each else 0 for each in earlier]),
        earlier_pd=np.array([each.pd if each else 0.0 for each in earlier]),
    )


def _master_scales(service: Service, versions: Collection[Version]) -> GradeOf:
    """Gives a decision's position on its model's master scale, or -1 if the model has none."""
    by_id = {each.id: each for each in versions}

    @cache
    def names(model: int) -> tuple[str, ...]:
        with suppress(ArtifactError):
            policy = service.models.trained(by_id[model]).policy
            return policy.grade_names if policy.grade_pds else ()
        return ()

    return lambda made: names(made.model).index(made.grade) if names(made.model) else -1


def _outcome_steps(
    service: Service, portfolio: Portfolio, models: list[int], chunk: int
) -> Iterator[int]:
    while True:
        with service.database.read() as connection:
            matters = partial(_may_hold_outcomes, connection, portfolio.id, models)
            if (step := change_feed.next_step(connection, portfolio.id, chunk, matters)) is None:
                return
            grade_of = _master_scales(service, registry_store.all_versions(connection))
            before, changed, strays = link(connection, portfolio.id, step, grade_of)
        differences = outcome_table.differences(before, changed)
        records = [*(each.record for each in changed), *(each.id for each in strays)]
        with suppress(AlreadyCountedError), service.database.write() as connection:
            aggregates.lock(connection, portfolio.id)
            if (
                not change_feed.move_cursor(connection, step)
                or decision_store.erased_among(connection, [each.decision for each in changed])
                or change_feed.any_erased(connection, records)
            ):
                raise AlreadyCountedError
            outcome_store.save(connection, changed)
            _apply(connection, differences)
            unlinked.delete(connection, step.removed)
            unlinked.add(connection, step.start.design_set, strays)
        service.database.pause_for_other_writers()
        yield len(step.added) + len(step.removed)


def _may_hold_outcomes(
    connection: sa.Connection, portfolio: int, models: list[int], published: datetime
) -> bool:
    """False for a revision that precedes every decision, as a training file does."""
    is_later = decision_store.any_before(connection, [portfolio], published)
    return is_later or outcome_store.any_of(connection, models)


def forget(connection: sa.Connection, records: Collection[int], decisions: Collection[str]) -> None:
    """Take records and decisions that are being erased out of back-tests and override rates.

    The caller holds `aggregates.lock`.
    """
    found = outcome_store.find(connection, "record", records)
    gone = list({*found, *outcome_store.find(connection, "decision", decisions)})
    _apply(connection, outcome_table.differences(gone, []))
    unlinked.delete(connection, records)
    outcome_store.delete(connection, [each.decision for each in gone])
    overridden.delete(connection, decisions)


def _apply(connection: sa.Connection, differences: outcome_table.Differences) -> None:
    for series, by_day in differences.items():
        aggregates.add(connection, series, by_day, lambda *two: outcome_table.merged(two).ravel())
