"""Kills, outages and a full disk. Each drill asserts what must hold, and says what it saw."""

import os
import random
import resource
import signal
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import sqlalchemy as sa

from benchmarks.drills.rig import Client, Rig, Server, eventually
from benchmarks.drills.traffic import Ledger, Traffic, flowing
from obligor.db import tables
from obligor.errors import UnavailableError
from obligor.service.decisions import tables as decision_tables
from obligor.service.design_set import tables as design_set_tables
from obligor.service.jobs import tables as job_tables
from obligor.service.registry import tables as registry_tables


def kill_the_server(rig: Rig, ledger: Ledger, server: Server, kills: int) -> str:
    rng, staged = random.Random(0), 0
    with flowing(ledger, [server]) as traffic:
        for number in range(kills):
            traffic.flows()
            # Two kills in three wait for a large write to be partly staged; the third is at random.
            kind = ("large-append", "large-batch", None)[number % 3]
            if kind:
                staged += _until_staged(rig, traffic, server, kind)
            else:
                time.sleep(rng.uniform(0, 1))
            server.kill()
            if number % 2 == 0:  # At other times, the next server is the first to open the files.
                ledger.check(rig, settled=False)
            server.start()
    made, loans = ledger.check(rig)
    assert traffic.failures, "no request was under way at any kill"
    assert staged or kills < 10, "no kill came while a large write was being staged"
    return (
        f"{kills} kills, {staged} of them as a large write was being staged. All {made:,} "
        f"decisions and {loans:,} records are there once; {traffic.found_stored} retries found "
        "their first attempt committed"
    )


def _until_staged(rig: Rig, traffic: Traffic, server: Server, kind: str) -> bool:
    """Send a large write, and wait until some of it is stored. False if all of it is by then."""
    if kind == "large-batch":
        held = sa.exists().where(
            decision_tables.decisions.c.portfolio == decision_tables.staged_batches.c.portfolio,
            decision_tables.decisions.c.created_at == decision_tables.staged_batches.c.created_at,
        )
        query = sa.select(decision_tables.staged_batches.c.id).where(held)
    else:
        query = sa.select(design_set_tables.changes.c.id).where(
            design_set_tables.changes.c.revision.is_(None)
        )
    with rig.database() as database:

        def staged() -> set[object]:
            with database.read() as connection:
                return set(connection.scalars(query))

        before = staged()
        traffic.call(server, kind, once=True)
        eventually(lambda: staged() - before or traffic.callers[-1].done(), "it was staged")
        return bool(staged() - before)


def kill_the_worker(rig: Rig, server: Server, kills: int, *, outwait_lease: bool) -> str:
    """`server` has a job worker beside it, which it must start again."""
    with closing(Client(server)) as client:
        steps = [
            _kill_one_worker(rig, server, client, 0.8 * number / kills, outwait_lease)
            for number in range(kills)
        ]
    return f"killed at {'; '.join(steps)}. No model was left, and each job was taken up again"


def _kill_one_worker(
    rig: Rig, server: Server, client: Client, share: float, outwait_lease: bool
) -> str:
    def models() -> set[str]:
        listed = {each["model"] for each in client.ok("GET", "/models")["models"]}
        files = (path for path in (rig.home / "models").rglob("*") if path.is_file())
        assert {path.stem.replace("-", ":") for path in files} <= listed
        with rig.read() as connection:
            assert len(
                connection.execute(sa.select(registry_tables.artifacts.c.model)).all()
            ) == len(listed)
        return listed

    def job() -> dict[str, Any]:
        state: dict[str, Any] = client.ok("GET", f"/admin/jobs/{job_id}")
        return state

    def reached(progress: float) -> dict[str, Any]:
        return eventually(lambda: j if (j := job())["progress"] > progress else None, "it trained")

    for attempt in range(10):  # A quick job may end before it is seen so far into its training.
        before = models()
        asked = {"families": ["scorecard", "knn"], "promote": "always"}
        job_id = client.ok("POST", "/admin/retrain", asked)["job_id"]
        worker = eventually(
            lambda: [e["pid"] for e in server.events("job started") if e["job"] == job_id],  # noqa: B023
            "a worker took the job",
        )[0]
        if not reached(0.05 + share / (1 + attempt))["finished_at"]:
            os.kill(worker, signal.SIGKILL)
            if (killed := job())["status"] == "running":
                break
    else:
        raise AssertionError("no job was caught while it trained")

    assert models() == before
    if not outwait_lease:
        with rig.database() as database, database.write() as connection:
            lease = job_tables.jobs.update().filter_by(id=job_id, attempts=1)
            connection.execute(lease.values(leased_until=tables.now()))
    ended = eventually(lambda: (j := job())["finished_at"] and j, "the job ended")
    assert (ended["status"], ended["attempts"], len(ended["models"])) == ("succeeded", 2, 2), ended
    assert models() == before | set(ended["models"])
    return f'{killed["progress"]:.0%}, "{killed["step"]}"'


def restart_postgresql(
    rig: Rig, ledger: Ledger, server: Server, restarts: int, *, jobs: bool
) -> str:
    """By turns a crash and an orderly stop. With `jobs`, a job is under way at each."""
    assert rig.cluster
    slowest, started = 0.0, len(server.events("worker waits for jobs"))
    with flowing(ledger, [server]) as traffic, closing(Client(server)) as client:
        for number in range(restarts):
            job = _running_job(client) if jobs else None
            rig.cluster.stop(("immediate", "fast")[number % 2])
            _refusals(traffic)
            assert client.ask("GET", "/health/ready").status == 503
            assert client.ask("GET", "/health/live").status == 200
            assert "obligor_database_up 0" in client.ok("GET", "/metrics")
            rig.cluster.start()
            began = time.monotonic()
            traffic.flows()
            slowest = max(slowest, time.monotonic() - began)
            eventually(lambda: client.ask("GET", "/health/ready").status == 200, "it was ready")
            if job:
                _succeeds(client, job)
    ledger.check(rig)
    assert len(server.events("worker waits for jobs")) == started, "the job worker was restarted"
    return f"{restarts} restarts gave {_recovered(server, traffic, slowest)}"


def replace_a_worker_in_an_outage(rig: Rig) -> str:
    """A web worker that cannot start would end the whole server."""
    assert rig.cluster
    with rig.serving("--workers", "2", "--no-worker") as server:

        def answering() -> set[int]:
            for _ in range(10):
                with closing(Client(server)) as client:
                    client.ask("GET", "/key")
            assert server.process.is_running(), server.log.read_text()
            return {each["pid"] for each in server.events("request")}

        first = eventually(lambda: len(pids := answering()) == 2 and pids, "both workers answered")
        rig.cluster.stop()
        for pid in first:
            os.kill(pid, signal.SIGKILL)
        eventually(lambda: answering() - first, "a new worker answered")
        rig.cluster.start()
        with closing(Client(server)) as client:
            eventually(lambda: client.ask("GET", "/health/ready").status == 200, "it was ready")
    return "both web workers were killed while PostgreSQL was down, and new ones took over"


def _running_job(client: Client) -> str:
    path = f"/admin/jobs/{client.ok('POST', '/admin/retrain', {})['job_id']}"
    eventually(lambda: client.ok("GET", path)["attempts"], "the job began")
    return path


def _succeeds(client: Client, job: str) -> None:
    ended = eventually(lambda: (j := client.ok("GET", job))["finished_at"] and j, "the job ended")
    assert ended["status"] == "succeeded", ended


def fill_the_disk(rig: Rig, ledger: Ledger, server: Server, times: int) -> str:
    """Without a small disk, on SQLite, a limit on the size of the server's files stands in."""
    slowest, stopped = 0.0, 0
    with flowing(ledger, [server]) as traffic, closing(Client(server)) as client:
        for _ in range(times):
            job = _running_job(client) if server.has_worker else None
            with rig.disk.full() if rig.disk else _no_room_for(server):
                for kind in ("large-append", "large-batch"):
                    traffic.call(server, kind, once=True)
                _refusals(traffic)
            if rig.cluster and not _comes_back(rig):  # It stops when it cannot write its own log.
                rig.cluster.start()
                stopped += 1
            began = time.monotonic()
            traffic.flows()
            slowest = max(slowest, time.monotonic() - began)
            if job:
                _succeeds(client, job)
    ledger.check(rig)
    how = "a full disk" if rig.disk else "a limit on file size"
    note = f"; PostgreSQL itself stopped {stopped} times, and was started" if stopped else ""
    return f"{how}, {times} times, gave {_recovered(server, traffic, slowest)}{note}"


def _comes_back(rig: Rig) -> bool:
    def settled() -> str | None:
        assert rig.cluster
        try:
            with rig.read():
                return "up"
        except UnavailableError:
            return None if rig.cluster.is_running() else "down"

    return eventually(settled, "PostgreSQL recovered or stopped") == "up"


@contextmanager
def _no_room_for(server: Server) -> Iterator[None]:
    usual = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (0, usual[1]))
    try:
        yield
    finally:
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, usual)


def _refusals(traffic: Traffic) -> None:
    before = len(traffic.failures)
    eventually(lambda: traffic.check() or len(traffic.failures) > before + 30, "requests failed")


def _recovered(server: Server, traffic: Traffic, slowest: float) -> str:
    assert set(traffic.failures) == {503}, "a connection broke"
    assert server.process.is_running()
    return (
        f"{len(traffic.failures):,} 503s and no other error. The same processes served again "
        f"within {slowest:.1f} s, and nothing was lost"
    )
