"""Shadow challengers, and what each made of the champion's decisions."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from obligor.db.statements import insert_unless_present
from obligor.db.tables import now
from obligor.service.decisions.store import DecisionRecord
from obligor.service.monitoring.tables import shadow_decisions, shadows

_scores = shadow_decisions.c


@dataclass(frozen=True)
class Shadow:
    model: int
    actor: str
    since: datetime
    removed_at: datetime | None
    error: str | None
    """Why it cannot score at present."""


class ShadowScore(NamedTuple):
    """What a shadow made of one decision: a score and whether it approves, or why it has none."""

    decision: str
    score: int | None = None
    approved: bool | None = None
    fault: str | None = None


def every(connection: sa.Connection, models: Collection[int] | None = None) -> list[Shadow]:
    """The shadows among these model versions, or all. Oldest first, and removed ones too."""
    query = sa.select(*(shadows.c[field.name] for field in fields(Shadow)))
    if models is not None:
        query = query.where(shadows.c.model.in_(models))
    return [Shadow(*row) for row in connection.execute(query.order_by(shadows.c.since))]


def start(connection: sa.Connection, model: int, actor: str) -> None:
    """Start a shadow. One that was removed keeps its scores. The caller holds the global lock."""
    values = {"actor": actor, "since": now(), "removed_at": None, "error": None}
    if not connection.execute(shadows.update().filter_by(model=model).values(values)).rowcount:
        connection.execute(shadows.insert().values(model=model, **values))


def stop(connection: sa.Connection, model: int) -> None:
    running = shadows.update().filter_by(model=model, removed_at=None)
    connection.execute(running.values(removed_at=now(), error=None))


def set_error(connection: sa.Connection, model: int, error: str | None) -> None:
    running = shadows.update().filter_by(model=model, removed_at=None)
    connection.execute(running.where(shadows.c.error.is_distinct_from(error)).values(error=error))


def enqueue(
    connection: sa.Connection, models: Collection[int], made: Sequence[DecisionRecord]
) -> None:
    """Make each champion's decision due for the shadows among `models` that were then running."""
    rows = [
        {
            "decision": each.id,
            "shadow": shadow.model,
            "due": True,
            "day": each.day,
            "champion": each.model,
            "champion_score": each.score,
            "champion_approved": each.decision == "approve",
            "amount": each.amount,
        }
        for shadow in every(connection, models)
        if shadow.removed_at is None
        for each in made
        if each.by_champion and each.created_at >= shadow.since and each.model != shadow.model
    ]
    if rows:
        connection.execute(insert_unless_present(connection, shadow_decisions), rows)


def due(connection: sa.Connection, model: int, limit: int) -> list[str]:
    """The ids of the decisions that the shadow has yet to score, oldest first."""
    query = sa.select(_scores.decision).filter_by(shadow=model, due=True)
    return list(connection.scalars(query.order_by(_scores.decision).limit(limit)))


def save(connection: sa.Connection, model: int, scored: Sequence[ShadowScore]) -> None:
    update = shadow_decisions.update().filter_by(shadow=model, decision=sa.bindparam("id"))
    rows = [dict(zip(("id", *ShadowScore._fields[1:]), each, strict=True)) for each in scored]
    connection.execute(update.values(due=False), rows)


def counts(connection: sa.Connection, model: int) -> tuple[int, dict[str, int], int]:
    """The decisions that a shadow has scored, has refused for each reason, and has still due."""
    query = sa.select(sa.func.count()).select_from(shadow_decisions).filter_by(shadow=model)
    done, waiting = (connection.execute(query.filter_by(due=d)).scalar_one() for d in (False, True))
    faulty = query.add_columns(_scores.fault).where(_scores.fault.is_not(None))
    found = sorted(connection.execute(faulty.group_by(_scores.fault)), reverse=True)
    faults = {fault: count for count, fault in found}
    return done - sum(faults.values()), faults, waiting
