"""Proposals: changes that wait for a second person."""

import secrets
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Literal

import sqlalchemy as sa

from obligor.db.tables import now
from obligor.recipe.values import is_storable
from obligor.service.governance import audit
from obligor.service.registry.store import Portfolio
from obligor.service.registry.tables import portfolios, proposals

Status = Literal["pending", "approved", "rejected", "outdated"]


@dataclass(frozen=True, kw_only=True)
class Proposal:
    """A change that takes effect when another admin key approves it.

    `champion` is the one that it was proposed against. It is `outdated` once that has changed.
    """

    proposal_id: str = field(default_factory=lambda: f"prp_{secrets.token_hex(8)}")
    portfolio: str
    action: Literal["promote", "rollback", "two_person_off"]
    model: str | None = None
    model_id: str | None = None
    pinned: bool = False
    share: float | None = None
    force: bool = False
    champion: str | None = None
    comment: str | None
    proposed_by: str
    proposed_at: datetime = field(default_factory=now)
    status: Status = "pending"
    decided_by: str | None = None
    decided_at: datetime | None = None

    def next_step(self) -> str:
        return (
            f'"{self.portfolio}" needs two people, so this is only proposed. Another admin key '
            f"approves it with: POST /admin/proposals/{self.proposal_id}/approve"
        )


_SELECT = sa.select(
    proposals.c.id.label("proposal_id"),
    portfolios.c.name.label("portfolio"),
    *(column for column in proposals.c if column.name not in ("id", "portfolio")),
).join_from(proposals, portfolios)


def add(connection: sa.Connection, portfolio: Portfolio, new: Proposal) -> Proposal:
    """Store it with its event. A repeat of one that is pending gives that one."""
    for known in newest(connection, portfolio.name, "pending", None):
        if replace(known, proposal_id=new.proposal_id, proposed_at=new.proposed_at) == new:
            return known
    values = vars(new) | {"portfolio": portfolio.id}
    connection.execute(proposals.insert().values(id=values.pop("proposal_id"), **values))
    _record(connection, new, new.proposed_by, "proposal.create", new.comment)
    return new


def find(connection: sa.Connection, proposal_id: str) -> Proposal | None:
    query = _SELECT.where(proposals.c.id == proposal_id)
    row = connection.execute(query).first() if is_storable(proposal_id) else None
    return Proposal(**row._asdict()) if row else None


def newest(
    connection: sa.Connection, portfolio: str | None, status: Status | None, limit: int | None
) -> list[Proposal]:
    query = _SELECT.order_by(proposals.c.proposed_at.desc()).limit(limit)
    if portfolio is not None:
        query = query.where(portfolios.c.name == portfolio)
    if status is not None:
        query = query.where(proposals.c.status == status)
    return [Proposal(**row._asdict()) for row in connection.execute(query)]


def decide(
    connection: sa.Connection,
    proposal: Proposal,
    status: Literal["approved", "rejected"],
    actor: str,
    comment: str | None,
) -> Proposal:
    """Store the verdict with its event. The caller holds the global lock."""
    done = replace(proposal, status=status, decided_by=actor, decided_at=now())
    row = proposals.update().filter_by(id=proposal.proposal_id)
    connection.execute(row.values(status=status, decided_by=actor, decided_at=done.decided_at))
    action: audit.Action = "proposal.approve" if status == "approved" else "proposal.reject"
    _record(connection, done, actor, action, comment)
    return done


def outdate(connection: sa.Connection, portfolio: int, *, of_models: bool) -> None:
    """Close the pending proposals of models, or else those to switch approval off."""
    pending = proposals.update().filter_by(portfolio=portfolio, status="pending")
    kind = proposals.c.model.is_not(None) if of_models else proposals.c.model.is_(None)
    connection.execute(pending.where(kind).values(status="outdated", decided_at=now()))


def _record(
    connection: sa.Connection,
    proposal: Proposal,
    actor: str,
    action: audit.Action,
    comment: str | None,
) -> None:
    shown = "model", "model_id", "share", "champion", "proposed_by"
    details = {"change": proposal.action} | {name: getattr(proposal, name) for name in shown}
    where = proposal.portfolio, proposal.proposal_id
    audit.record(connection, actor, action, *where, comment=comment, **details)
