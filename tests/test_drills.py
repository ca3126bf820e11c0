"""The short form of the fault drills, whose assertions are in benchmarks/drills."""

import sys
from contextlib import ExitStack

import pytest

if sys.platform != "linux":
    pytest.skip("the drills need Linux", allow_module_level=True)

from benchmarks.drills.machine import MissingError
from benchmarks.drills.programme import KINDS, PARTS, SHORT, database_restarted, scene_for
from benchmarks.drills.rig import Rig
from benchmarks.drills.traffic import SIZES, Ledger, Request
from obligor.service.decisions import store as decision_store
from obligor.service.design_set import revisions
from tests.service.decisions.test_recorder import decision

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=KINDS)
def scene(request):
    """One installation for all the drills, to start fewer processes."""
    with ExitStack() as stack:
        try:
            made = stack.enter_context(scene_for(list(PARTS), request.param, SHORT))
        except MissingError as error:
            pytest.skip(str(error))
        yield made


@pytest.mark.parametrize("drill", [drill for part in PARTS.values() for drill in part])
def test_a_drill_passes(scene, drill):
    try:
        findings = list(drill(scene))
    except MissingError as error:
        pytest.skip(str(error))
    if not findings and drill is database_restarted and not scene.rig.cluster:
        pytest.skip("SQLite has no server to restart")
    assert findings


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
