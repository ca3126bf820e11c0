"""Monitoring's counts by model and day, and the queue of decisions that they have yet to take in.

A queue, since replicas and staged batches commit decisions in no order that a cursor could follow.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import date
from typing import Literal

import numpy as np
import sqlalchemy as sa

from obligor.arrays import Floats
from obligor.service.decisions.store import select_published
from obligor.service.decisions.tables import decisions, staged_batches, uncounted
from obligor.service.monitoring.tables import tallies

Kind = Literal["decisions", "mature", "waiting", "undated"]
"""All but the first are of outcomes. One whose record has no date matures by its decision's."""


class OvertakenError(Exception):
    """What was to be counted has meanwhile been counted by another process, or deleted."""


def lock(connection: sa.Connection, portfolio: int) -> None:
    """Until commit, nobody else counts for this portfolio. On SQLite, every writer is alone."""
    if connection.dialect.name == "postgresql":
        key = int.from_bytes(b"tally") << 23 | portfolio
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(key)))


def any_queued(connection: sa.Connection) -> bool:
    return bool(connection.scalar(sa.select(sa.exists().select_from(uncounted))))


def models_in_queue(connection: sa.Connection) -> set[int]:
    return set(connection.scalars(sa.select(uncounted.c.model).distinct()))


def queued(connection: sa.Connection, model: int, *, after: str, limit: int) -> list[str]:
    """Decisions' ids, oldest first. Some may be of a batch that is only staged."""
    query = sa.select(uncounted.c.decision).filter_by(model=model)
    query = query.where(uncounted.c.decision > after).order_by(uncounted.c.decision)
    return list(connection.scalars(query.limit(limit)))


def queue_length(connection: sa.Connection, models: Collection[int]) -> int:
    query = sa.select(sa.func.count()).where(uncounted.c.model.in_(models))
    if connection.scalar(sa.select(sa.exists().select_from(staged_batches))):
        published = select_published("id").where(decisions.c.id == uncounted.c.decision)
        query = query.where(published.exists())
    return connection.execute(query).scalar_one()


def predecessors(connection: sa.Connection, ids: Sequence[str]) -> dict[str, str]:
    """For each decision that has one, the id of its model's last decision on its reference."""
    earlier = decisions.alias("earlier")
    alike = (earlier.c[name] == decisions.c[name] for name in ("reference", "portfolio", "model"))
    last = sa.select(earlier.c.id).where(*alike, earlier.c.id < decisions.c.id)
    last = last.order_by(earlier.c.id.desc()).limit(1)
    pairs = sa.select(decisions.c.id, last.scalar_subquery()).where(decisions.c.id.in_(ids))
    return {each: before for each, before in connection.execute(pairs) if before} if ids else {}


def dequeue(connection: sa.Connection, ids: Sequence[str]) -> None:
    taken = connection.execute(uncounted.delete().where(uncounted.c.decision.in_(ids)))
    if taken.rowcount < len(ids):
        raise OvertakenError


def add(
    connection: sa.Connection,
    model: int,
    kind: Kind,
    by_day: Mapping[date, Floats],
    combine: Callable[[Floats, Floats], Floats],
) -> None:
    """Combine each day's vector with the stored one, if any. The caller holds `lock`."""
    ours = tallies.delete().filter_by(model=model, kind=kind).where(tallies.c.day.in_(by_day))
    merged = dict(by_day)
    for day, counts in connection.execute(ours.returning(tallies.c.day, tallies.c.counts)).all():
        merged[day] = combine(np.frombuffer(counts, "<f8"), by_day[day])
    rows = [
        {"model": model, "kind": kind, "day": day, "counts": counts.astype("<f8").tobytes()}
        for day, counts in merged.items()
    ]
    connection.execute(tallies.insert(), rows)


def days(connection: sa.Connection, models: Collection[int], start: date, end: date) -> list[date]:
    """Those with decisions, oldest first."""
    query = sa.select(tallies.c.day).filter_by(kind="decisions").distinct().order_by(tallies.c.day)
    query = query.where(tallies.c.model.in_(models), tallies.c.day.between(start, end))
    return list(connection.scalars(query))


def read(
    connection: sa.Connection, model: int, kind: Kind, start: date, end: date
) -> dict[date, Floats]:
    query = sa.select(tallies.c.day, tallies.c.counts).filter_by(model=model, kind=kind)
    rows = connection.execute(query.where(tallies.c.day.between(start, end))).all()
    return {day: np.frombuffer(counts, "<f8") for day, counts in rows}
