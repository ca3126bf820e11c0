"""Which decision each stored loan is the outcome of, kept by following a design set's revisions."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Literal, NamedTuple

import sqlalchemy as sa

from obligor.db.parameters import KeyT, in_parts
from obligor.service.decisions.store import select_published
from obligor.service.decisions.tables import decisions, erased_decisions
from obligor.service.design_set.tables import changes, design_sets, records, removals
from obligor.service.monitoring.aggregates import OvertakenError
from obligor.service.monitoring.tables import outcomes
from obligor.service.registry.tables import models

REVISIONS_AT_ONCE = 100


class Outcome(NamedTuple):
    decision: str
    record: int
    state: Literal["mature", "waiting", "undated", "withdrawn"]
    bad: bool
    weight: float
    model: int
    day: date
    score: int
    pd: float
    outside_filters: bool


class Cursor(NamedTuple):
    """All of `revision` has been taken in, and of the next one the records up to `record`."""

    design_set: int
    revision: int
    record: int | None


class Added(NamedTuple):
    id: int
    loan_id: str
    decision_id: str | None
    bad: bool
    weight: float | None
    date: date | None
    waiting: bool
    erased: bool
    at: datetime


@dataclass
class Step:
    """The records that were added and removed between two cursors."""

    start: Cursor
    end: Cursor
    added: list[Added] = field(default_factory=list)
    removed: list[int] = field(default_factory=list)


def any_behind(connection: sa.Connection) -> bool:
    state = design_sets.c
    behind = sa.exists().where(
        state.portfolio.is_not(None), state.counted_revision < state.revision
    )
    return bool(connection.scalar(sa.select(behind)))


def _cursors_behind(connection: sa.Connection, portfolio: int) -> list[Cursor]:
    state = design_sets.c
    query = sa.select(state.id, state.counted_revision, state.counted_record).order_by(state.id)
    query = query.where(state.portfolio == portfolio, state.counted_revision < state.revision)
    return list(map(Cursor._make, connection.execute(query)))


def _changes_after(cursor: Cursor) -> sa.ColumnElement[bool]:
    return (changes.c.design_set == cursor.design_set) & (changes.c.revision > cursor.revision)


def backlog(connection: sa.Connection, portfolio: int) -> int:
    """How many additions and removals have yet to be taken in."""
    return sum(
        connection.execute(
            sa.select(sa.func.count()).where(
                change.in_(sa.select(changes.c.id).where(_changes_after(cursor))),
                record > (cursor.record or 0),
            )
        ).scalar_one()
        for cursor in _cursors_behind(connection, portfolio)
        for change, record in (
            (records.c.added_by, records.c.id),
            (removals.c.removed_by, removals.c.record),
        )
    )


def next_step(connection: sa.Connection, portfolio: int, limit: int) -> Step | None:
    """Of the portfolio's design sets, the oldest that is behind comes first."""
    if not (behind := _cursors_behind(connection, portfolio)):
        return None
    step = Step(behind[0], behind[0])
    query = sa.select(changes.c.id, changes.c.revision, changes.c.at).where(
        _changes_after(step.end)
    )
    due = connection.execute(query.order_by(changes.c.revision).limit(REVISIONS_AT_ONCE)).all()
    if not due or _precedes_every_decision(connection, portfolio, due[0].id, due[0].at):
        revision = due[0].revision if due else step.start.revision + 1
        step.end = Cursor(step.start.design_set, revision, None)
        return step
    for change, revision, at in due:
        room, after = limit - len(step.added) - len(step.removed), step.end.record or 0
        new = sa.select(*(records.c[name] for name in Added._fields[:-1])).order_by(records.c.id)
        new = new.where(records.c.added_by == change, records.c.id > after).limit(room)
        old = sa.select(removals.c.record).order_by(removals.c.record)
        old = old.where(removals.c.removed_by == change, removals.c.record > after).limit(room)
        added = [Added._make((*row, at)) for row in connection.execute(new)]
        removed = list(connection.scalars(old))
        ids = sorted([*removed, *(each.id for each in added)])[:room]
        step.added += [each for each in added if each.id <= ids[-1]]
        step.removed += [each for each in removed if each <= ids[-1]]
        if len(ids) == room:
            step.end = step.end._replace(record=ids[-1])
            break
        step.end = Cursor(step.start.design_set, revision, None)
    return step


def _precedes_every_decision(
    connection: sa.Connection, portfolio: int, change: int, at: datetime
) -> bool:
    """As a training file does, whose many loans then need not be looked at."""
    earlier = sa.exists().where(decisions.c.portfolio == portfolio, decisions.c.created_at <= at)
    known = sa.exists().where(outcomes.c.model == models.c.id, models.c.portfolio == portfolio)
    named = sa.exists().where(records.c.added_by == change, records.c.decision_id.is_not(None))
    return not any(connection.scalar(sa.select(each)) for each in (earlier, known, named))


def find(connection: sa.Connection, column: str, wanted: Collection[KeyT]) -> list[Outcome]:
    query = sa.select(*(outcomes.c[name] for name in Outcome._fields))
    return [
        Outcome._make(row)
        for some in in_parts(set(wanted))
        for row in connection.execute(query.where(outcomes.c[column].in_(some)))
    ]


def without_weight(connection: sa.Connection, model: int, start: date, end: date) -> int:
    """How many of a model's outcomes weigh 1 because their loans were stored with no weight."""
    unstated = sa.exists().where(records.c.id == outcomes.c.record, records.c.weight.is_(None))
    query = sa.select(sa.func.count()).where(
        outcomes.c.model == model,
        outcomes.c.day.between(start, end),
        outcomes.c.state.in_(("mature", "undated")),
        ~outcomes.c.outside_filters,
        outcomes.c.weight == 1,
        unstated,
    )
    return connection.execute(query).scalar_one()


class Sibling(NamedTuple):
    id: int
    design_set: int
    loan_id: str


def records_of(connection: sa.Connection, portfolio: int, loans: Collection[str]) -> list[Sibling]:
    """Oldest first, every published record of these loans in any design set of the portfolio."""
    ours = set(connection.scalars(sa.select(design_sets.c.id).filter_by(portfolio=portfolio)))
    revision = sa.select(changes.c.revision).where(changes.c.id == records.c.added_by)
    query = sa.select(records.c.id, records.c.design_set, records.c.loan_id)
    query = query.where(records.c.loan_id.in_(loans), revision.scalar_subquery().is_not(None))
    return sorted(Sibling._make(row) for row in connection.execute(query) if row.design_set in ours)


def decisions_under(
    connection: sa.Connection, portfolio: int, references: Collection[str]
) -> list[str]:
    """The portfolio is checked here, as in SQL it would tempt a scan of the index by time."""
    query = select_published("id", "portfolio").where(decisions.c.reference.in_(references))
    return [row.id for row in connection.execute(query) if row.portfolio == portfolio]


def save(connection: sa.Connection, step: Step, changed: Sequence[Outcome]) -> None:
    """An erasure since `step` was read overtakes it, as another counter does."""
    state, (design_set, revision, record) = design_sets.c, step.start
    unmoved = design_sets.update().filter_by(id=design_set, counted_revision=revision)
    move = unmoved.where(state.counted_record.is_not_distinct_from(record))
    move = move.values(counted_revision=step.end.revision, counted_record=step.end.record)
    if not connection.execute(move).rowcount:
        raise OvertakenError
    if not changed:
        return
    ids, loans = [each.decision for each in changed], [each.record for each in changed]
    for is_erased in (
        sa.exists().where(erased_decisions.c.id.in_(ids)),
        sa.exists().where(records.c.id.in_(loans), records.c.erased),
    ):
        if connection.scalar(sa.select(is_erased)):
            raise OvertakenError
    connection.execute(outcomes.delete().where(outcomes.c.decision.in_(ids)))
    connection.execute(outcomes.insert(), [each._asdict() for each in changed])
