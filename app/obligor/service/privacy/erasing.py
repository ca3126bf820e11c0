"""Finding all that is stored of one borrower, and taking it out."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa
from pydantic_core import from_json, to_json

from obligor.db.parameters import in_parts
from obligor.db.tables import now
from obligor.errors import NotFoundError
from obligor.service.decisions.store import ERASED
from obligor.service.decisions.tables import (
    decisions,
    erased_decisions,
    idempotency,
    staged_batches,
)
from obligor.service.design_set import store as design_set
from obligor.service.design_set.revisions import Change
from obligor.service.design_set.store import StoredLoan
from obligor.service.design_set.tables import changes, design_sets, records, removals
from obligor.service.monitoring.tables import outcomes


class HeldDecision(NamedTuple):
    id: str
    reference: str | None
    created_at: datetime
    batch: str | None


class HeldRecord(NamedTuple):
    id: int
    design_set: int
    decision_id: str | None
    waiting: bool
    erased: bool
    added: int | None
    """The revision that added it; None while it is only staged."""
    removed: int | None
    loan: StoredLoan

    def stored_at(self, revision: int) -> bool:
        if self.added is None:
            return False
        return self.added <= revision and (self.removed is None or revision < self.removed)


@dataclass(frozen=True)
class Held:
    decisions: list[HeldDecision]
    records: list[HeldRecord]
    """With those that were corrected, withdrawn or erased before."""


def lock(connection: sa.Connection, portfolio: int) -> None:
    """Until commit, no change to any design set that the portfolio has had can be published."""
    owned = sa.select(design_sets.c.id).filter_by(portfolio=portfolio).order_by(design_sets.c.id)
    for number in connection.scalars(owned).all():
        design_set.get(connection, number, lock=True)


def find(
    connection: sa.Connection, portfolio: int, names: Collection[str], ids: Collection[str]
) -> Held:
    """By references or loan ids (`names`) and decision ids, and by those that they lead to.

    What is only staged is found too: a killed process may have left it behind.
    """
    names, ids = set(names), set(ids)
    found_decisions: dict[str, HeldDecision] = {}
    found_records: dict[int, HeldRecord] = {}
    new_names, new_ids = names, ids
    while new_names or new_ids:
        for column, wanted in ((decisions.c.reference, new_names), (decisions.c.id, new_ids)):
            query = sa.select(*(decisions.c[name] for name in HeldDecision._fields))
            for some in in_parts(wanted):
                rows = connection.execute(
                    query.filter_by(portfolio=portfolio).where(column.in_(some))
                )
                found_decisions |= {row.id: HeldDecision._make(row) for row in rows}
        for column, wanted in ((records.c.loan_id, new_names), (records.c.decision_id, new_ids)):
            for some in in_parts(wanted):
                found_records |= {
                    r.id: r for r in _records(connection, portfolio, column.in_(some))
                }
        new_names = {d.reference or d.id for d in found_decisions.values()} - names
        new_names |= {r.loan.loan_id for r in found_records.values()} - names
        new_ids = {r.decision_id for r in found_records.values() if r.decision_id} - ids
        new_ids |= found_decisions.keys() - ids
        names, ids = names | new_names, ids | new_ids
    return Held(list(found_decisions.values()), list(found_records.values()))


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
            StoredLoan._make(getattr(row, name) for name in StoredLoan._fields),
        )
        for row in connection.execute(query)
    ]


def erase_records(connection: sa.Connection, held: Sequence[HeldRecord], actor: str) -> None:
    """Withdraw the loans and blank their rows. The caller holds `lock`.

    An id stays, since a model that holds the loan is told by it which one to drop.
    """
    present = [each for each in held if each.added is not None and each.removed is None]
    for number in sorted({each.design_set for each in present}):
        change = Change(design_set.get(connection, number), actor)
        for loan_id in {each.loan.loan_id for each in present if each.design_set == number}:
            with suppress(NotFoundError):
                change.withdraw(connection, loan_id)
        change.publish(connection)
    blank = {"applicant": "{}", "fingerprint": "", "bad": False, "date": None, "weight": None}
    for each in held:
        connection.execute(outcomes.delete().filter_by(record=each.id))
        if each.added is None:  # If its append is still under way, it will notice, and fail.
            connection.execute(records.delete().filter_by(id=each.id))
        else:
            connection.execute(records.update().filter_by(id=each.id).values(**blank, erased=True))


def erase_decisions(connection: sa.Connection, held: Sequence[HeldDecision]) -> None:
    for some in in_parts({each.batch for each in held if each.batch}):
        staged = staged_batches.update().where(staged_batches.c.id.in_(some))
        connection.execute(staged.values(abandoned=True))
    for some in in_parts([each.id for each in held]):
        connection.execute(outcomes.delete().where(outcomes.c.decision.in_(some)))
        connection.execute(decisions.delete().where(decisions.c.id.in_(some)))
        connection.execute(erased_decisions.insert(), [{"id": i, "erased_at": now()} for i in some])


def erase_replies(connection: sa.Connection, held: Sequence[HeldDecision], *, dry_run: bool) -> int:
    """Take the answers out of the replies that hold them, and give the number of those.

    The key stays taken, so that a late retry does not store the applicant again.
    """
    ids, count = {each.id for each in held}, 0
    for moment in sorted({each.created_at for each in held}):
        query = sa.select(idempotency).filter_by(created_at=moment).where(idempotency.c.body != "")
        for row in connection.execute(query).all():
            body = from_json(row.body)
            results = body.get("results", [body])
            left = [None if each and each.get("decision_id") in ids else each for each in results]
            if left == results:
                continue
            count += 1
            if any(each and each.get("decision_id") for each in left):
                values = {"body": to_json({"results": left}).decode()}
            else:
                values = {"body": "", "fingerprint": ""}
            if not dry_run:
                entry = idempotency.update().filter_by(caller=row.caller, key=row.key)
                connection.execute(entry.values(status=ERASED, **values))
    return count
