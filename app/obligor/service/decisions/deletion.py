"""Deleting decisions and idempotency entries, for an erasure or for retention."""

from collections.abc import Callable, Collection, Sequence
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from obligor.db.database import Database
from obligor.db.statements import in_parts, rows_in
from obligor.db.tables import now
from obligor.service.decisions import idempotency
from obligor.service.decisions.batches import STAGE
from obligor.service.decisions.store import select_published
from obligor.service.decisions.tables import (
    decisions,
    erased_decisions,
    idempotency_keys,
    staged_batches,
)


class HeldDecision(NamedTuple):
    """What an erasure needs to know of a decision."""

    id: str
    portfolio: int
    reference: str | None
    created_at: datetime
    batch: str | None
    idempotency_key: bytes | None


def held(
    connection: sa.Connection, portfolio: int, references: Collection[str], ids: Collection[str]
) -> list[HeldDecision]:
    """Those that are only staged are found too, since a killed process may have left them."""
    query = sa.select(*(decisions.c[name] for name in HeldDecision._fields))
    return [
        HeldDecision._make(row)
        for column, wanted in ((decisions.c.reference, references), (decisions.c.id, ids))
        for row in rows_in(connection, query, column, wanted)
        if row.portfolio == portfolio
    ]


def erase(connection: sa.Connection, found: Sequence[HeldDecision]) -> None:
    """Leave only their ids. A staged batch that holds one can no longer be published."""
    for batches in in_parts({each.batch for each in found if each.batch}):
        staged = staged_batches.update().where(staged_batches.c.id.in_(batches))
        connection.execute(staged.values(abandoned=True))
    for some in in_parts([each.id for each in found]):
        connection.execute(decisions.delete().where(decisions.c.id.in_(some)))
        connection.execute(erased_decisions.insert(), [{"id": i, "erased_at": now()} for i in some])
    for portfolio, moment, key in {(d.portfolio, d.created_at, d.idempotency_key) for d in found}:
        others = sa.select(decisions.c.id).limit(1)
        others = others.filter_by(portfolio=portfolio, created_at=moment, idempotency_key=key)
        if key and connection.scalar(others) is None:
            idempotency.forget_content(connection, key, moment)


def count_before(connection: sa.Connection, portfolio: int, before: datetime) -> int:
    old = select_published("id").where(_old(decisions, portfolio, before)).subquery()
    return connection.execute(sa.select(sa.func.count()).select_from(old)).scalar_one()


def delete_before(
    database: Database, portfolio: int, before: datetime, report: Callable[[int], None]
) -> int:
    """In transactions short enough that scoring goes on. Gives the number of decisions deleted.

    The idempotency entries go first, so that none is left without its decisions.
    """
    key, last = idempotency_keys.c.key, b""
    old_keys = sa.select(key).where(_old(idempotency_keys, portfolio, before)).order_by(key)
    while True:
        with database.read() as connection:
            if not (keys := connection.scalars(old_keys.where(key > last).limit(STAGE)).all()):
                break
        with database.write() as connection:
            connection.execute(idempotency_keys.delete().where(key.in_(keys)))
        last = keys[-1]
        database.pause_for_other_writers()

    some = select_published("number").where(_old(decisions, portfolio, before))
    some, deleted = some.order_by(decisions.c.created_at).limit(STAGE).correlate(None), 0
    while True:
        with database.write() as connection:
            gone = connection.execute(decisions.delete().where(decisions.c.number.in_(some)))
        if not gone.rowcount:
            return deleted
        report(deleted := deleted + gone.rowcount)
        database.pause_for_other_writers()


def _old(table: sa.Table, portfolio: int, before: datetime) -> sa.ColumnElement[bool]:
    return (table.c.portfolio == portfolio) & (table.c.created_at < before)


def made_by(connection: sa.Connection, model: int) -> tuple[int, datetime | None, datetime | None]:
    """How many of a version's decisions are held, and the times of the first and the last."""
    own = select_published("created_at").where(decisions.c.model == model).subquery().c.created_at
    count, first, last = connection.execute(
        sa.select(sa.func.count(), sa.func.min(own), sa.func.max(own))
    ).one()
    return count, first, last


def erased_ids(connection: sa.Connection) -> list[str]:
    return list(
        connection.scalars(sa.select(erased_decisions.c.id).order_by(erased_decisions.c.id))
    )
