"""Reading a design set, as it is or as it was at any revision."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from datetime import date, datetime
from typing import NamedTuple

import sqlalchemy as sa

from obligor.service.design_set.tables import changes, design_sets, records, removals

CHUNK = 20_000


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


class StoredLoan(NamedTuple):
    loan_id: str
    applicant: str
    """A JSON object."""
    bad: bool
    date: date | None
    weight: float | None
    revision: int


_STATE = [design_sets.c[field.name] for field in fields(DesignSet)]
_removing = changes.alias("removing")
with_revisions = records.join(changes, records.c.added_by == changes.c.id)


def present_at(revision: int) -> sa.ColumnElement[bool]:
    """The condition, on `with_revisions`, that a record is in the design set at `revision`."""
    removal = (
        sa.select(removals.c.record)
        .join(_removing, removals.c.removed_by == _removing.c.id)
        .where(removals.c.record == records.c.id, _removing.c.revision <= revision)
    )
    return (changes.c.revision <= revision) & ~removal.exists()


def every(connection: sa.Connection) -> dict[int, DesignSet]:
    return {row.id: DesignSet(*row) for row in connection.execute(sa.select(*_STATE))}


def get(connection: sa.Connection, design_set: int, *, lock: bool = False) -> DesignSet:
    """With `lock`, nobody else can number a revision until this transaction ends."""
    query = sa.select(*_STATE).where(design_sets.c.id == design_set)
    return DesignSet(
        **connection.execute(query.with_for_update(key_share=True) if lock else query)
        .one()
        ._asdict()
    )


def create(connection: sa.Connection, uuid: str, revision: int) -> DesignSet:
    insert = design_sets.insert().values(uuid=uuid, revision=revision, size=0, bads=0)
    return DesignSet(**connection.execute(insert.returning(*_STATE)).one()._asdict())


def loans(
    connection: sa.Connection,
    design_set: int,
    revision: int,
    *,
    after: int = 0,
    removed: bool = False,
    waiting: bool = False,
) -> Iterator[Sequence[StoredLoan]]:
    """In chunks, oldest first: the loans present at `revision` that were added after `after`.

    With `removed`, those that have been withdrawn or corrected come too; with that or with
    `waiting`, so do those that had not matured.
    """
    query = _added(design_set, after)
    query = query.where(changes.c.revision <= revision if removed else present_at(revision))
    query = query if removed or waiting else query.where(~records.c.waiting)
    for chunk in connection.execute(query.execution_options(yield_per=CHUNK)).partitions():
        yield list(map(StoredLoan._make, chunk))


def first_loan(connection: sa.Connection, design_set: DesignSet) -> StoredLoan | None:
    """The first that was ever added, whether it is still present or not."""
    row = connection.execute(_added(design_set.id, after=0).limit(1)).first()
    return StoredLoan._make(row) if row else None


def _added(design_set: int, after: int) -> sa.Select[*tuple[object, ...]]:
    columns = (records.c[name] for name in StoredLoan._fields[:-1])
    return (
        sa.select(*columns, changes.c.revision)
        .select_from(with_revisions)
        .where(changes.c.design_set == design_set, changes.c.revision > after)
        .where(~records.c.erased)
        .order_by(changes.c.revision, records.c.id)
    )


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
