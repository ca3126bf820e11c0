"""The short form of the fault drills, whose assertions are in benchmarks/drills."""

import sys
from contextlib import ExitStack

import pytest

if sys.platform != "linux":
    pytest.skip("the drills need Linux", allow_module_level=True)

from benchmarks.drills import programme
from benchmarks.drills.accountability import Acknowledged
from benchmarks.drills.machine import MissingError
from benchmarks.drills.programme import PARTS, SHORT, scene_for
from benchmarks.drills.rig import Rig
from benchmarks.drills.traffic import SIZES, Ledger, Request
from obligor.db.tables import now
from obligor.service.decisions import store as decision_store
from obligor.service.decisions.tables import overrides
from obligor.service.design_set import revisions
from obligor.service.governance import audit
from tests.service.decisions.test_recorder import decision

pytestmark = pytest.mark.slow


# Each drill runs once, on the database where it shows most. The long form runs all on both.
DRILLS = {
    "sqlite": (
        programme.server_killed,
        programme.worker_killed,
        programme.replay,
        programme.full_disk,
        programme.memory,
        programme.killed_amid_changes,
    ),
    "postgresql": (
        programme.two_replicas,
        programme.database_restarted,
        programme.promotions,
        programme.fuzzing,
    ),
}


@pytest.fixture(scope="module")
def scene(request):
    """One installation for all the drills, to start fewer processes."""
    with ExitStack() as stack:
        try:
            made = stack.enter_context(scene_for(list(PARTS), request.param, SHORT))
        except MissingError as error:
            pytest.skip(str(error))
        yield made


@pytest.mark.parametrize(
    ("scene", "drill"),
    [(kind, drill) for kind, drills in DRILLS.items() for drill in drills],
    indirect=["scene"],
    scope="module",
)
def test_a_drill_passes(scene, drill):
    assert list(drill(scene))


def test_every_drill_is_run():
    assert set().union(*DRILLS.values()) == set().union(*PARTS.values())


def test_the_audited_drill_notices_what_is_lost_doubled_or_without_its_event():
    def override(position):
        values = {"decision": "decline", "comment": "override-1", "reason_codes": "[]"}
        row = {"decision_id": "a", "position": position, "actor": "test", "created_at": now()}
        with database.write() as connection:
            connection.execute(overrides.insert(), values | row)

    def event():
        audit.record_export(database, "test", "decision.override", None, "a")

    def fails(complaint, **told):
        with pytest.raises(AssertionError, match=complaint):
            Acknowledged(Ledger(), **{"overrides": ["override-1"], **told}).check(rig)

    with Rig("sqlite") as rig, rig.database() as database:
        with database.write() as connection:
            decision_store.insert(connection, [(decision("a"), None)])
        fails("overrides are lost")
        override(0)
        fails("changes lack their event")
        event()
        assert Acknowledged(Ledger(), ["override-1"]).check(rig) == 2
        fails("promotions are lost", promotions=["promotion-2"])
        event()
        fails("events have no change")
        override(1)
        fails("overrides are doubled")


def test_the_ledger_notices_what_is_lost_half_applied_or_doubled():
    def check(*requests):
        ledger = Ledger()
        ledger.requests += requests
        return ledger.check(rig)

    def append(name, count):
        loans = [revisions.Record(f"{name}/{i}", "{}", False, None, None) for i in range(count)]
        revisions.append(database, 1, lambda: loans, replace=False, actor="test")

    def decide(name, *ids):
        made = [(decision(each, reference=f"{name}/0"), None) for each in ids]
        with database.write() as connection:
            decision_store.insert(connection, made)

    with Rig("sqlite") as rig, rig.database() as database:
        append("whole", SIZES["append"])
        append("half", SIZES["append"] - 1)
        decide("once", "a")
        decide("twice", "b", "c")
        sound = Request("whole", "append", True), Request("once", "score", True, ["a"])
        assert check(*sound) == (1, SIZES["append"])
        for request, complaint in (
            (Request("absent", "append", True), "is lost"),
            (Request("absent", "score", True, ["z"]), "is lost"),
            (Request("half", "append"), "half applied"),
            (Request("twice", "score", True, ["b"]), "duplicates"),
            (Request("once", "score", True, ["z"]), "other ids"),
            (Request("whole", "append"), "never answered"),
        ):
            with pytest.raises(AssertionError, match=complaint):
                check(request)
