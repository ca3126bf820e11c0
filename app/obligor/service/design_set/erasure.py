"""Erasing a borrower's loans from every revision of a portfolio's design sets.

Other borrowers' decisions must still replay, and a model that follows the design set may have had
an erased loan among an applicant's neighbours. So it keeps a trace: the loan's bins, outcome,
weight and age, which is what its artifact would hold had it been trained on the loan. A trace holds
no value of any input.
"""

import math
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from obligor.db.database import Database
from obligor.db.statements import rows_in
from obligor.documents import Document
from obligor.errors import NotFoundError
from obligor.families.base import Additions
from obligor.families.sample import Identities
from obligor.features.encoder import Rows
from obligor.model.model import Model
from obligor.service.design_set import arrivals, store, stored_loans
from obligor.service.design_set.revisions import Change
from obligor.service.design_set.store import RECORD_COLUMNS, Record, present_at, with_revisions
from obligor.service.design_set.tables import changes, design_sets, records, removals, traces

_LAG = timedelta(hours=1)
"""More than a decision can be dated after the end of the revision that it was made on."""


class HeldRecord(NamedTuple):
    """What an erasure needs to know of a record."""

    id: int
    design_set: int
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
        store.get(connection, number, lock=True)


def held(
    connection: sa.Connection, portfolio: int, loans: Collection[str], decisions: Collection[str]
) -> list[HeldRecord]:
    """Every record of these loan ids or decision ids: corrected, erased and staged ones too."""
    removing = changes.alias("removing")
    removed = (
        sa.select(sa.func.min(removing.c.revision))
        .select_from(removals.join(removing, removals.c.removed_by == removing.c.id))
        .where(removals.c.record == records.c.id)
    )
    own = records.c.id, records.c.design_set, records.c.waiting, records.c.erased
    query = (
        sa.select(*own, changes.c.revision.label("added"), removed.scalar_subquery())
        .add_columns(*RECORD_COLUMNS)
        .select_from(with_revisions)
        .join(design_sets, design_sets.c.id == records.c.design_set)
        .where(sa.func.coalesce(design_sets.c.portfolio, portfolio) == portfolio)
    )
    return [
        HeldRecord._make((*row[:6], Record._make(row[6:])))
        for column, wanted in ((records.c.loan_id, loans), (records.c.decision_id, decisions))
        for row in rows_in(connection, query, column, wanted)
    ]


def erase(connection: sa.Connection, found: Sequence[HeldRecord], actor: str) -> None:
    """Withdraw the loans and blank their rows. The caller holds `lock`.

    An id stays, since a model that holds the loan is told by it which one to drop.
    """
    present = [each for each in found if each.added is not None and each.removed is None]
    for number in sorted({each.design_set for each in present}):
        change = Change(store.get(connection, number), actor)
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


class _Trace(Document):
    slots: tuple[int, ...]
    bad: bool
    weight: float | None
    recency: int


def save_traces(connection: sa.Connection, model: Model, held: Sequence[HeldRecord]) -> None:
    """Call it before `held` are blanked. A loan that the model does not follow needs none."""
    for each in held:
        recent = arrivals.dated_since(connection, each.design_set, [each.loan], model.lineage.since)
        added = stored_loans.additions_of(recent, model)
        if not len(added.bad):
            continue
        trace = _Trace(
            slots=added.rows.slots[0].tolist(),
            bad=each.loan.bad,
            weight=stored_loans.followed_weight(each.loan),
            recency=int(added.identities.recency[0]),
        )
        key = {"model_id": model.model_id, "record": each.id}
        connection.execute(traces.delete().filter_by(**key))
        connection.execute(traces.insert().values(**key, content=trace.model_dump_json()))


def with_erased(
    database: Database, model: Model, added: Additions, design: int, revision: int, *, after: int
) -> Additions:
    """`added`, and the erased loans that came after `after` and were present at `revision`.

    It is to be called after `added` was read, so that a loan erased in between is not missed.
    """
    query = (
        sa.select(records.c.loan_id, traces.c.content)
        .select_from(with_revisions)
        .join(traces, traces.c.record == records.c.id)
        .where(traces.c.model_id == model.model_id, records.c.design_set == design)
        .where(changes.c.revision > after, present_at(revision))
    )
    with database.read() as connection:
        stored = {row.loan_id: row.content for row in connection.execute(query)}
    known = set(added.identities.ids.tolist()) if stored else set()
    found = {n: _Trace.model_validate_json(text) for n, text in stored.items() if n not in known}
    if not found:
        return added
    every = found.values()
    made_up = model.encoder.typical_rows(np.array([each.slots for each in every], np.int32))
    return Additions(
        Rows(
            np.concatenate((added.rows.values, made_up.values)),
            np.concatenate((added.rows.slots, made_up.slots)),
        ),
        np.concatenate((added.bad, [each.bad for each in every])),
        np.concatenate((added.stated_weight, [each.weight or math.nan for each in every])),
        Identities(
            np.concatenate((added.identities.ids, list(found))),
            np.concatenate((added.identities.recency, [each.recency for each in every])),
        ),
    )


def delete_traces_of(connection: sa.Connection, model_id: str) -> None:
    connection.execute(traces.delete().filter_by(model_id=model_id))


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
