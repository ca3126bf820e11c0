"""Retraining jobs, and recalibration."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field, StrictBool

from obligor.api import examples
from obligor.api.guard import SMALL_BODY, GuardedRoute, caller_of, needs
from obligor.api.idempotency import REPLAYED, idempotent, keyed_request
from obligor.api.runtime import runtime_of
from obligor.service.jobs import jobs
from obligor.service.jobs.jobs import Jobs, JobView
from obligor.service.jobs.store import Promote, Status
from obligor.service.requests import Day, InPortfolio, Label
from obligor.service.training.recalibrated import Recalibrated

router = APIRouter(route_class=GuardedRoute, tags=["Administration"])


class RetrainRequest(InPortfolio):
    force: StrictBool = Field(
        False, description="Even if the model needs an input that recent requests have not carried."
    )
    families: Annotated[list[Label], Field(max_length=50)] | None = Field(
        None, description='By default the champion\'s; "all" trains each one.'
    )
    promote: Promote = Field("never", description="`always` promotes the first family named.")
    since: Day = Field(None, description="Train only on applications from this date on.")


class RecalibrateRequest(InPortfolio):
    model: Label | None = Field(None, description="By default the champion.")
    since: Day = Field(None, description="Count only applications from this date on.")


@router.post(
    "/admin/retrain", status_code=202, **idempotent(needs("admin", 404, 409, body=SMALL_BODY))
)
def retrain(
    request: Request, response: Response, body: Annotated[RetrainRequest, examples.RETRAIN]
) -> JobView:
    """Queue a job that trains new versions on the design set, by the champion's recipe."""
    service, actor = runtime_of(request).service, caller_of(request).actor
    job, is_retry = jobs.request_retrain(
        service,
        body.portfolio,
        body.families,
        promote=body.promote,
        force=body.force,
        actor=actor,
        since=body.since,
        keyed=keyed_request(request),
    )
    if is_retry:
        response.headers.update(REPLAYED)
    response.headers["Location"] = f"/admin/jobs/{job.job_id}"
    return job


@router.post("/admin/recalibrate", **needs("admin", 404, 409, body=SMALL_BODY))
def recalibrate(
    request: Request, body: Annotated[RecalibrateRequest, examples.RECALIBRATE]
) -> Recalibrated:
    """Add a version with the same ranking, and PDs that fit the outcomes since its training."""
    from obligor.service.training import recalibrate as use_case

    service, actor = runtime_of(request).service, caller_of(request).actor
    return use_case.recalibrate(service, body.portfolio, body.model, body.since, actor=actor)


@router.get("/admin/jobs", **needs("admin", 404))
def list_jobs(
    request: Request,
    portfolio: str | None = None,
    status: Status | None = None,
    limit: Annotated[int, Query(ge=1, le=1_000)] = 50,
) -> Jobs:
    """The newest jobs of every portfolio, or of one."""
    return jobs.listing(runtime_of(request).service, portfolio, status, limit)


@router.get("/admin/jobs/{id}", **needs("admin", 404))
def follow_job(request: Request, id: str) -> JobView:
    """A job's status and progress and, once it ends, its models or its error."""
    return jobs.follow(runtime_of(request).service, id)


@router.post("/admin/jobs/{id}/cancel", **needs("admin", 404, 409))
def cancel_job(request: Request, id: str) -> JobView:
    """End a job that is queued or running. From this answer on, it can store nothing."""
    return jobs.cancel(runtime_of(request).service, id, actor=caller_of(request).actor)
