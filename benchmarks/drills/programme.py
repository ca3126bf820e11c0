"""The drills in order, at one of two lengths."""

from collections.abc import Iterator
from dataclasses import dataclass

from benchmarks.drills import agreement, endurance, faults
from benchmarks.drills.machine import MissingError
from benchmarks.drills.rig import Rig
from benchmarks.drills.traffic import Ledger

Findings = Iterator[tuple[str, str]]


@dataclass(frozen=True)
class Form:
    server_kills: int
    worker_kills: int
    outages: int
    replica_rounds: int
    promotions: int
    replays: int
    examples: int
    phases: str
    requests: int
    thorough: bool
    """It waits for real leases to run out, and has jobs and several workers in more drills."""


LONG = Form(
    server_kills=51,
    worker_kills=3,
    outages=4,
    replica_rounds=40,
    promotions=20,
    replays=1_000,
    examples=100,
    phases="examples,coverage,fuzzing,stateful",
    requests=200_000,
    thorough=True,
)
SHORT = Form(
    server_kills=2,
    worker_kills=1,
    outages=1,
    replica_rounds=2,
    promotions=2,
    replays=40,
    examples=3,
    phases="examples,fuzzing",
    requests=800,
    thorough=False,
)


def durability(kind: str, form: Form) -> Findings:
    """One database goes through all of it, and then its decisions are replayed."""
    with Rig(kind) as rig:
        ledger, server = Ledger(), rig.serve("--no-worker")
        yield "Server killed", faults.kill_the_server(rig, ledger, server, form.server_kills)
        both = server, rig.serve()
        yield "Two replicas", agreement.replicas_agree(rig, ledger, both, form.replica_rounds)
        yield (
            "Worker killed",
            faults.kill_the_worker(rig, both[1], form.worker_kills, outwait_lease=form.thorough),
        )
        if rig.cluster:
            yield (
                "Database restarted",
                faults.restart_postgresql(rig, ledger, both[1], form.outages),
            )
        if rig.cluster and form.thorough:
            yield "Workers replaced", faults.replace_a_worker_in_an_outage(rig)
        yield "Promotions", agreement.promote_under_load(rig, ledger, both, form.promotions)
        yield "Replay", agreement.replay_a_sample(ledger, server, form.replays)


def full_disk(kind: str, form: Form) -> Findings:
    try:
        rig = Rig(kind, small_disk=True)
    except MissingError:
        if kind != "sqlite":
            raise
        rig = Rig(kind)
    with rig:
        ledger, server = Ledger(), rig.serve() if form.thorough else rig.serve("--no-worker")
        yield "Disk full", faults.fill_the_disk(rig, ledger, server, form.outages)
        sample = min(form.replays, len(ledger.answers))
        yield "Replay after that", agreement.replay_a_sample(ledger, server, sample)


def wear(kind: str, form: Form) -> Findings:
    with Rig(kind) as rig:
        server = rig.serve("--no-worker")
        yield "Memory", endurance.memory_is_flat(server, form.requests)
        yield "Schemathesis", endurance.fuzz(rig, server, form.examples, form.phases)


PARTS = {"durability": durability, "full-disk": full_disk, "wear": wear}
KINDS = ("sqlite", "postgresql")
