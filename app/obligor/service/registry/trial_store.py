"""Trials: periods in which a challenger answers a share of a portfolio's traffic."""

import hashlib
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from obligor.db.tables import now
from obligor.service.registry.tables import trials


@dataclass(frozen=True)
class Trial:
    """`champion` and `challenger` are the ids of versions. A new share starts a new trial."""

    id: int
    portfolio: int
    champion: int
    challenger: int
    pinned: bool
    share: float
    actor: str
    started_at: datetime
    ended_at: datetime | None


_RUNNING = sa.select(trials).where(trials.c.ended_at.is_(None))


def meets_challenger(reference: str | None, model_id: str, share: float) -> bool:
    """Whether the challenger with this `model_id` answers for `reference`.

    A larger share keeps all who met it under a smaller one, and another challenger draws anew.
    Replicas of two releases may serve side by side, so the draw must never change.
    """
    if reference is None:
        return share == 1
    draw = hashlib.sha256(f"{model_id} {reference}".encode()).digest()[:8]
    return int.from_bytes(draw) < share * 2**64


def running(connection: sa.Connection) -> dict[int, Trial]:
    """By portfolio."""
    rows = connection.execute(_RUNNING)
    return {row.portfolio: Trial(**row._asdict()) for row in rows}


def history(connection: sa.Connection, portfolio: int) -> list[Trial]:
    """Oldest first. Only the last can be running."""
    query = sa.select(trials).filter_by(portfolio=portfolio).order_by(trials.c.id)
    return [Trial(**row._asdict()) for row in connection.execute(query)]


def start(
    connection: sa.Connection,
    portfolio: int,
    *,
    champion: int,
    challenger: int,
    pinned: bool,
    share: float,
    actor: str,
) -> None:
    """In place of any that is running. The caller holds the global lock."""
    end(connection, portfolio)
    arms = {"champion": champion, "challenger": challenger, "pinned": pinned, "share": share}
    connection.execute(
        trials.insert().values(portfolio=portfolio, actor=actor, started_at=now(), **arms)
    )


def end(connection: sa.Connection, portfolio: int) -> None:
    unended = trials.update().filter_by(portfolio=portfolio, ended_at=None)
    connection.execute(unended.values(ended_at=now()))
