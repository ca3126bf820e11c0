"""Recorded answers, and the replies that an idempotency key stands for."""

import os
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, NamedTuple

import sqlalchemy as sa
from pydantic import JsonValue
from pydantic_core import from_json
from sqlalchemy.dialects import postgresql, sqlite

from obligor.db.bulk_insert import insert_rows
from obligor.db.parameters import in_parts
from obligor.db.tables import now
from obligor.service.decisions.tables import (
    decisions,
    erased_decisions,
    idempotency,
    staged_batches,
    uncounted,
)


class Decision(NamedTuple):
    id: str
    portfolio: int
    model: int
    frozen: bool
    reference: str | None
    actor: str
    created_at: datetime
    applicant: str
    answer: str
    """`applicant` and `answer` are JSON."""
    applied_on: date | None = None
    """The application date, if the caller gave one."""
    by_champion: bool = True

    @property
    def day(self) -> date:
        """The application date, which is by default the day of the decision."""
        return self.applied_on or self.created_at.date()


class Reply(NamedTuple):
    """What a request with an idempotency key was answered."""

    caller: str
    key: str
    portfolio: int
    fingerprint: str
    status: int
    body: str


ERASED = 410
"""The status of a reply that has lost answers to an erasure.

Its body is then empty, or is a batch's with null in their places.
"""


def new_ids(count: int) -> list[str]:
    """Version 7 UUIDs, rising. Their leading timestamp keeps inserts at one end of the index."""
    moment, noise = f"{time.time_ns() // 1_000_000:012x}", os.urandom(9 * count).hex()
    rests = sorted(noise[start : start + 18] for start in range(0, len(noise), 18))
    return [f"{moment[:8]}-{moment[8:]}-7{rest[:3]}-8{rest[3:6]}-{rest[6:]}" for rest in rests]


def insert(connection: sa.Connection, made: Sequence[Decision], batch: str | None = None) -> None:
    if made:
        fields = (*Decision._fields, "batch")
        insert_rows(connection, decisions, fields, [(*each, batch) for each in made])
        insert_rows(connection, uncounted, ("decision", "model"), [(d.id, d.model) for d in made])


def select_published(*names: str) -> sa.Select[*tuple[Any, ...]]:
    """Where every reading of decisions starts, so that none sees a batch that is only staged."""
    staged = sa.exists().where(staged_batches.c.id == decisions.c.batch)
    return sa.select(*(decisions.c[name] for name in names)).where(~staged)


def find(connection: sa.Connection, ids: Collection[str]) -> dict[str, Decision]:
    query = select_published(*Decision._fields)
    return {
        row[0]: Decision._make(row)
        for some in in_parts(ids)
        for row in connection.execute(query.where(decisions.c.id.in_(some))).all()
    }


def applicants_of(
    connection: sa.Connection, found: Collection[Decision]
) -> dict[str, dict[str, JsonValue]]:
    """By decision id, each applicant's values as they were sent."""
    return {each.id: from_json(each.applicant) for each in found}


def erased_among(connection: sa.Connection, ids: Collection[str]) -> set[str]:
    """Those of these decision ids that have been erased."""
    query = sa.select(erased_decisions.c.id)
    return {
        each
        for some in in_parts(ids)
        for each in connection.scalars(query.where(erased_decisions.c.id.in_(some)))
    }


@dataclass(frozen=True)
class Criteria:
    portfolio: int
    reference: str | None = None
    model: int | None = None
    start: datetime | None = None
    end: datetime | None = None
    """In UTC. `start` is included, and `end` is not."""


def page(
    connection: sa.Connection,
    criteria: Criteria,
    count: int,
    *,
    past: tuple[datetime, str] | None,
    newest_first: bool,
) -> list[Decision]:
    """In order of time and id, beyond `past`. A page costs the same however deep it lies."""
    moment, query = decisions.c.created_at, select_published(*Decision._fields)
    for name in ("portfolio", "reference", "model"):
        if (wanted := getattr(criteria, name)) is not None:
            query = query.where(decisions.c[name] == wanted)
    # SQLite takes one bound on each side from the index, so it is given only the nearer.
    start, end = criteria.start, criteria.end
    if past and newest_first and (end is None or past[0] < end):
        query, end = query.where(sa.tuple_(moment, decisions.c.id) < past), None
    elif past and not newest_first and (start is None or past[0] >= start):
        query, start = query.where(sa.tuple_(moment, decisions.c.id) > past), None
    if start:
        query = query.where(moment >= start)
    if end:
        query = query.where(moment < end)
    order = (each.desc() if newest_first else each.asc() for each in (moment, decisions.c.id))
    return list(map(Decision._make, connection.execute(query.order_by(*order).limit(count))))


def recent_applicants(connection: sa.Connection, portfolio: int, count: int) -> list[str]:
    query = select_published("applicant").where(decisions.c.portfolio == portfolio)
    return list(connection.scalars(query.order_by(decisions.c.created_at.desc()).limit(count)))


def earlier_reply(connection: sa.Connection, caller: str, key: str) -> Reply | None:
    query = sa.select(*(idempotency.c[name] for name in Reply._fields))
    row = connection.execute(
        query.where(idempotency.c.caller == caller, idempotency.c.key == key)
    ).first()
    return Reply._make(row) if row else None


def claim(connection: sa.Connection, reply: Reply, made: Sequence[Decision]) -> Reply | None:
    """Store `reply` under its key; or, if the key is taken, give the reply that took it.

    It is dated exactly as the decisions that it tells of, which is how an erasure finds it.
    """
    moment = made[0].created_at if made else now()
    dialect = sqlite if connection.dialect.name == "sqlite" else postgresql
    insert = dialect.insert(idempotency).values(**reply._asdict(), created_at=moment)
    if connection.execute(insert.on_conflict_do_nothing().returning(idempotency.c.key)).first():
        return None
    return earlier_reply(connection, reply.caller, reply.key)
