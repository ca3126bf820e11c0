"""The queue of retraining jobs. A worker holds a job by a lease, which it must keep renewing."""

import uuid
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Literal, get_args

import sqlalchemy as sa

from obligor.db.tables import now
from obligor.errors import ConflictError, NotFoundError, UnavailableError
from obligor.recipe.values import is_storable
from obligor.service.jobs.tables import jobs

LEASE = timedelta(seconds=30)
MAX_ATTEMPTS = 3
UNKNOWN = "There is no job with that id."
MAX_QUEUED = 20

Promote = Literal["never", "if-better", "always"]
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class LeaseLostError(Exception):
    """The job was cancelled, or another worker has taken it over. This one must store nothing."""


@dataclass(frozen=True)
class Job:
    id: str
    portfolio: int
    families: str
    """Separated by spaces; empty for the champion's."""
    promote: Promote
    force: bool
    status: Status
    progress: float
    step: str | None
    result: str | None
    error: str | None
    attempts: int
    leased_until: datetime | None
    actor: str
    created_at: datetime
    finished_at: datetime | None
    since: date | None


def enqueue(
    connection: sa.Connection,
    portfolio: int,
    families: list[str],
    *,
    promote: Promote,
    force: bool,
    actor: str,
    since: date | None = None,
    job_id: str | None = None,
) -> Job:
    queued = sa.select(sa.func.count()).where(jobs.c.status == "queued")
    if connection.execute(queued).scalar_one() >= MAX_QUEUED:
        raise UnavailableError(f"{MAX_QUEUED} jobs are waiting already. Is a worker running?")
    insert = jobs.insert().values(
        id=job_id or str(uuid.uuid4()),
        portfolio=portfolio,
        families=" ".join(families),
        promote=promote,
        force=force,
        since=since,
        status="queued",
        progress=0.0,
        attempts=0,
        actor=actor,
        created_at=now(),
    )
    return Job(**connection.execute(insert.returning(jobs)).one()._asdict())


def get(connection: sa.Connection, job_id: str) -> Job:
    if job := find(connection, job_id):
        return job
    raise NotFoundError(UNKNOWN)


def find(connection: sa.Connection, job_id: str) -> Job | None:
    query = sa.select(jobs).where(jobs.c.id == job_id)
    row = connection.execute(query).first() if is_storable(job_id) else None
    return Job(**row._asdict()) if row else None


def newest(
    connection: sa.Connection, portfolio: int | None, status: Status | None, count: int
) -> list[Job]:
    query = sa.select(jobs).order_by(jobs.c.created_at.desc()).limit(count)
    if portfolio is not None:
        query = query.where(jobs.c.portfolio == portfolio)
    if status is not None:
        query = query.where(jobs.c.status == status)
    return [Job(**row._asdict()) for row in connection.execute(query)]


def counts(connection: sa.Connection, portfolio: int | None = None) -> dict[str, int]:
    """The number of jobs that have each status."""
    query = sa.select(jobs.c.status, sa.func.count()).group_by(jobs.c.status)
    if portfolio is not None:
        query = query.where(jobs.c.portfolio == portfolio)
    return dict.fromkeys(get_args(Status), 0) | dict(connection.execute(query).all())


def cancel(connection: sa.Connection, job: Job) -> bool:
    """Cancel a job. Its worker loses the lease once this commits. A repeat gives False."""
    unfinished = (jobs.c.id == job.id) & jobs.c.status.in_(("queued", "running"))
    ending = {"status": "cancelled", "step": None, "leased_until": None, "finished_at": now()}
    changed = connection.execute(jobs.update().where(unfinished).values(ending)).rowcount
    if (status := get(connection, job.id).status) != "cancelled":
        raise ConflictError(f"The job has already {status}, so it cannot be cancelled.")
    return bool(changed)


def _claimable() -> sa.ColumnElement[bool]:
    abandoned = (jobs.c.status == "running") & (jobs.c.leased_until < now())
    return (jobs.c.status == "queued") | abandoned


def any_claimable(connection: sa.Connection) -> bool:
    return bool(connection.scalar(sa.select(sa.exists().where(_claimable()))))


def claim(connection: sa.Connection) -> Job | None:
    """The oldest job that is queued or whose worker has gone silent, now leased to the caller."""
    query = sa.select(jobs).where(_claimable()).order_by(jobs.c.created_at).limit(1)
    row = connection.execute(query.with_for_update(skip_locked=True)).first()
    if row is None:
        return None
    job = Job(**row._asdict())
    if job.attempts >= MAX_ATTEMPTS:
        error = (
            f"{job.attempts} workers in turn died on this job. Check that they have enough memory."
        )
        finish(connection, job, result=None, error=error)
        return None
    return _update(
        connection, job, status="running", attempts=job.attempts + 1, leased_until=now() + LEASE
    )


def renew(connection: sa.Connection, job: Job, progress: float, step: str) -> None:
    _update(connection, job, progress=progress, step=step, leased_until=now() + LEASE)


def release(connection: sa.Connection, job: Job) -> None:
    """Hand the job back, for a worker that is shutting down."""
    _update(connection, job, status="queued", progress=0.0, step=None, attempts=job.attempts - 1)


def finish(connection: sa.Connection, job: Job, *, result: str | None, error: str | None) -> None:
    status = "failed" if error else "succeeded"
    ending = {"step": None, "leased_until": None, "finished_at": now()}
    _update(connection, job, status=status, progress=1.0, result=result, error=error, **ending)


def _update(connection: sa.Connection, job: Job, **values: object) -> Job:
    still_ours = jobs.update().filter_by(id=job.id, attempts=job.attempts, status=job.status)
    row = connection.execute(still_ours.values(values).returning(jobs)).first()
    if row is None:
        raise LeaseLostError
    return Job(**row._asdict())
