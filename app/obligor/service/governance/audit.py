"""The audit log: who changed or exported what, when and why. Events are only ever added.

An event outlives an erasure, so it holds no applicant's values, no loan's id, no reference and no
override's comment. Counts and decision ids stand for them.
"""

import secrets
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

import sqlalchemy as sa
from pydantic import JsonValue
from pydantic_core import from_json, to_json

from obligor.db.database import Database
from obligor.db.tables import now
from obligor.service.governance.tables import audit_events

Action = Literal[
    "model.train",
    "model.import",
    "model.revise",
    "model.recalibrate",
    "model.delete",
    "model.export",
    "champion.promote",
    "champion.rollback",
    "proposal.create",
    "proposal.approve",
    "proposal.reject",
    "portfolio.set",
    "shadow.add",
    "shadow.remove",
    "job.queue",
    "job.cancel",
    "key.create",
    "key.revoke",
    "design_set.replace",
    "design_set.append",
    "design_set.withdraw",
    "design_set.admit",
    "design_set.export",
    "decision.override",
    "decision.export",
    "privacy.erase",
    "privacy.retention",
    "privacy.export",
    "privacy.import",
    "database.backup",
    "database.restore",
    "database.compact",
]

COMMENT: ContextVar[str | None] = ContextVar("comment", default=None)
"""Why, for each event of this request or command that has no comment of its own."""


@dataclass(frozen=True)
class Event:
    """`subject` names what was changed, such as a model, a key or a decision. `comment` is why."""

    id: str
    at: datetime
    actor: str
    action: Action
    portfolio: str | None
    subject: str | None
    comment: str | None
    details: dict[str, JsonValue]


def record(
    connection: sa.Connection,
    actor: str,
    action: Action,
    portfolio: str | None = None,
    subject: str | None = None,
    /,
    *,
    comment: str | None = None,
    **details: object,
) -> None:
    """Add an event in the transaction that makes the change. `portfolio` is a name."""
    # A serial number would collide when a backup's events join those of a new installation.
    at = now()
    event_id = f"evt_{at:%Y%m%d%H%M%S%f}{secrets.token_hex(4)}"
    event = Event(event_id, at, actor, action, portfolio, subject, comment or COMMENT.get(), {})
    values = vars(event) | {"details": to_json(details).decode()}
    connection.execute(audit_events.insert().values(values))


def record_export(
    database: Database,
    actor: str,
    action: Action,
    portfolio: str | None = None,
    subject: str | None = None,
    /,
    **details: object,
) -> None:
    """Commit an event by itself. Call it before any of the data leaves."""
    with database.write() as connection:
        record(connection, actor, action, portfolio, subject, comment=None, **details)


@dataclass(frozen=True)
class Criteria:
    """Each field that is not None narrows the search. `start` is included and `end` is not."""

    portfolio: str | None = None
    actor: str | None = None
    """Any part of the actor, such as a key's name or its id."""
    actions: tuple[Action, ...] | None = None
    start: datetime | None = None
    end: datetime | None = None


def find(
    connection: sa.Connection, criteria: Criteria, count: int, before: str | None = None
) -> list[Event]:
    """The newest `count` events that match and are older than the event `before`."""
    query = _matching(criteria).order_by(audit_events.c.id.desc()).limit(count)
    if before is not None:
        query = query.where(audit_events.c.id < before)
    rows = connection.execute(query)
    return [Event(**row._asdict() | {"details": from_json(row.details)}) for row in rows]


def total(connection: sa.Connection, criteria: Criteria) -> int:
    query = sa.select(sa.func.count()).select_from(_matching(criteria).subquery())
    return connection.execute(query).scalar_one()


def _matching(criteria: Criteria) -> sa.Select[*tuple[Any, ...]]:
    columns, query = audit_events.c, sa.select(audit_events)
    if criteria.portfolio is not None:
        query = query.where(columns.portfolio == criteria.portfolio)
    if criteria.actor is not None:
        query = query.where(columns.actor.icontains(criteria.actor, autoescape=True))
    if criteria.actions is not None:
        query = query.where(columns.action.in_(criteria.actions))
    if criteria.start:
        query = query.where(columns.at >= criteria.start)
    if criteria.end:
        query = query.where(columns.at < criteria.end)
    return query
