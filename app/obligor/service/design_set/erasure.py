"""Erasing a borrower's loans from every revision of a portfolio's design sets."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

import sqlalchemy as sa

from obligor.db.database import Database
from obligor.db.statements import in_parts
from obligor.errors import NotFoundError
from obligor.service.design_set import store as design_set
from obligor.service.design_set.revisions import Change
from obligor.service.design_set.store import Record
from obligor.service.design_set.tables import changes, design_sets, records, removals, traces

_LAG = timedelta(hours=1)
"""More than a decision can be dated after the end of the revision that it was made on."""


class HeldRecord(NamedTuple):
    """What an erasure needs to know of a record."""

    id: int
    design_set: int
    decision_id: str | None
    waiting: bool
    erased: bool
    added: int | None
    """The revision that added it; None while it is only staged."""
    removed: int | None
    loan: Record

    def stored_at(self, revision: int) -> bool:
        if self.added is None:
            return False
        return self.added <= revision and (self.removed is None or revision < self.removed)


def lock(connection: sa.Connection, portfolio: int) -> None:
    """Until commit, no change to any design set that the portfolio has had can be published."""
    owned = sa.select(design_sets.c.id).filter_by(portfolio=portfolio).order_by(design_sets.c.id)
    for number in connection.scalars(owned).all():
        design_set.get(connection, number, lock=True)


def held(
    connection: sa.Connection, portfolio: int, loans: Collection[str], decisions: Collection[str]
) -> list[HeldRecord]:
    """Every record of these loan ids or decision ids: corrected, erased and staged ones too."""
    return [
        record
        for column, wanted in ((records.c.loan_id, loans), (records.c.decision_id, decisions))
        for some in in_parts(wanted)
        for record in _records(connection, portfolio, column.in_(some))
    ]


def _records(
    connection: sa.Connection, portfolio: int, which: sa.ColumnElement[bool]
) -> list[HeldRecord]:
    removing = changes.alias("removing")
    removed = (
        sa.select(sa.func.min(removing.c.revision))
        .select_from(removals.join(removing, removals.c.removed_by == removing.c.id))
        .where(removals.c.record == records.c.id)
    )
    query = (
        sa.select(records, changes.c.revision, removed.scalar_subquery().label("removed"))
        .select_from(design_set.with_revisions)
        .join(design_sets, design_sets.c.id == records.c.design_set)
        .where(which, sa.func.coalesce(design_sets.c.portfolio, portfolio) == portfolio)
    )
    return [
        HeldRecord(
            *(row.id, row.design_set, row.decision_id, row.waiting, row.erased),
            *(row.revision, row.removed),
            Record._make(getattr(row, name) for name in Record._fields),
        )
        for row in connection.execute(query)
    ]


def erase(connection: sa.Connection, found: Sequence[HeldRecord], actor: str) -> None:
    """Withdraw the loans and blank their rows. The caller holds `lock`.

    An id stays, since a model that holds the loan is told by it which one to drop.
    """
    present = [each for each in found if each.added is not None and each.removed is None]
    for number in sorted({each.design_set for each in present}):
        change = Change(design_set.get(connection, number), actor)
        for loan_id in {each.loan.loan_id for each in present if each.design_set == number}:
            with suppress(NotFoundError):
                change.withdraw(connection, loan_id)
        change.publish(connection)
    blank = {"applicant": "{}", "bad": False, "date": None, "weight": None}
    for each in found:
        if each.added is None:  # If its append is still under way, it will notice, and fail.
            connection.execute(records.delete().filter_by(id=each.id))
        else:
            connection.execute(records.update().filter_by(id=each.id).values(**blank, erased=True))


def delete_traces(
    database: Database, before: datetime, is_needed: Callable[[sa.Connection, str, datetime], bool]
) -> None:
    """Delete the traces of loans that left a design set before `before`.

    `is_needed` says whether a `model_id` still has a decision that was made by a given time.
    """
    query = (
        sa.select(traces.c.model_id, traces.c.record, changes.c.at)
        .join(removals, removals.c.record == traces.c.record)
        .join(changes, changes.c.id == removals.c.removed_by)
        .where(changes.c.revision.is_not(None), changes.c.at < before - _LAG)
    )
    with database.read() as connection:
        unneeded = [
            {"model_id": model_id, "record": record}
            for model_id, record, left in connection.execute(query).all()
            if not is_needed(connection, model_id, left + _LAG)
        ]
    for place in unneeded:
        with database.write() as connection:
            connection.execute(traces.delete().filter_by(**place))
