"""The short form of the fault drills, whose assertions are in benchmarks/drills."""

import sys

import pytest

if sys.platform != "linux":
    pytest.skip("the drills need Linux", allow_module_level=True)

from benchmarks.drills.machine import MissingError
from benchmarks.drills.programme import KINDS, PARTS, SHORT, scene_for
from benchmarks.drills.rig import Rig
from benchmarks.drills.traffic import SIZES, Ledger, Request
from obligor.db import tables
from obligor.service.decisions import store as decision_store
from obligor.service.design_set import revisions

pytestmark = pytest.mark.xdist_group("drills")


@pytest.mark.timeout(900)
@pytest.mark.parametrize("kind", KINDS)
def test_the_drills_pass(kind):
    """On one installation, to start fewer processes."""
    missed = []
    try:
        with scene_for(list(PARTS), kind, SHORT) as scene:
            for name, part in PARTS.items():
                try:
                    assert list(part(scene))
                except MissingError as error:
                    missed.append(f"{name} alone was not run, since {error}")
    except MissingError as error:
        missed.append(str(error))
    if missed:
        pytest.skip("; ".join(missed))


def test_the_ledger_notices_what_is_lost_half_applied_or_doubled():
    def check(*requests):
        ledger = Ledger()
        ledger.requests += requests
        return ledger.check(rig)

    def append(name, count):
        loans = [
            revisions.Record(f"{name}/{i}", "", "{}", False, None, None, None) for i in range(count)
        ]
        revisions.append(database, 1, lambda: loans, replace=False, actor="test")

    def decide(name, *ids):
        made = [
            decision_store.Decision(
                each, 1, 1, False, f"{name}/0", "test", tables.now(), "{}", "{}"
            )
            for each in ids
        ]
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
