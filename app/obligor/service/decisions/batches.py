"""Staged batches, whose decisions are written in several commits and published by the last."""

from datetime import timedelta

import sqlalchemy as sa

from obligor.db.database import Database
from obligor.db.tables import now
from obligor.service.decisions.store import DecisionRecord
from obligor.service.decisions.tables import decisions, staged_batches

STAGE = 500
"""Decisions in one transaction: few enough that a waiting one barely notices."""
ABANDONED_AFTER = timedelta(hours=1)


def begin(database: Database, first: DecisionRecord) -> None:
    """Open a batch under the id of its first decision. All share its portfolio and moment."""
    clear_abandoned(database)
    row = {"id": first.id, "portfolio": first.portfolio, "created_at": first.created_at}
    with database.write() as connection:
        connection.execute(staged_batches.insert().values(**row, abandoned=False))


def hold(connection: sa.Connection, batch: str) -> bool:
    """Keep others from clearing the batch until commit. Gives False if one has begun to."""
    query = sa.select(staged_batches.c.abandoned).filter_by(id=batch)
    return connection.scalar(query.with_for_update()) is False


def publish(connection: sa.Connection, batch: str) -> None:
    connection.execute(staged_batches.delete().filter_by(id=batch))


def discard(database: Database, batch: str) -> None:
    """Delete the batch and its decisions, unless it has been published."""
    _clear(database, staged_batches.c.id == batch)


def clear_abandoned(database: Database) -> None:
    """Delete what killed processes and erasures have left staged."""
    old = staged_batches.c.created_at < now() - ABANDONED_AFTER
    _clear(database, old | staged_batches.c.abandoned)


def _clear(database: Database, which: sa.ColumnElement[bool]) -> None:
    with database.read() as connection:
        if not connection.scalar(sa.select(sa.exists().where(which))):
            return
    with database.write() as connection:
        giving_up = staged_batches.update().where(which).values(abandoned=True)
        abandoned = connection.execute(giving_up.returning(staged_batches)).all()
    for batch in abandoned:
        some = sa.select(decisions.c.id).limit(STAGE)
        some = some.filter_by(
            portfolio=batch.portfolio, created_at=batch.created_at, batch=batch.id
        )
        while True:
            with database.write() as connection:
                delete = decisions.delete().where(decisions.c.id.in_(some))
                if not connection.execute(delete).rowcount:
                    connection.execute(staged_batches.delete().filter_by(id=batch.id))
                    break
            database.pause_for_other_writers()
