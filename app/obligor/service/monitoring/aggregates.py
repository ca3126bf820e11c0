"""The stored daily aggregates: for each model and application date, a vector of counts."""

from collections.abc import Callable, Collection, Mapping
from datetime import date
from typing import Literal

import numpy as np
import sqlalchemy as sa

from obligor.arrays import Floats
from obligor.service.monitoring.tables import daily_aggregates

_columns = daily_aggregates.c

Kind = Literal["decisions", "strategy", "mature", "waiting", "undated"]
"""All but the first two count outcomes. An undated loan matures by the date of its decision."""


class AlreadyCountedError(Exception):
    """What was to be counted has meanwhile been counted by another process, or deleted."""


def lock(connection: sa.Connection, portfolio: int) -> None:
    """Take the portfolio's counting lock until commit. On SQLite, every writer is alone already."""
    if connection.dialect.name == "postgresql":
        key = int.from_bytes(b"tally") << 23 | portfolio
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(key)))


def add(
    connection: sa.Connection,
    model: int,
    kind: Kind,
    by_day: Mapping[date, Floats],
    combine: Callable[[Floats, Floats], Floats],
) -> None:
    """Combine each day's vector with the stored one, if any. The caller holds `lock`."""
    ours = daily_aggregates.delete().filter_by(model=model, kind=kind)
    ours, merged = ours.where(_columns.day.in_(by_day)), dict(by_day)
    for day, counts in connection.execute(ours.returning(_columns.day, _columns.counts)).all():
        merged[day] = combine(np.frombuffer(counts, "<f8"), by_day[day])
    rows = [
        {"model": model, "kind": kind, "day": day, "counts": counts.astype("<f8").tobytes()}
        for day, counts in merged.items()
    ]
    connection.execute(daily_aggregates.insert(), rows)


def days(connection: sa.Connection, models: Collection[int], start: date, end: date) -> list[date]:
    """The days on which these models have decisions, oldest first."""
    query = sa.select(_columns.day).filter_by(kind="decisions").distinct().order_by(_columns.day)
    query = query.where(_columns.model.in_(models), _columns.day.between(start, end))
    return list(connection.scalars(query))


def read(
    connection: sa.Connection, model: int, kind: Kind, start: date, end: date
) -> dict[date, Floats]:
    query = sa.select(_columns.day, _columns.counts).filter_by(model=model, kind=kind)
    rows = connection.execute(query.where(_columns.day.between(start, end))).all()
    return {day: np.frombuffer(counts, "<f8") for day, counts in rows}
