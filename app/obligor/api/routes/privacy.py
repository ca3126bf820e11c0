"""Erasure, retention, and deleting a model version."""

from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Request
from pydantic import Field, StrictBool, StrictInt

from obligor.api import examples
from obligor.api.guard import LARGE_BODY, SMALL_BODY, GuardedRoute, caller_of, needs
from obligor.api.runtime import runtime_of
from obligor.service.privacy import erasure, erasure_list, retention
from obligor.service.privacy.erasure import Erasure
from obligor.service.privacy.erasure_list import ErasureList, Reapplied
from obligor.service.privacy.retention import RetentionResult
from obligor.service.registry import deletion
from obligor.service.registry.deletion import DeletedVersion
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


@router.get("/admin/erasures", **needs("admin"))
def export_erasures(request: Request) -> ErasureList:
    """All that has been erased, with no personal data in the clear. Keep it beside your backups."""
    return erasure_list.export(runtime_of(request).service, actor=caller_of(request).actor)


@router.post("/admin/erasures", **needs("admin", body=LARGE_BODY))
def apply_erasures(
    request: Request, body: Annotated[ErasureList, examples.ERASURES], dry_run: bool = False
) -> Reapplied:
    """After restoring an older backup, erase again whatever of an exported list is held."""
    service, actor = runtime_of(request).service, caller_of(request).actor
    return erasure_list.apply(service, body, dry_run=dry_run, actor=actor)


@router.delete("/admin/models/{ref}", **needs("admin", 404, 409))
def delete_model(
    request: Request,
    ref: Annotated[str, examples.REF],
    portfolio: str | None = None,
    force: bool = False,
    dry_run: bool = False,
) -> DeletedVersion:
    """Delete the artifact of `family:version` for good, with any loans that it embeds.

    A model in use gives 409. So does one whose decisions would no longer replay, without `force`.
    """
    service, actor = runtime_of(request).service, caller_of(request).actor
    return deletion.delete(service, portfolio, ref, force=force, dry_run=dry_run, actor=actor)
