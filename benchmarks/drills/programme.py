"""The drills in order, at one of two lengths."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property

from benchmarks.drills import accountability, agreement, endurance, faults
from benchmarks.drills.machine import MissingError
from benchmarks.drills.rig import Rig, Server
from benchmarks.drills.traffic import Ledger

Findings = Iterator[tuple[str, str]]


@dataclass(frozen=True)
class Form:
    server_kills: int
    audited_kills: int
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
    audited_kills=1_000,
    worker_kills=3,
    outages=4,
    replica_rounds=40,
    promotions=20,
    replays=1_000,
    examples=50,
    phases="examples,coverage,fuzzing,stateful",
    requests=200_000,
    thorough=True,
)
SHORT = Form(
    server_kills=2,
    audited_kills=4,
    worker_kills=1,
    outages=1,
    replica_rounds=2,
    promotions=1,
    replays=20,
    examples=1,
    phases="examples,fuzzing",
    requests=200,
    thorough=False,
)


@dataclass(frozen=True)
class Scene:
    rig: Rig
    server: Server
    ledger: Ledger
    form: Form
    stack: ExitStack

    @cached_property
    def replica(self) -> Server:
        """A second server, with a job worker. It runs until `stack` is closed."""
        return self.stack.enter_context(self.rig.serving())


def server_killed(scene: Scene) -> Findings:
    kills = scene.form.server_kills
    yield "Server killed", faults.kill_the_server(scene.rig, scene.ledger, scene.server, kills)


def killed_amid_changes(scene: Scene) -> Findings:
    told, kills = accountability.Acknowledged(scene.ledger), scene.form.audited_kills
    yield "Audited kills", accountability.kill_amid_changes(scene.rig, told, scene.server, kills)


def two_replicas(scene: Scene) -> Findings:
    rig, ledger, form = scene.rig, scene.ledger, scene.form
    both = scene.server, scene.replica
    yield "Two replicas", agreement.replicas_agree(rig, ledger, both, form.replica_rounds)


def worker_killed(scene: Scene) -> Findings:
    kills, thorough = scene.form.worker_kills, scene.form.thorough
    found = faults.kill_the_worker(scene.rig, scene.replica, kills, outwait_lease=thorough)
    yield "Worker killed", found


def database_restarted(scene: Scene) -> Findings:
    rig, ledger, form = scene.rig, scene.ledger, scene.form
    if not rig.cluster:
        return
    found = faults.restart_postgresql(rig, ledger, scene.replica, form.outages, jobs=form.thorough)
    yield "Database restarted", found
    if form.thorough:
        yield "Workers replaced", faults.replace_a_worker_in_an_outage(rig)


def promotions(scene: Scene) -> Findings:
    rig, ledger, form = scene.rig, scene.ledger, scene.form
    both = scene.server, scene.replica
    yield "Promotions", agreement.promote_under_load(rig, ledger, both, form.promotions)


def replay(scene: Scene) -> Findings:
    scene.stack.close()  # The replica's part is over.
    yield "Replay", agreement.replay_a_sample(scene.ledger, scene.server, scene.form.replays)


def full_disk(scene: Scene) -> Findings:
    rig, server, ledger, form = scene.rig, scene.server, scene.ledger, scene.form
    if rig.cluster and not rig.disk:
        raise MissingError("this user may not mount a small filesystem to fill")
    yield "Disk full", faults.fill_the_disk(rig, ledger, server, form.outages)
    if form.thorough:
        sample = min(100, len(ledger.answers))
        yield "Replay after that", agreement.replay_a_sample(ledger, server, sample)


def memory(scene: Scene) -> Findings:
    yield "Memory", endurance.memory_is_flat(scene.server, scene.form.requests)


def fuzzing(scene: Scene) -> Findings:
    form = scene.form
    spared = () if form.thorough else ("/models/{ref}/report",)  # It takes seconds to draw.
    yield (
        "Schemathesis",
        endurance.fuzz(scene.rig, scene.server, form.examples, form.phases, spared),
    )


PARTS: dict[str, tuple[Callable[[Scene], Findings], ...]] = {
    "kills": (killed_amid_changes,),
    # One database goes through all of these, and then its decisions are replayed.
    "durability": (
        server_killed,
        two_replicas,
        worker_killed,
        database_restarted,
        promotions,
        replay,
    ),
    "full-disk": (full_disk,),
    "memory": (memory,),
    "fuzzing": (fuzzing,),
}
KINDS = ("sqlite", "postgresql")


@contextmanager
def scene_for(parts: Sequence[str], kind: str, form: Form) -> Iterator[Scene]:
    """A new installation on which `parts` can run, one after another."""
    fills = "full-disk" in parts
    try:
        rig = Rig(kind, small_disk=fills)
    except MissingError:
        rig = Rig(kind)
    options = () if fills and form.thorough else ("--no-worker",)
    with rig, rig.serving(*options) as server, ExitStack() as stack:
        yield Scene(rig, server, Ledger(), form, stack)
