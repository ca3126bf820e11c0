from contextlib import closing

import pytest
import sqlalchemy as sa

from obligor.db import tables
from obligor.service.decisions import batches
from obligor.service.decisions import store as decision_store
from obligor.service.decisions import tables as decision_tables
from obligor.service.decisions.recorder import Recorder
from obligor.service.decisions.store import DecisionRecord, Reply
from obligor.service.registry import store as registry_store


@pytest.fixture
def recorder(database):
    with database.write() as connection:
        registry_store.add_version(
            connection, 1, family="knn", model_id="m", provenance="{}", artifact=b"", actor="test"
        )
    with closing(Recorder(database)) as recorder:
        yield recorder


def decision(name, model=1, moment=None):
    return DecisionRecord(name, 1, model, False, None, "test", moment or tables.now(), "{}", "{}")


def batch(prefix, moment=None):
    moment = moment or tables.now()
    return [decision(f"{prefix}{i}", moment=moment) for i in range(batches.STAGE + 1)]


class Watched(list):
    """A batch that calls `meanwhile` after its first stage has been written."""

    def __init__(self, made, meanwhile):
        super().__init__(made)
        self._meanwhile = meanwhile

    def __getitem__(self, part):
        if isinstance(part, slice) and part.start:
            self._meanwhile()
        return super().__getitem__(part)


def rows(database):
    with database.read() as connection:
        return connection.scalar(sa.select(sa.func.count()).select_from(decision_tables.decisions))


def reply(body):
    return Reply("caller", "key", 1, "fingerprint", 200, body)


def stored(database, names):
    with database.read() as connection:
        return sorted(decision_store.find(connection, names))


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


def test_a_large_batch_is_unseen_until_it_is_published(database, recorder):
    def meanwhile():
        assert (rows(database), stored(database, ["a0"])) == (batches.STAGE, [])

    assert batches.record(database, Watched(batch("a"), meanwhile), None) is None
    assert stored(database, ["a0"]) == ["a0"]


def test_a_large_batch_that_fails_or_loses_its_key_is_cleared(database, recorder):
    with pytest.raises(sa.exc.IntegrityError):
        batches.record(database, [*batch("a"), decision("z", model=99)], reply("a"))
    assert batches.record(database, batch("b"), reply("b")) is None
    assert batches.record(database, batch("c"), reply("c")) == reply("b")
    assert rows(database) == batches.STAGE + 1


def test_what_a_killed_batch_staged_is_cleared_an_hour_later(database, recorder):
    made = batch("a", tables.now() - batches.ABANDONED_AFTER)
    with database.write() as connection:
        opening = {"portfolio": 1, "created_at": made[0].created_at, "abandoned": False}
        connection.execute(decision_tables.staged_batches.insert().values(id="a0", **opening))
        decision_store.insert(connection, made, batch="a0")
    batches.record(database, batch("b"), None)
    assert (rows(database), stored(database, ["a0", "b0"])) == (batches.STAGE + 1, ["b0"])


def test_more_decisions_can_be_asked_for_than_a_statement_has_parameters(database, recorder):
    recorder.record([decision("0"), decision("9999")], None)
    recorder.close()
    assert stored(database, list(map(str, range(70_000)))) == ["0", "9999"]
