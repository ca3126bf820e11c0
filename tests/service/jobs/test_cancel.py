import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from obligor.errors import UnavailableError
from obligor.progress import silent
from obligor.service.jobs import worker
from obligor.service.training.train import retrain
from tests.installation import eventually


def queue(api):
    return api.ok("POST", "/admin/retrain", {"promote": "always"})["job_id"]


def run_next(site, *task):
    return worker.run_next(site.service, threading.Event(), *task)


def test_a_queued_job_is_never_run_and_a_finished_one_cannot_be_cancelled(site, api):
    cancelled, kept = queue(api), queue(api)
    site.run(f"jobs cancel {cancelled}")
    assert api.ok("POST", f"/admin/jobs/{cancelled}/cancel")["finished_at"]
    assert (run_next(site), run_next(site)) == (True, False)
    listed = [(job["job_id"], job["status"]) for job in api.ok("GET", "/admin/jobs")["jobs"]]
    assert listed == [(kept, "succeeded"), (cancelled, "cancelled")]
    assert len(api.ok("GET", "/admin/jobs?status=cancelled")["jobs"]) == 1
    assert "scorecard:2" in site.run("jobs list").out
    api.problem(409, "POST", f"/admin/jobs/{kept}/cancel")
    api.problem(404, "POST", "/admin/jobs/none/cancel")


def test_a_running_job_stops_at_its_next_step(site, api):
    job = queue(api)

    def endless(_service, _job, progress):
        api.ok("POST", f"/admin/jobs/{job}/cancel")
        eventually(lambda: progress(0.5, "fitting"))

    assert run_next(site, endless)
    assert api.ok("GET", f"/admin/jobs/{job}")["status"] == "cancelled"


@pytest.mark.slow
def test_a_fit_that_does_not_notice_ends_its_worker_and_stores_nothing(site, api):
    job, reached, go_on = queue(api), [], threading.Event()

    def deaf(service, job, _progress):
        reached.append(threading.current_thread())
        go_on.wait()
        retrain(service, job, silent)

    with ThreadPoolExecutor() as pool:
        running = pool.submit(run_next, site, deaf)
        (fit,) = eventually(lambda: reached)
        api.ok("POST", f"/admin/jobs/{job}/cancel")
        with pytest.raises(worker.StillFittingError):
            running.result()
    go_on.set()
    fit.join()
    assert len(api.ok("GET", "/models")["models"]) == 2


@pytest.mark.slow
def test_an_outage_does_not_use_up_a_jobs_attempts(site, api):
    def fail(*_):
        raise UnavailableError("The database is away.")

    job = queue(api)
    assert run_next(site, fail)
    state = api.ok("GET", f"/admin/jobs/{job}")
    assert (state["status"], state["attempts"]) == ("queued", 0)
