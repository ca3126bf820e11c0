"""The short form of the fault drills. Their assertions are in benchmarks/drills."""

import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the drills need Linux")


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
@pytest.mark.parametrize("part", ["durability", "full-disk", "wear"])
def test_the_drills_pass(part, kind):
    from benchmarks.drills.machine import MissingError
    from benchmarks.drills.programme import PARTS, SHORT

    try:
        assert list(PARTS[part](kind, SHORT))
    except MissingError as error:
        pytest.skip(str(error))
