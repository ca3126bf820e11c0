from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from obligor.db import tables
from obligor.errors import UnavailableError
from obligor.service.jobs import store as job_store
from obligor.service.jobs import tables as job_tables


def enqueue(database):
    with database.write() as connection:
        return job_store.enqueue(connection, 1, [], promote="never", force=False, actor="test")


def claim(database):
    with database.write() as connection:
        return job_store.claim(connection)


def expire_leases(database):
    with database.write() as connection:
        past = tables.now() - timedelta(seconds=1)
        connection.execute(job_tables.jobs.update().values(leased_until=past))


def test_each_job_goes_to_one_worker(database):
    queued = [enqueue(database).id for _ in range(4)]
    with ThreadPoolExecutor(8) as pool:
        claimed = list(pool.map(claim, [database] * 8))
    assert sorted(job.id for job in claimed if job) == sorted(queued)


def test_a_worker_whose_lease_was_taken_over_can_store_nothing(database):
    enqueue(database)
    first = claim(database)
    expire_leases(database)
    assert claim(database).id == first.id
    with pytest.raises(job_store.LeaseLostError), database.write() as connection:
        job_store.finish(connection, first, result="{}", error=None)


def test_a_renewed_lease_holds(database):
    enqueue(database)
    job = claim(database)
    expire_leases(database)
    with database.write() as connection:
        job_store.renew(connection, job, 0.5, "fitting")
    assert claim(database) is None


def test_a_job_that_keeps_killing_workers_fails(database):
    job = enqueue(database)
    for _ in range(job_store.MAX_ATTEMPTS):
        assert claim(database)
        expire_leases(database)
    assert claim(database) is None
    with database.read() as connection:
        assert job_store.get(connection, job.id).status == "failed"


def test_the_queue_is_bounded(database):
    for _ in range(job_store.MAX_QUEUED):
        enqueue(database)
    with pytest.raises(UnavailableError, match="Is a worker running"):
        enqueue(database)
