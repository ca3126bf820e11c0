"""A large batch of decisions: staged in short transactions, and published by one commit."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta

import sqlalchemy as sa

from obligor.db.database import Database
from obligor.db.tables import now
from obligor.errors import UnavailableError
from obligor.service.decisions import store
from obligor.service.decisions import tables as decision_tables
from obligor.service.decisions.store import Decision, Reply
from obligor.service.decisions.tables import staged_batches

STAGE = 500
"""Decisions in one transaction: few enough that a waiting one barely notices."""
ABANDONED_AFTER = timedelta(hours=1)


def record(database: Database, made: Sequence[Decision], reply: Reply | None) -> Reply | None:
    """As `Recorder.record`, for decisions of one portfolio and moment, in the caller's thread."""
    clear_abandoned(database)
    first = made[0]
    ours = staged_batches.c.id == first.id
    opening = {"id": first.id, "portfolio": first.portfolio, "created_at": first.created_at}
    try:
        with database.write() as connection:
            connection.execute(staged_batches.insert().values(**opening, abandoned=False))
        for start in range(0, len(made), STAGE):
            with database.write() as connection:
                _hold(connection, first.id)
                store.insert(connection, made[start : start + STAGE], batch=first.id)
            database.give_way()
        with database.write() as connection:
            _hold(connection, first.id)
            earlier = store.claim(connection, reply, made) if reply else None
            if earlier is None:
                connection.execute(staged_batches.delete().where(ours))
        return earlier
    finally:
        with suppress(UnavailableError):
            _clear(database, ours)


def clear_abandoned(database: Database) -> None:
    old = staged_batches.c.created_at < now() - ABANDONED_AFTER
    _clear(database, old | staged_batches.c.abandoned)


def _hold(connection: sa.Connection, batch: str) -> None:
    """Until commit, nobody can begin to clear the batch."""
    query = sa.select(staged_batches.c.abandoned).where(staged_batches.c.id == batch)
    if connection.scalar(query.with_for_update()) is not False:
        raise UnavailableError("This batch was cleared before it was whole. Try again.")


def _clear(database: Database, which: sa.ColumnElement[bool]) -> None:
    """Delete batches that are staged, with their decisions."""
    with database.read() as connection:
        if not connection.scalar(sa.select(sa.exists().where(which))):
            return
    with database.write() as connection:
        giving_up = staged_batches.update().where(which).values(abandoned=True)
        abandoned = connection.execute(giving_up.returning(staged_batches)).all()
    stored = decision_tables.decisions
    for batch in abandoned:
        some = sa.select(stored.c.id).limit(STAGE)
        some = some.filter_by(
            portfolio=batch.portfolio, created_at=batch.created_at, batch=batch.id
        )
        while True:
            with database.write() as connection:
                if not connection.execute(stored.delete().where(stored.c.id.in_(some))).rowcount:
                    connection.execute(staged_batches.delete().filter_by(id=batch.id))
                    break
            database.give_way()
