"""Promotion, rollback, and two-person approval."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field, StrictBool

from obligor.api import examples
from obligor.api.guard import SMALL_BODY, GuardedRoute, RouteOptions, caller_of, needs
from obligor.api.runtime import runtime_of
from obligor.service.registry import approval, promotion
from obligor.service.registry.approval import PortfolioSettings, Proposals
from obligor.service.registry.promotion import Outcome, PromoteRequest, RollbackRequest
from obligor.service.registry.proposal_store import Proposal, Status
from obligor.service.requests import Commented, InPortfolio, Label

router = APIRouter(route_class=GuardedRoute, tags=["Administration"])


class SettingsRequest(InPortfolio, Commented):
    two_person: StrictBool = Field(description="A new champion needs a second admin key.")


class ApproveRequest(Commented):
    model_id: Label | None = Field(None, description="The one that you reviewed; 409 if another.")


def _may_propose() -> RouteOptions:
    terms = needs("admin", 404, 409, body=SMALL_BODY)
    terms["responses"][202] = {"model": Proposal, "description": "It waits for a second person"}
    return terms


def _mark_proposed(response: Response, done: object) -> None:
    if isinstance(done, Proposal):
        response.status_code = 202
        response.headers["Location"] = f"/admin/proposals/{done.proposal_id}"


@router.post("/admin/promote", **_may_propose())
def promote(
    request: Request, response: Response, body: Annotated[PromoteRequest, examples.PROMOTE]
) -> Outcome:
    """Load and verify a model, then make it the champion of every worker and replica."""
    done = promotion.promote(runtime_of(request).service, body, caller_of(request).actor)
    _mark_proposed(response, done)
    return done


@router.post("/admin/rollback", **_may_propose())
def roll_back(
    request: Request, response: Response, body: Annotated[RollbackRequest, examples.ROLLBACK]
) -> Outcome:
    """End the trial, or else undo the last promotion. Each further rollback goes one more back."""
    done = promotion.roll_back(runtime_of(request).service, body, caller_of(request).actor)
    _mark_proposed(response, done)
    return done


@router.post("/admin/portfolios", **_may_propose())
def set_portfolio(
    request: Request, response: Response, body: Annotated[SettingsRequest, examples.SETTINGS]
) -> PortfolioSettings | Proposal:
    """Switch two-person approval on, or propose to switch it off."""
    service, actor = runtime_of(request).service, caller_of(request).actor
    done = approval.set_two_person(
        service, body.portfolio, body.two_person, comment=body.comment, actor=actor
    )
    _mark_proposed(response, done)
    return done


@router.get("/admin/proposals", **needs("admin", 404))
def list_proposals(
    request: Request,
    portfolio: str | None = None,
    status: Status | None = None,
    limit: Annotated[int, Query(ge=1, le=1_000)] = 50,
) -> Proposals:
    """The newest proposals of every portfolio, or of one."""
    return approval.listing(runtime_of(request).service, portfolio, status, limit)


@router.get("/admin/proposals/{id}", **needs("admin", 404))
def show_proposal(request: Request, id: str) -> Proposal:
    """What was proposed, by whom, and what became of it."""
    return approval.find(runtime_of(request).service, id)


@router.post("/admin/proposals/{id}/approve", **needs("admin", 404, 409, body=SMALL_BODY))
def approve(request: Request, id: str, body: ApproveRequest) -> Proposal:
    """Make the change, as a second person; 409 if the champion has changed since."""
    service, caller = runtime_of(request).service, caller_of(request)
    return approval.approve(service, id, caller, model_id=body.model_id, comment=body.comment)


@router.post("/admin/proposals/{id}/reject", **needs("admin", 404, 409, body=SMALL_BODY))
def reject(request: Request, id: str, body: Commented) -> Proposal:
    """Turn a proposal down, or withdraw your own."""
    service, actor = runtime_of(request).service, caller_of(request).actor
    return approval.reject(service, id, comment=body.comment, actor=actor)
