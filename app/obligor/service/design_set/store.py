"""Reading a design set, as it is or as it was at any revision."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, fields
from datetime import date, datetime
from typing import NamedTuple, cast

import sqlalchemy as sa

from obligor.db.statements import Select, rows_in
from obligor.recipe.sections import OutcomeWindow
from obligor.service.design_set.tables import changes, design_sets, records, removals

CHUNK = 20_000
CHUNK_CHARACTERS = 40_000_000
"""A chunk has fewer records if they have so many columns that their values pass this length."""
_FETCHED = 1_000
WINDOW_ACTOR = "outcome window"
"""The actor of a change that only moves loans in or out as they mature."""


@dataclass(frozen=True)
class DesignSet:
    id: int
    uuid: str
    revision: int
    size: int
    bads: int
    waiting: int = 0
    """Loans that are stored, but too young to count in `size` and `bads`."""
    window_months: int = 0
    window_days: int = 0
    mature_until: date | None = None
    """The latest application date that has matured; None without an outcome window."""
    recipe_changed: bool = False
    """Whether its loans have been read in more than one way."""

    @property
    def window(self) -> OutcomeWindow:
        return OutcomeWindow(months=self.window_months, days=self.window_days)


class Record(NamedTuple):
    """One version of a loan. A correction adds another."""

    loan_id: str
    applicant: str
    """A JSON object, which `stored_loans` writes and reads."""
    bad: bool
    date: date | None
    weight: float | None
    decision_id: str | None = None
    as_sent: bool = True
    """False if its values are from schema 0001, which kept them as a recipe had cleaned them."""
    mean_weight: bool = False
    """Whether kNN takes a missing weight for its class's mean, so that old decisions replay."""
    revision: int = 0
    """The revision that added it, once it is stored."""


RECORD_COLUMNS = (*(records.c[name] for name in Record._fields[:-1]), changes.c.revision)
_CONTENT_ID = "^[0-9a-f]{24}-[0-9]+$"
_HAS_CONTENT_ID = records.c.loan_id.regexp_match(_CONTENT_ID)
_STATE = [design_sets.c[field.name] for field in fields(DesignSet)]
_removing = changes.alias("removing")
with_revisions = records.join(changes, records.c.added_by == changes.c.id)
select_records = sa.select(*RECORD_COLUMNS).select_from(with_revisions)
_EVERY = sa.select(*_STATE)


def present_at(revision: int) -> sa.ColumnElement[bool]:
    """The condition, on `with_revisions`, that a record is in the design set at `revision`."""
    removal = (
        sa.select(removals.c.record)
        .join(_removing, removals.c.removed_by == _removing.c.id)
        .where(removals.c.record == records.c.id, _removing.c.revision <= revision)
    )
    return (changes.c.revision <= revision) & ~removal.exists()


def every(connection: sa.Connection) -> dict[int, DesignSet]:
    return {row.id: DesignSet(*row) for row in connection.execute(_EVERY)}


def get(connection: sa.Connection, design_set: int, *, lock: bool = False) -> DesignSet:
    """With `lock`, nobody else can number a revision until this transaction ends."""
    query = sa.select(*_STATE).where(design_sets.c.id == design_set)
    query = query.with_for_update(key_share=True) if lock else query
    return DesignSet(**connection.execute(query).one()._asdict())


def create(connection: sa.Connection, uuid: str, revision: int) -> DesignSet:
    insert = design_sets.insert().values(uuid=uuid, revision=revision, size=0, bads=0)
    return DesignSet(**connection.execute(insert.returning(*_STATE)).one()._asdict())


def set_owner(connection: sa.Connection, design_set: int, portfolio: int) -> None:
    """A design set keeps its portfolio after it has been replaced."""
    connection.execute(design_sets.update().filter_by(id=design_set).values(portfolio=portfolio))


def mark_recipe_changed(connection: sa.Connection, design_set: int) -> None:
    connection.execute(design_sets.update().filter_by(id=design_set).values(recipe_changed=True))


def has_content_id(record: Record) -> bool:
    """Whether it came without an id, and so has one that was made from its content."""
    return bool(re.match(_CONTENT_ID, record.loan_id))


def first_revision(connection: sa.Connection, design_set: int) -> int | None:
    first = sa.select(sa.func.min(changes.c.revision)).where(changes.c.design_set == design_set)
    return cast(int | None, connection.scalar(first))


def loans(
    connection: sa.Connection,
    design_set: int,
    revision: int,
    *,
    after: int = 0,
    waiting: bool = False,
) -> Iterator[Sequence[Record]]:
    """In chunks, oldest first: the loans present at `revision` that were added after `after`.

    With `waiting`, those that had not matured come too.
    """
    query = _published(design_set).where(changes.c.revision > after, present_at(revision))
    return _in_chunks(connection, query if waiting else query.where(~records.c.waiting))


def waiting_loans(connection: sa.Connection, design: DesignSet) -> list[Record]:
    query = _published(design.id).where(records.c.waiting, present_at(design.revision))
    return [record for chunk in _in_chunks(connection, query) for record in chunk]


def ever_sent(
    connection: sa.Connection, design: DesignSet, *, without_ids: bool = False
) -> Iterator[Sequence[Record]]:
    """In chunks, oldest first: all that appends have added, even if it has since been removed."""
    query = _sent(design)
    return _in_chunks(connection, query.where(_HAS_CONTENT_ID) if without_ids else query)


def ever_sent_as(connection: sa.Connection, design: DesignSet, ids: list[str]) -> list[Record]:
    """Those of `ever_sent` that have one of these loan ids."""
    query = _sent(design, by=records.c.design_set)
    return [Record._make(row) for row in rows_in(connection, query, records.c.loan_id, ids)]


def sizes_without_ids(
    connection: sa.Connection, design: DesignSet, revisions: Collection[int]
) -> dict[int, int]:
    """How many loans without ids of their own each of these revisions added."""
    query = _sent(design).with_only_columns(changes.c.revision, sa.func.count())
    query = query.where(_HAS_CONTENT_ID).group_by(changes.c.revision)
    return {row[0]: row[1] for row in rows_in(connection, query, changes.c.revision, revisions)}


def _published(design_set: int, by: sa.Column[int] = changes.c.design_set) -> Select:
    """`by` is the column to find the design set by, which decides the index that is used."""
    return select_records.where(by == design_set, ~records.c.erased)


def _sent(design: DesignSet, by: sa.Column[int] = changes.c.design_set) -> Select:
    query = _published(design.id, by)
    return query.where(changes.c.revision <= design.revision, changes.c.actor != WINDOW_ACTOR)


def _in_chunks(connection: sa.Connection, query: Select) -> Iterator[Sequence[Record]]:
    query = query.order_by(changes.c.revision, records.c.id).execution_options(yield_per=_FETCHED)
    chunk, characters = list[Record](), 0
    for rows in connection.execute(query).partitions():
        chunk += (fetched := list(map(Record._make, rows)))
        characters += sum(len(each.applicant) for each in fetched)
        if len(chunk) >= CHUNK or characters >= CHUNK_CHARACTERS:
            yield chunk
            chunk, characters = [], 0
    if chunk:
        yield chunk


def select_crossing(design: DesignSet, until: date | None, column: str = "id") -> Select:
    """The records, of any revision, that join or leave if the window's end moves to `until`."""
    before, after = design.mature_until or date.max, until or date.max
    return (
        sa.select(records.c[column])
        .select_from(with_revisions)
        .where(records.c.waiting == (after > before), changes.c.design_set == design.id)
        .where(records.c.date > min(before, after), records.c.date <= max(before, after))
    )


def oldest_waiting(connection: sa.Connection, design: DesignSet) -> date | None:
    query = select_crossing(design, None, "date").where(present_at(design.revision))
    return connection.scalar(query.order_by(records.c.date).limit(1)) if design.waiting else None


def waiting_at(connection: sa.Connection, design_set: int, revision: int, until: date) -> list[str]:
    """The ids of the loans dated up to `until` that were waiting at `revision`."""
    query = _published(design_set).with_only_columns(records.c.loan_id).where(present_at(revision))
    return list(connection.scalars(query.where(records.c.waiting, records.c.date <= until)))


def removed_ids(
    connection: sa.Connection, design_set: int, revision: int, *, after: int, waiting: bool = False
) -> list[str]:
    """The ids of the loans that were withdrawn or corrected after `after`, up to `revision`.

    With `waiting`, also of those that stopped waiting.
    """
    query = (
        sa.select(records.c.loan_id)
        .select_from(_removing)
        .join(removals, removals.c.removed_by == _removing.c.id)
        .join(records, removals.c.record == records.c.id)
        .where(
            _removing.c.design_set == design_set, _removing.c.revision.between(after + 1, revision)
        )
    )
    return list(connection.scalars(query if waiting else query.where(~records.c.waiting)))


def revisions_between(
    connection: sa.Connection, design_set: int, start: datetime, end: datetime
) -> tuple[int, list[datetime]]:
    """The revision at `start`, and when each further one up to `end` was published."""
    ours = sa.select(changes.c.revision).filter_by(design_set=design_set)
    ours = ours.where(changes.c.revision.is_not(None))
    earlier = ours.where(changes.c.at <= start).order_by(changes.c.revision.desc()).limit(1)
    first = connection.scalar(earlier) or 0
    later = ours.with_only_columns(changes.c.at).where(
        changes.c.revision > first, changes.c.at <= end
    )
    return first, list(connection.scalars(later.order_by(changes.c.revision)))
