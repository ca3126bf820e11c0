"""A design set's additions and removals in order, with a stored cursor for monitoring."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import NamedTuple

import sqlalchemy as sa

from obligor.service.design_set.tables import changes, design_sets, records, removals

REVISIONS_AT_ONCE = 100
_IS_BEHIND = design_sets.c.counted_revision < design_sets.c.revision


class Cursor(NamedTuple):
    """All of `revision` has been read, and of the next one the records up to `record`."""

    design_set: int
    revision: int
    record: int | None


class AddedRecord(NamedTuple):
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
    added: list[AddedRecord] = field(default_factory=list)
    removed: list[int] = field(default_factory=list)


def any_unread(connection: sa.Connection) -> bool:
    behind = sa.exists().where(design_sets.c.portfolio.is_not(None), _IS_BEHIND)
    return bool(connection.scalar(sa.select(behind)))


def _cursors_behind(connection: sa.Connection, portfolio: int) -> list[Cursor]:
    state = design_sets.c
    query = sa.select(state.id, state.counted_revision, state.counted_record).order_by(state.id)
    query = query.where(state.portfolio == portfolio, _IS_BEHIND)
    return list(map(Cursor._make, connection.execute(query)))


def _changes_after(cursor: Cursor) -> sa.ColumnElement[bool]:
    return (changes.c.design_set == cursor.design_set) & (changes.c.revision > cursor.revision)


def backlog(connection: sa.Connection, portfolio: int) -> int:
    """How many additions and removals have yet to be read."""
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


def next_step(
    connection: sa.Connection, portfolio: int, limit: int, matters: Callable[[datetime], bool]
) -> Step | None:
    """Up to `limit` unread records of the portfolio's design sets, of the oldest set first.

    A revision is passed over if it names no decision and `matters` is false of its time. That
    spares reading the many loans of a training file.
    """
    if not (behind := _cursors_behind(connection, portfolio)):
        return None
    step = Step(behind[0], behind[0])
    query = sa.select(changes.c.id, changes.c.revision, changes.c.at).order_by(changes.c.revision)
    due = connection.execute(query.where(_changes_after(step.end)).limit(REVISIONS_AT_ONCE)).all()
    if not due or not (matters(due[0].at) or _names_decisions(connection, due[0].id)):
        revision = due[0].revision if due else step.start.revision + 1
        step.end = Cursor(step.start.design_set, revision, None)
        return step
    columns = [records.c[name] for name in AddedRecord._fields[:-1]]
    for change, revision, at in due:
        room, after = limit - len(step.added) - len(step.removed), step.end.record or 0
        new = sa.select(*columns).order_by(records.c.id)
        new = new.where(records.c.added_by == change, records.c.id > after).limit(room)
        old = sa.select(removals.c.record).order_by(removals.c.record)
        old = old.where(removals.c.removed_by == change, removals.c.record > after).limit(room)
        added = [AddedRecord._make((*row, at)) for row in connection.execute(new)]
        removed = list(connection.scalars(old))
        ids = sorted([*removed, *(each.id for each in added)])[:room]
        step.added += [each for each in added if each.id <= ids[-1]]
        step.removed += [each for each in removed if each <= ids[-1]]
        if len(ids) == room:
            step.end = step.end._replace(record=ids[-1])
            break
        step.end = Cursor(step.start.design_set, revision, None)
    return step


class LoanVersion(NamedTuple):
    """One of the records that a loan has had."""

    id: int
    design_set: int
    loan_id: str
    revision: int


def records_of(
    connection: sa.Connection, portfolio: int, loans: Collection[str]
) -> list[LoanVersion]:
    """Oldest first, every published record of these loans in any design set of the portfolio."""
    ours = set(connection.scalars(sa.select(design_sets.c.id).filter_by(portfolio=portfolio)))
    revision = sa.select(changes.c.revision).where(changes.c.id == records.c.added_by)
    query = sa.select(
        records.c.id, records.c.design_set, records.c.loan_id, revision.scalar_subquery()
    )
    query = query.where(records.c.loan_id.in_(loans), revision.scalar_subquery().is_not(None))
    return sorted(
        LoanVersion._make(row) for row in connection.execute(query) if row.design_set in ours
    )


def move_cursor(connection: sa.Connection, step: Step) -> bool:
    """Mark `step` as read. Gives False if another process has done so first."""
    state, (design_set, revision, record) = design_sets.c, step.start
    unmoved = design_sets.update().filter_by(id=design_set, counted_revision=revision)
    move = unmoved.where(state.counted_record.is_not_distinct_from(record))
    move = move.values(counted_revision=step.end.revision, counted_record=step.end.record)
    return bool(connection.execute(move).rowcount)


def any_erased(connection: sa.Connection, record_ids: Collection[int]) -> bool:
    erased = sa.exists().where(records.c.id.in_(record_ids), records.c.erased)
    return bool(connection.scalar(sa.select(erased)))


def _names_decisions(connection: sa.Connection, change: int) -> bool:
    named = sa.exists().where(records.c.added_by == change, records.c.decision_id.is_not(None))
    return bool(connection.scalar(sa.select(named)))
