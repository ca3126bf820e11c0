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
    outwait_lease: bool
    outages: int
    replica_rounds: int
    promotions: int
    replays: int
    examples: int
    phases: str
    requests: int


LONG = Form(51, 3, True, 4, 40, 20, 1_000, 100, "examples,coverage,fuzzing,stateful", 200_000)
SHORT = Form(2, 1, False, 1, 2, 2, 40, 3, "examples,fuzzing", 800)


def durability(kind: str, form: Form) -> Findings:
    """One database goes through all of it, and then its decisions are replayed."""
    with Rig(kind) as rig:
        ledger, server = Ledger(), rig.serve("--no-worker")
        yield "Server killed", faults.kill_the_server(rig, ledger, server, form.server_kills)
        both = server, rig.serve()
        yield "Two replicas", agreement.replicas_agree(rig, ledger, both, form.replica_rounds)
        yield (
            "Worker killed",
            faults.kill_the_worker(
                rig, both[1], form.worker_kills, outwait_lease=form.outwait_lease
            ),
        )
        if rig.cluster:
            yield (
                "Database restarted",
                faults.restart_postgresql(rig, ledger, both[1], form.outages),
            )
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
        ledger, server = Ledger(), rig.serve("--no-worker")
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
