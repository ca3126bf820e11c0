"""Running a retraining job."""

import sqlalchemy as sa

from obligor.progress import Progress
from obligor.service.core import Service
from obligor.service.jobs import store as job_store
from obligor.service.jobs.jobs import JobResult
from obligor.service.jobs.store import Job
from obligor.service.logs import log
from obligor.service.training.request import TrainRequest
from obligor.service.training.train import Trained, train


def retrain(service: Service, job: Job, progress: Progress) -> None:
    """The new versions, the promotion and the end of the job are one commit."""
    committed: list[str] = []

    def finish(connection: sa.Connection, trained: Trained) -> None:
        committed.extend(trained.notes)
        result = JobResult(
            models=tuple(version.ref for version in trained.versions),
            promoted=trained.promoted,
            promotion=trained.promotion,
            warnings=tuple(trained.notes),
        )
        error = " ".join(f"{name}: {error}" for name, error in trained.failures.items())
        job_store.finish(connection, job, result=result.model_dump_json(), error=error or None)

    request = TrainRequest(
        portfolio=service.latest_catalog().portfolio_numbered(job.portfolio).name,
        mode="retrain",
        families=tuple(job.families.split()),
        promote=job.promote,
        force=job.force,
        actor=job.actor,
    )
    for note in train(service, request, progress, finish).notes[len(committed) :]:
        log().warning("artifact copy not written", detail=note)
