"""Asking for a retraining job, following it, and cancelling it."""

import uuid
from dataclasses import dataclass
from datetime import date, datetime

from obligor.documents import Document
from obligor.errors import ConflictError, Fault, InputError, RecipeError
from obligor.families.registry import expand
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.decisions.idempotency import KeyedRequest, key_reused
from obligor.service.governance import audit
from obligor.service.jobs import store
from obligor.service.jobs.store import Job, Promote, Status
from obligor.service.registry import store as registry_store


class JobResult(Document):
    models: tuple[str, ...] = ()
    promoted: str | None = None
    promotion: str | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class JobView:
    """A retraining job, as the API gives it.

    `promoted` is the new champion, if there is one, and `promotion` says why or why not.
    """

    job_id: str
    portfolio: str
    families: tuple[str, ...]
    since: date | None
    promote: Promote
    status: Status
    attempts: int
    progress: float
    step: str | None
    models: tuple[str, ...]
    promoted: str | None
    promotion: str | None
    warnings: tuple[str, ...]
    error: str | None
    actor: str
    created_at: datetime
    finished_at: datetime | None


def request_retrain(
    service: Service,
    name: str | None,
    families: list[str] | None,
    *,
    promote: Promote,
    force: bool,
    actor: str,
    since: date | None = None,
    keyed: KeyedRequest | None = None,
) -> tuple[JobView, bool]:
    """The job, and whether it had been queued already. An idempotency key makes its id."""
    catalog = service.latest_catalog()
    portfolio = catalog.portfolio(name)
    try:
        families = expand(families or [])
    except RecipeError as error:
        raise InputError.of([Fault(("families",), "unknown_family", str(error))]) from None
    if not catalog.design_set(portfolio).size:
        raise ConflictError(f'The design set of "{portfolio.name}" is empty. Append loans first.')
    job_id = str(uuid.UUID(bytes=keyed.digests[0], version=4)) if keyed else None
    # Under the catalog's lock, retries that arrive together take turns.
    with service.changing_catalog() as (connection, _):
        if job_id and (job := store.find(connection, job_id)):
            first = job.portfolio, job.families.split(), job.promote, job.force, job.since
            if first != (portfolio.id, families, promote, force, since):
                raise key_reused()
            return _view(job, portfolio.name), True
        job = store.enqueue(
            connection,
            portfolio.id,
            families,
            promote=promote,
            force=force,
            actor=actor,
            since=since,
            job_id=job_id,
        )
        asked = {"families": families, "promote": promote, "force": force, "since": since}
        audit.record(connection, actor, "job.queue", portfolio.name, job.id, comment=None, **asked)
    return _view(job, portfolio.name), False


def follow(service: Service, job_id: str) -> JobView:
    with service.database.read() as connection:
        job = store.get(connection, job_id)
    return _view(job, service.latest_catalog().portfolio_numbered(job.portfolio).name)


def cancel(service: Service, job_id: str, *, actor: str) -> JobView:
    with service.database.write() as connection:
        job = store.get(connection, job_id)
        if store.cancel(connection, job):
            name = registry_store.name_of(connection, job.portfolio)
            audit.record(connection, actor, "job.cancel", name, job.id)
    return follow(service, job_id)


@dataclass(frozen=True)
class Jobs:
    """Retraining jobs, newest first. `total` counts those past the limit too."""

    jobs: list[JobView]
    total: int


def listing(service: Service, name: str | None, status: Status | None, limit: int) -> Jobs:
    """The newest jobs of one portfolio, or of all."""
    with service.database.read() as connection:
        catalog = Catalog.read(connection)
        number = None if name is None else catalog.portfolio(name).id
        found = store.newest(connection, number, status, limit)
        counts = store.counts(connection, number)
    views = [_view(job, catalog.portfolio_numbered(job.portfolio).name) for job in found]
    return Jobs(views, counts[status] if status else sum(counts.values()))


def _view(job: Job, portfolio: str) -> JobView:
    result = JobResult.model_validate_json(job.result or "{}")
    return JobView(
        job_id=job.id,
        portfolio=portfolio,
        families=tuple(job.families.split()),
        since=job.since,
        promote=job.promote,
        status=job.status,
        attempts=job.attempts,
        actor=job.actor,
        progress=round(job.progress, 3),
        step=job.step,
        error=job.error,
        created_at=job.created_at,
        finished_at=job.finished_at,
        **dict(result),
    )
