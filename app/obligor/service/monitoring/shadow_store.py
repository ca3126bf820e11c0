"""Shadow challengers, and what each made of the champion's decisions."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import date, datetime
from typing import NamedTuple

import sqlalchemy as sa

from obligor.db.tables import now
from obligor.service.monitoring.tables import outcomes, shadow_scores, shadows
from obligor.service.registry.tables import models

_scores = shadow_scores.c


@dataclass(frozen=True)
class Shadow:
    model: int
    actor: str
    since: datetime
    removed_at: datetime | None
    error: str | None
    """Why it cannot score at present."""


class Traffic(NamedTuple):
    decision: str
    day: date
    champion: int
    champion_score: int
    created_at: datetime


class Scored(NamedTuple):
    decision: str
    score: int | None
    fault: str | None


class Cell(NamedTuple):
    """Decisions that are alike in everything that a comparison looks at."""

    champion: int
    champion_score: int
    score: int
    bad: bool | None
    rows: int
    weight: float


def every(connection: sa.Connection, portfolio: int | None = None) -> list[Shadow]:
    """Oldest first, removed ones too."""
    query = sa.select(*(shadows.c[field.name] for field in fields(Shadow))).order_by(
        shadows.c.since
    )
    if portfolio is not None:
        query = query.join(models).where(models.c.portfolio == portfolio)
    return [Shadow(*row) for row in connection.execute(query)]


def start(connection: sa.Connection, model: int, actor: str) -> None:
    """One that was removed keeps its earlier scores. The caller holds the global lock."""
    values = {"actor": actor, "since": now(), "removed_at": None, "error": None}
    if not connection.execute(shadows.update().filter_by(model=model).values(values)).rowcount:
        connection.execute(shadows.insert().values(model=model, **values))


def stop(connection: sa.Connection, model: int) -> None:
    connection.execute(shadows.update().filter_by(model=model).values(removed_at=now(), error=None))


def report(connection: sa.Connection, model: int, error: str | None) -> None:
    running = shadows.update().filter_by(model=model, removed_at=None)
    connection.execute(running.where(shadows.c.error.is_distinct_from(error)).values(error=error))


def enqueue(connection: sa.Connection, portfolio: int, traffic: Sequence[Traffic]) -> None:
    """Make each decision due for the shadows that were running when it was made."""
    rows = [
        {
            "decision": each.decision,
            "shadow": shadow.model,
            "due": True,
            "day": each.day,
            "champion": each.champion,
            "champion_score": each.champion_score,
        }
        for shadow in every(connection, portfolio)
        if shadow.removed_at is None
        for each in traffic
        if each.created_at >= shadow.since and each.champion != shadow.model
    ]
    if rows:
        connection.execute(shadow_scores.insert(), rows)


def due(connection: sa.Connection, model: int, limit: int) -> list[str]:
    """Decisions' ids, oldest first."""
    query = sa.select(_scores.decision).filter_by(shadow=model, due=True)
    return list(connection.scalars(query.order_by(_scores.decision).limit(limit)))


def save(connection: sa.Connection, model: int, scored: Sequence[Scored]) -> None:
    update = shadow_scores.update().filter_by(shadow=model, decision=sa.bindparam("id"))
    rows = [{"id": each.decision, "score": each.score, "fault": each.fault} for each in scored]
    connection.execute(update.values(due=False), rows)


class Progress(NamedTuple):
    scored: int
    faults: dict[str, int]
    due: int


def progress(connection: sa.Connection, model: int) -> Progress:
    query = sa.select(sa.func.count()).select_from(shadow_scores).filter_by(shadow=model)
    done, waiting = (connection.execute(query.filter_by(due=d)).scalar_one() for d in (False, True))
    faulty = query.add_columns(_scores.fault).where(_scores.fault.is_not(None))
    found = sorted(connection.execute(faulty.group_by(_scores.fault)), reverse=True)
    faults = {fault: count for count, fault in found}
    return Progress(done - sum(faults.values()), faults, waiting)


def cells(
    connection: sa.Connection, model: int, start: date, end: date, *, mature_until: date
) -> list[Cell]:
    """`bad` is None where no outcome has matured."""
    old_enough = (outcomes.c.state == "undated") & (outcomes.c.day <= mature_until)
    matured = (outcomes.c.decision == _scores.decision) & (
        (outcomes.c.state == "mature") | old_enough
    )
    alike = _scores.champion, _scores.champion_score, _scores.score, outcomes.c.bad
    query = (
        sa.select(*alike, sa.func.count(), sa.func.coalesce(sa.func.sum(outcomes.c.weight), 0.0))
        .select_from(shadow_scores.outerjoin(outcomes, matured))
        .where(_scores.shadow == model, _scores.score.is_not(None), _scores.day.between(start, end))
        .group_by(*alike)
    )
    return list(map(Cell._make, connection.execute(query)))
