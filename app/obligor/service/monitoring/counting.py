"""Taking new decisions and outcomes into monitoring's tallies, away from the path of a request.

Each step reads, works and then writes briefly. Any number of processes may count at once: a step
that another has overtaken is dropped whole.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from datetime import date

import numpy as np
import sqlalchemy as sa
from pydantic_core import from_json
from sqlalchemy.exc import IntegrityError

from obligor.arrays import Floats
from obligor.errors import ArtifactError
from obligor.model.reference import outcome_rows
from obligor.service.core import Service
from obligor.service.decisions import store as decision_store
from obligor.service.decisions.store import Decision
from obligor.service.monitoring import aggregates, outcome_store, shadow_store
from obligor.service.monitoring.aggregates import Kind, OvertakenError
from obligor.service.monitoring.drift import Answers, Gauge
from obligor.service.monitoring.outcome_links import Linked, day_of, link, verdict_of
from obligor.service.monitoring.period_report import outcome_table
from obligor.service.registry.store import Portfolio, Version

CHUNK = 1_000

_Differences = dict[tuple[int, Kind], dict[date, Floats]]


def catch_up(
    service: Service,
    portfolio: Portfolio,
    *,
    patience: float | None = None,
    counted: Callable[[int], None] = lambda _: None,
) -> bool:
    """Count to the end, or for `patience` seconds. Gives whether the end was reached."""
    began, done = time.monotonic(), 0
    for count in _steps(service, portfolio):
        counted(done := done + count)
        if patience is not None and time.monotonic() - began >= patience:
            return False
    return True


def _steps(service: Service, portfolio: Portfolio) -> Iterator[int]:
    """Count until nothing is left, giving the number of decisions or loans after each commit."""
    with service.database.read() as connection:
        queued = aggregates.models_in_queue(connection)
    for version in service.latest_catalog().versions_of(portfolio) if queued else ():
        if version.id in queued:
            with suppress(ArtifactError):  # Its decisions stay queued, and the report says why.
                yield from _decision_steps(service, version)
    yield from _outcome_steps(service, portfolio)


def _decision_steps(service: Service, version: Version) -> Iterator[int]:
    gauge, after = Gauge(service.models.trained(version)), ""
    while True:
        with service.database.read() as connection:
            ids = aggregates.queued(connection, version.id, after=after, limit=CHUNK)
            made = list(decision_store.find(connection, ids).values())
            previous = _previous(connection, made)
        if made:
            try:
                _count(service, version, gauge, made, previous)
            except (OvertakenError, IntegrityError):
                yield 0
                continue
            service.database.give_way()
            yield len(made)
        if len(ids) < CHUNK:
            return
        after = ids[-1]


def _previous(connection: sa.Connection, made: Sequence[Decision]) -> list[tuple[int, int]]:
    """For each, the day and score of its model's last decision on its reference, or zeros."""
    before = aggregates.predecessors(connection, [each.id for each in made if each.reference])
    found = decision_store.find(connection, before.values())
    earlier = (found.get(before.get(each.id, "")) for each in made)
    return [(day_of(e).toordinal(), verdict_of(e).score) if e else (0, 0) for e in earlier]


def _count(
    service: Service,
    version: Version,
    gauge: Gauge,
    made: Sequence[Decision],
    previous: Sequence[tuple[int, int]],
) -> None:
    verdicts, earlier = list(map(verdict_of, made)), np.array(previous)
    by_day = gauge.tally_applicants(
        from_json(f"[{','.join(each.applicant for each in made)}]"),
        Answers(
            pd=np.array([each.pd for each in verdicts]),
            scores=np.array([each.score for each in verdicts]),
            outside_filters=np.array([each.outside_filters for each in verdicts]),
            weight=np.ones(len(made)),
            day=np.array([day_of(each).toordinal() for each in made]),
            earlier_day=earlier[:, 0],
            earlier_score=earlier[:, 1],
        ),
    )
    traffic = [
        shadow_store.Traffic(each.id, day_of(each), each.model, verdict.score, each.created_at)
        for each, verdict in zip(made, verdicts, strict=True)
        if each.by_champion
    ]
    with service.database.write() as connection:
        aggregates.lock(connection, version.portfolio)
        shadow_store.enqueue(connection, version.portfolio, traffic)
        aggregates.dequeue(connection, [each.id for each in made])
        aggregates.add(connection, version.id, "decisions", by_day, np.add)


def _outcome_steps(service: Service, portfolio: Portfolio) -> Iterator[int]:
    while True:
        with service.database.read() as connection:
            if (step := outcome_store.next_step(connection, portfolio.id, CHUNK)) is None:
                return
            linked = link(connection, portfolio.id, step)
        differences = _differences(linked)
        with suppress(OvertakenError), service.database.write() as connection:
            aggregates.lock(connection, portfolio.id)
            outcome_store.save(connection, step, linked.after)
            _apply(connection, differences)
        service.database.give_way()
        yield len(step.added) + len(step.removed)


def forget(connection: sa.Connection, records: Collection[int]) -> None:
    """Take the outcomes of records that are being erased out of the back-tests.

    The caller holds `tallies.lock`, and deletes the outcomes in the same transaction.
    """
    _apply(connection, _differences(Linked(outcome_store.find(connection, "record", records), [])))


def _apply(connection: sa.Connection, differences: _Differences) -> None:
    for (model, kind), by_day in differences.items():
        aggregates.add(connection, model, kind, by_day, _combined)


def _differences(linked: Linked) -> _Differences:
    """By model, kind and day, a row for each loan that comes, and a negative one if it goes."""
    every = [*linked.before, *linked.after]
    rows = outcome_rows(
        np.array([each.score for each in every], np.int64),
        np.array([each.pd for each in every]),
        np.array([each.bad for each in every], np.bool_),
        np.array([each.weight for each in every]),
    )
    rows[: len(linked.before), 1:] *= -1
    groups: dict[tuple[int, Kind], dict[date, list[int]]] = defaultdict(lambda: defaultdict(list))
    for position, each in enumerate(every):
        if each.state != "withdrawn" and not each.outside_filters:
            groups[each.model, each.state][each.day].append(position)
    return {
        key: {day: rows[positions].ravel() for day, positions in days.items()}
        for key, days in groups.items()
    }


def _combined(*stored: Floats) -> Floats:
    return outcome_table(stored).ravel()
