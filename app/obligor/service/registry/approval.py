"""Two-person approval: switching it on and off, and deciding on proposals."""

from dataclasses import dataclass

import sqlalchemy as sa

from obligor.errors import ConflictError, NotFoundError
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.governance import access, audit
from obligor.service.governance.access import Caller
from obligor.service.registry import promotion, proposal_store, store
from obligor.service.registry.promotion import Change
from obligor.service.registry.proposal_store import Proposal, Status
from obligor.service.registry.store import Portfolio

UNKNOWN = "There is no proposal with that id."


@dataclass(frozen=True)
class PortfolioSettings:
    portfolio: str
    two_person: bool


@dataclass(frozen=True)
class Proposals:
    """Newest first."""

    proposals: list[Proposal]


def set_two_person(
    service: Service, name: str | None, wanted: bool, *, comment: str | None, actor: str
) -> PortfolioSettings | Proposal:
    """One person switches it on. Switching it off takes two."""
    with service.changing_catalog() as (connection, catalog):
        portfolio = catalog.portfolio(name)
        if portfolio.two_person and not wanted:
            proposal = Proposal(
                portfolio=portfolio.name,
                action="two_person_off",
                comment=comment,
                proposed_by=actor,
            )
            return proposal_store.add(connection, portfolio, proposal)
        if wanted and not portfolio.two_person:
            _switch(connection, portfolio, actor, comment, approved_by=None)
    return PortfolioSettings(portfolio.name, wanted)


def _switch(
    connection: sa.Connection,
    portfolio: Portfolio,
    actor: str,
    comment: str | None,
    approved_by: str | None,
) -> None:
    wanted = not portfolio.two_person
    store.set_two_person(connection, portfolio.id, wanted)
    proposal_store.outdate(connection, portfolio.id, of_models=False)
    details = {"two_person": wanted, "approved_by": approved_by}
    audit.record(connection, actor, "portfolio.set", portfolio.name, comment=comment, **details)


def listing(service: Service, name: str | None, status: Status | None, limit: int) -> Proposals:
    """Of one portfolio, or of all."""
    with service.database.read() as connection:
        name = None if name is None else Catalog.read(connection).portfolio(name).name
        return Proposals(proposal_store.newest(connection, name, status, limit))


def find(service: Service, proposal_id: str) -> Proposal:
    with service.database.read() as connection:
        return _get(connection, proposal_id)


def approve(
    service: Service, proposal_id: str, caller: Caller, *, model_id: str | None, comment: str | None
) -> Proposal:
    """Make the proposed change, if `caller` is a second person and its premises still hold.

    `model_id` is that of the model which the caller has reviewed, if they say.
    """
    proposal = _pending(find(service, proposal_id))
    if model_id not in (None, proposal.model_id):
        raise ConflictError(
            f"The proposal is for {proposal.model_id or 'no model'}, and not for that model_id."
        )
    change = _change_of(service, proposal, caller.actor)
    with service.changing_catalog() as (connection, catalog):
        proposal = _pending(_get(connection, proposal_id))
        access.check_second_person(catalog, proposal.proposed_by, caller)
        done = proposal_store.decide(connection, proposal, "approved", caller.actor, comment)
        if change:
            promotion.set_champion(connection, change)
        else:
            portfolio = catalog.portfolio(proposal.portfolio)
            _switch(connection, portfolio, proposal.proposed_by, proposal.comment, caller.actor)
    return done


def reject(service: Service, proposal_id: str, *, comment: str | None, actor: str) -> Proposal:
    """Anyone may, the proposer included."""
    with service.changing_catalog() as (connection, _):
        proposal = _pending(_get(connection, proposal_id))
        return proposal_store.decide(connection, proposal, "rejected", actor, comment)


def _change_of(service: Service, proposal: Proposal, approver: str) -> Change | None:
    if proposal.action == "two_person_off":
        return None
    catalog, proposed = service.latest_catalog(), (proposal.model, proposal.model_id)
    versions = catalog.versions_of(catalog.portfolio(proposal.portfolio))
    version = next((each for each in versions if (each.ref, each.model_id) == proposed), None)
    model = promotion.verified(service, version) if version else None
    if not version or not model or model.model_id != proposal.model_id:
        raise ConflictError(f"{proposal.model} is no longer the model that was proposed.")
    return Change(
        version,
        model,
        proposal.proposed_by,
        proposal.action,
        pin=proposal.pinned,
        share=proposal.share,
        force=proposal.force,
        comment=proposal.comment,
        approved_by=approver,
    )


def _get(connection: sa.Connection, proposal_id: str) -> Proposal:
    if found := proposal_store.find(connection, proposal_id):
        return found
    raise NotFoundError(UNKNOWN)


def _pending(proposal: Proposal) -> Proposal:
    if proposal.status == "outdated":
        what = "champion" if proposal.model else "setting"
        raise ConflictError(f"The {what} has changed since this was proposed. Propose it again.")
    if proposal.status != "pending":
        raise ConflictError(
            f"The proposal was already {proposal.status}, by {proposal.decided_by}."
        )
    return proposal
