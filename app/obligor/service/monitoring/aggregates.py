"""The stored daily aggregates: for each model and application date, a vector of counts."""

from collections.abc import Callable, Collection, Mapping
from datetime import date
from typing import Literal, NamedTuple

import numpy as np
import sqlalchemy as sa

from obligor.arrays import Floats
from obligor.service.monitoring.tables import daily_aggregates

_columns = daily_aggregates.c

Kind = Literal["decisions", "strategy", "mature", "waiting", "undated", "withdrawn"]
"""All but the first two count outcomes. An undated loan matures by the date of its decision."""


class Series(NamedTuple):
    """One kind of a model's aggregates. Its what-if scores are counted apart from its traffic."""

    model: int
    kind: Kind
    what_if: bool

    @property
    def key(self) -> dict[str, int | str]:
        return {"model": self.model, "kind": _stored(self.kind, self.what_if)}


def _stored(kind: Kind, what_if: bool) -> str:
    return "what_if_" * what_if + kind


class AlreadyCountedError(Exception):
    """What was to be counted has meanwhile been counted by another process, or deleted."""


def lock(connection: sa.Connection, portfolio: int) -> None:
    """Take the portfolio's counting lock until commit. On SQLite, every writer is alone already."""
    if connection.dialect.name == "postgresql":
        key = int.from_bytes(b"tally") << 23 | portfolio
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(key)))


def add(
    connection: sa.Connection,
    series: Series,
    by_day: Mapping[date, Floats],
    combine: Callable[[Floats, Floats], Floats],
) -> None:
    """Combine each day's vector with the stored one, if any. The caller holds `lock`."""
    ours = daily_aggregates.delete().filter_by(**series.key)
    ours, merged = ours.where(_columns.day.in_(by_day)), dict(by_day)
    for day, counts in connection.execute(ours.returning(_columns.day, _columns.counts)).all():
        merged[day] = combine(np.frombuffer(counts, "<f8"), by_day[day])
    rows = [
        {**series.key, "day": day, "counts": counts.astype("<f8").tobytes()}
        for day, counts in merged.items()
    ]
    if rows:
        connection.execute(daily_aggregates.insert(), rows)


def days(
    connection: sa.Connection, models: Collection[int], start: date, end: date, *, what_if: bool
) -> list[date]:
    """The days on which these models have decisions, oldest first."""
    query = sa.select(_columns.day).filter_by(kind=_stored("decisions", what_if)).distinct()
    query = query.where(_columns.model.in_(models), _columns.day.between(start, end))
    return list(connection.scalars(query.order_by(_columns.day)))


def read(connection: sa.Connection, series: Series, start: date, end: date) -> dict[date, Floats]:
    query = sa.select(_columns.day, _columns.counts).filter_by(**series.key)
    rows = connection.execute(query.where(_columns.day.between(start, end))).all()
    return {day: np.frombuffer(counts, "<f8") for day, counts in rows}
