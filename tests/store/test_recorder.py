from contextlib import closing

import pytest
import sqlalchemy as sa

from obligor.store import decisions, registry, tables
from obligor.store.decisions import Decision, Reply
from obligor.store.recorder import Recorder


@pytest.fixture
def recorder(database):
    with database.write() as connection:
        registry.add_version(
            connection, 1, family="knn", model_id="m", provenance="{}", artifact=b"", actor="test"
        )
    with closing(Recorder(database)) as recorder:
        yield recorder


def decision(name, model=1):
    return Decision(name, 1, model, False, None, "test", tables.now(), "{}", "{}")


def reply(body):
    return Reply("caller", "key", "fingerprint", 200, body)


def stored(database, names):
    with database.read() as connection:
        return sorted(decisions.find(connection, names))


def test_closing_commits_what_is_waiting(database, recorder):
    names = [f"{i:03}" for i in range(200)]
    for name in names:
        recorder.record([decision(name)], None)
    recorder.close()
    assert stored(database, names) == names


def test_of_replicas_that_claim_one_key_only_the_first_stores_its_decision(database, recorder):
    with closing(Recorder(database)) as replica:
        claims = zip("abcdef", [recorder, replica] * 3, strict=True)
        waiting = {name: each.record([decision(name)], reply(name)) for name, each in claims}
        earlier = {name: future.result() for name, future in waiting.items()}
    (winner,) = stored(database, "abcdef")
    assert earlier == {name: None if name == winner else reply(winner) for name in "abcdef"}


def test_a_key_is_not_taken_by_a_decision_that_failed_to_commit(database, recorder):
    with pytest.raises(sa.exc.IntegrityError):
        recorder.record([decision("a", model=99)], reply("a")).result()
    assert recorder.record([decision("b")], reply("b")).result() is None
    assert stored(database, "ab") == ["b"]
