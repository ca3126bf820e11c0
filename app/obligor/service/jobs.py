"""Asking for a retraining job, and following it."""

from dataclasses import dataclass
from datetime import datetime

from obligor.documents import Document
from obligor.errors import ConflictError, Fault, InputError, NotFoundError, RecipeError
from obligor.families.registry import expand
from obligor.features.cells import is_storable
from obligor.service.core import Service
from obligor.store import jobs
from obligor.store.jobs import Job, Promote, Status


class JobResult(Document):
    models: tuple[str, ...] = ()
    promoted: str | None = None
    promotion: str | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class JobView:
    """`promoted` is the new champion, if there is one, and `promotion` says why or why not."""

    job_id: str
    portfolio: str
    status: Status
    progress: float
    step: str | None
    models: tuple[str, ...]
    promoted: str | None
    promotion: str | None
    warnings: tuple[str, ...]
    error: str | None
    created_at: datetime
    finished_at: datetime | None


def request_retrain(
    service: Service,
    name: str | None,
    families: list[str],
    *,
    promote: Promote,
    force: bool,
    actor: str,
) -> JobView:
    catalog = service.latest_catalog()
    portfolio = catalog.portfolio(name)
    try:
        families = expand(families)
    except RecipeError as error:
        raise InputError.of([Fault(("families",), "unknown_family", str(error))]) from None
    if not catalog.design_set(portfolio).size:
        raise ConflictError(f'The design set of "{portfolio.name}" is empty. Append loans first.')
    with service.database.write() as connection:
        job = jobs.enqueue(
            connection, portfolio.id, families, promote=promote, force=force, actor=actor
        )
    return _view(job, portfolio.name)


def follow(service: Service, job_id: str) -> JobView:
    if not is_storable(job_id):
        raise NotFoundError("There is no job with that id.")
    with service.database.read() as connection:
        job = jobs.get(connection, job_id)
    return _view(job, service.latest_catalog().portfolio_numbered(job.portfolio).name)


def _view(job: Job, portfolio: str) -> JobView:
    result = JobResult.model_validate_json(job.result or "{}")
    return JobView(
        job_id=job.id,
        portfolio=portfolio,
        status=job.status,
        progress=round(job.progress, 3),
        step=job.step,
        error=job.error,
        created_at=job.created_at,
        finished_at=job.finished_at,
        **dict(result),
    )
