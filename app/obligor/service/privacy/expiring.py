"""Deleting what is past its retention, in transactions short enough that scoring goes on."""

from collections.abc import Callable
from datetime import datetime, timedelta

import sqlalchemy as sa

from obligor.db.database import Database
from obligor.service.decisions import store as decision_store
from obligor.service.decisions.tables import decisions, idempotency
from obligor.service.design_set.tables import changes, removals, traces
from obligor.service.registry.tables import models

STAGE = 500
_LAG = timedelta(hours=1)
"""More than a decision can be dated after the end of the revision that it was made on."""


def count(connection: sa.Connection, portfolio: int, before: datetime) -> int:
    old = decision_store.select_published("id").where(_old(portfolio, before)).subquery()
    return connection.execute(sa.select(sa.func.count()).select_from(old)).scalar_one()


def _old(portfolio: int, before: datetime) -> sa.ColumnElement[bool]:
    return (decisions.c.portfolio == portfolio) & (decisions.c.created_at < before)


def delete_decisions(
    database: Database, portfolio: int, before: datetime, report: Callable[[int], None]
) -> int:
    """Oldest first, and each stage with the replies that tell of it."""
    some = decision_store.select_published("id", "created_at").where(_old(portfolio, before))
    some, deleted = some.order_by(decisions.c.created_at).limit(STAGE), 0
    while True:
        with database.write() as connection:
            if not (rows := connection.execute(some).all()):
                return deleted
            gone = decisions.delete().where(decisions.c.id.in_([row.id for row in rows]))
            deleted += connection.execute(gone).rowcount
            theirs = idempotency.c.created_at.in_({row.created_at for row in rows})
            connection.execute(idempotency.delete().where(theirs, _orphaned(portfolio)))
        report(deleted)
        database.give_way()


def delete_replies(database: Database, portfolio: int, before: datetime) -> None:
    """Those that tell of no stored decision: refusals, and what erasures have left."""
    key = sa.tuple_(idempotency.c.caller, idempotency.c.key)
    moment, reached = idempotency.c.created_at, None
    while True:
        query = sa.select(idempotency.c.caller, idempotency.c.key, moment)
        query = query.where(moment < before, _orphaned(portfolio)).order_by(moment).limit(STAGE)
        with database.read() as connection:
            rows = connection.execute(query.where(moment >= reached) if reached else query).all()
        if not rows:
            return
        reached = rows[-1].created_at
        with database.write() as connection:
            within = moment.between(rows[0].created_at, reached)
            connection.execute(idempotency.delete().where(within, key.in_([r[:2] for r in rows])))
        database.give_way()


def _orphaned(portfolio: int) -> sa.ColumnElement[bool]:
    """The portfolio's replies whose decisions, which are dated as they are, have all gone."""
    kept = sa.exists().where(
        decisions.c.portfolio == portfolio, decisions.c.created_at == idempotency.c.created_at
    )
    return (idempotency.c.portfolio == portfolio) & ~kept


def delete_traces(database: Database, before: datetime) -> None:
    """Those of loans that left the design set before the oldest decision that could need them."""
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
            if not connection.scalar(sa.select(_decided_before(model_id, left + _LAG)))
        ]
    for place in unneeded:
        with database.write() as connection:
            connection.execute(traces.delete().filter_by(**place))


def _decided_before(model_id: str, moment: datetime) -> sa.Exists:
    owners = sa.select(models.c.portfolio).filter_by(model_id=model_id)
    return sa.exists().where(decisions.c.portfolio.in_(owners), decisions.c.created_at < moment)
