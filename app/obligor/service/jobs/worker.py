"""The loop that takes retraining jobs from the queue."""

import threading
from collections.abc import Callable
from contextlib import suppress

from obligor.errors import ObligorError, UnavailableError
from obligor.progress import Progress
from obligor.service.core import Service
from obligor.service.jobs import store
from obligor.service.jobs.store import Job, LeaseLostError
from obligor.service.logs import log, log_crash
from obligor.service.monitoring.background import BackgroundWork

POLL_SECONDS = 0.25
RETRY_SECONDS = 2.0
STOP_SECONDS = 3.0
"""How long a fit has to notice that its job is no longer this worker's."""

Task = Callable[[Service, Job, Progress], object]


class StillFittingError(Exception):
    """A fit whose job was cancelled goes on, and only the end of the process can stop it."""


def work(service: Service, stop: threading.Event) -> None:
    """Run jobs until `stop` is set. A job then under way goes back to the queue."""
    log().info("worker waits for jobs")
    background = BackgroundWork(service)
    while not stop.is_set():
        try:
            if not run_next(service, stop) and not background.step():
                stop.wait(POLL_SECONDS)
        except UnavailableError as error:
            log().warning("worker waits for the database", detail=str(error))
            stop.wait(RETRY_SECONDS)


def _retrain(service: Service, job: Job, progress: Progress) -> None:
    from obligor.service.training.train import retrain  # An idle worker loads no fitting code.

    retrain(service, job, progress)


def run_next(service: Service, stop: threading.Event, task: Task = _retrain) -> bool:
    """Run one job, if one is waiting. `task` does its work, and finishes it in the store."""
    with service.database.read() as connection:
        if not store.any_claimable(connection):
            return False
    with service.database.write() as connection:
        job = store.claim(connection)
    if job is None:
        return False

    log().info("job started", job=job.id, attempt=job.attempts)
    run = _Run(service, job, task)
    run.start()
    try:
        while run.is_alive() and not stop.is_set():
            with suppress(UnavailableError), service.database.write() as connection:
                store.renew(connection, job, *run.progress)
            run.join(2 * POLL_SECONDS)
        if run.is_alive() or run.lost_database:
            run.unwanted = True
            _hand_back(service, job, stop)
    except LeaseLostError:
        run.unwanted = True
        run.join(STOP_SECONDS)
        if run.is_alive() and not run.is_over():
            raise StillFittingError from None
    return True


def _hand_back(service: Service, job: Job, stop: threading.Event) -> None:
    """Return the job to the queue when the database allows. This does not count as an attempt."""
    while True:
        stopping = stop.wait(RETRY_SECONDS)
        with suppress(UnavailableError):
            with service.database.write() as connection:
                store.release(connection, job)
            log().info("job handed back", job=job.id)
            return
        if stopping:
            return


class _Run(threading.Thread):
    """Trains in a thread of its own, so that the lease is renewed however long a step takes."""

    def __init__(self, service: Service, job: Job, task: Task) -> None:
        super().__init__(name="job", daemon=True)
        self._service, self._job, self._task = service, job, task
        self.progress = 0.0, "starting"
        self.unwanted = False
        self.lost_database = False

    def is_over(self) -> bool:
        """Whether the job ran to its end, which also ends the lease."""
        with self._service.database.read() as connection:
            job = store.get(connection, self._job.id)
        return job.result is not None and job.attempts == self._job.attempts

    def run(self) -> None:
        try:
            self._task(self._service, self._job, self._report)
            log().info("job finished", job=self._job.id)
        except LeaseLostError:
            log().info("job dropped: it was cancelled, or is another worker's", job=self._job.id)
        except UnavailableError as error:
            log().warning("job cut off from the database", job=self._job.id, detail=str(error))
            self.lost_database = True
        except ObligorError as error:
            self._fail(str(error))
        except Exception as error:
            log_crash("job crashed", error, job=self._job.id)
            self._fail(f"Training failed with {type(error).__name__}. The worker's log says where.")

    def _report(self, done: float, step: str) -> None:
        if self.unwanted:
            raise LeaseLostError
        self.progress = max(done, self.progress[0]), step

    def _fail(self, message: str) -> None:
        log().warning("job failed", job=self._job.id)
        database = self._service.database
        with suppress(LeaseLostError, UnavailableError), database.write() as connection:
            store.finish(connection, self._job, result=None, error=message)
