"""The queue through which recorded decisions reach monitoring."""

from collections.abc import Collection, Sequence

import sqlalchemy as sa

from obligor.db.statements import Select, among
from obligor.service.decisions.store import select_published
from obligor.service.decisions.tables import decisions, staged_batches, uncounted


def models(connection: sa.Connection) -> set[int]:
    """The model versions that have decisions in the queue."""
    return set(connection.scalars(sa.select(uncounted.c.model).distinct()))


def is_empty(connection: sa.Connection) -> bool:
    return not connection.scalar(sa.select(sa.exists().select_from(uncounted)))


def select_oldest(model: int, *, after: str, limit: int) -> Select:
    """Decision ids, oldest first. Some may belong to a batch that is only staged."""
    query = sa.select(uncounted.c.decision).filter_by(model=model)
    query = query.where(uncounted.c.decision > after).order_by(uncounted.c.decision)
    return query.limit(limit)


def length(connection: sa.Connection, of_models: Collection[int]) -> int:
    query = sa.select(sa.func.count()).where(uncounted.c.model.in_(of_models))
    if connection.scalar(sa.select(sa.exists().select_from(staged_batches))):
        published = select_published("id").where(decisions.c.id == uncounted.c.decision)
        query = query.where(published.exists())
    return connection.execute(query).scalar_one()


def remove(connection: sa.Connection, ids: Sequence[str]) -> bool:
    """Gives False if some had already gone: another process counted them, or they were erased."""
    removed = connection.execute(uncounted.delete().where(among(uncounted.c.decision, ids)))
    return removed.rowcount == len(ids)


def drop(connection: sa.Connection, model: int) -> None:
    """Give up counting the decisions of a model that has been deleted."""
    connection.execute(uncounted.delete().filter_by(model=model))
