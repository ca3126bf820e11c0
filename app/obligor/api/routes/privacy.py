"""Erasure and retention."""

from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Request
from pydantic import Field, StrictBool, StrictInt

from obligor.api import examples
from obligor.api.guard import SMALL_BODY, GuardedRoute, caller_of, needs
from obligor.api.runtime import runtime_of
from obligor.service.privacy import erasure, retention
from obligor.service.privacy.erasure import Erasure
from obligor.service.privacy.retention import RetentionResult
from obligor.service.requests import InPortfolio, Label, LoanId

router = APIRouter(route_class=GuardedRoute, tags=["Housekeeping"])

DryRun = Annotated[StrictBool, Field(description="Only say what would go.")]


class EraseRequest(InPortfolio):
    reference: LoanId | None = Field(None, description="A decision's reference, or a loan's id.")
    decision_id: Label | None = None
    dry_run: DryRun = False


class RetentionRequest(InPortfolio):
    days: Annotated[StrictInt, Field(ge=1, le=retention.MAX_DAYS)] | None = Field(
        None, description="Keep the decisions of this many days."
    )
    before: Label | None = Field(None, description="Or keep those from this date or time on.")
    dry_run: DryRun = False


@router.post("/admin/erase", **needs("admin", 404, body=SMALL_BODY))
def erase(request: Request, body: Annotated[EraseRequest, examples.ERASE]) -> Erasure:
    """Erase a borrower's decisions and loans, and list the artifacts that need retraining."""
    service, actor = runtime_of(request).service, caller_of(request).actor
    reference = None if body.reference is None else str(body.reference)
    done = erasure.erase(
        service, body.portfolio, reference, body.decision_id, dry_run=body.dry_run, actor=actor
    )
    bound = caller_of(request).portfolio
    return replace(done, artifacts=[a for a in done.artifacts if bound in (None, a.portfolio)])


@router.post("/admin/retention", **needs("admin", 404, body=SMALL_BODY))
def expire(
    request: Request, body: Annotated[RetentionRequest, examples.RETENTION]
) -> RetentionResult:
    """Delete a portfolio's older decisions. Its design set and its monitoring counts stay."""
    service, actor = runtime_of(request).service, caller_of(request).actor
    return retention.expire(
        service,
        body.portfolio,
        days=body.days,
        before=body.before,
        dry_run=body.dry_run,
        actor=actor,
    )
