import asyncio
from contextlib import aclosing

import pytest
import sqlalchemy as sa

from obligor.db import tables
from obligor.service.decisions import batches, store
from obligor.service.decisions import tables as decision_tables
from obligor.service.decisions.idempotency import Entry
from obligor.service.decisions.recorder import Recorder
from obligor.service.registry import store as registry_store

KEY = Entry(b"key", b"fingerprint", 1, tables.now(), "[]")


@pytest.fixture(autouse=True)
def _model(database):
    with database.write() as connection:
        registry_store.add_version(
            connection, 1, family="knn", model_id="m", provenance="{}", artifact=b"", actor="test"
        )


def decision(name, model=1, moment=None, reference=None):
    asked = reference, "test", moment or tables.now(), None
    answer = 0.1, 600, "A", "approve", "approve", False
    return store.DecisionRecord(name, 1, model, False, True, None, *asked, *answer, None, b"", b"")


def batch(prefix, moment=None):
    moment = moment or tables.now()
    return [decision(f"{prefix}{i}", moment=moment) for i in range(batches.STAGE + 1)]


def record(database, made, entry=None):
    async def run():
        async with aclosing(Recorder(database)) as recorder:
            return await recorder.record(made, entry)

    return asyncio.run(run())


def rows(database):
    with database.read() as connection:
        return connection.scalar(sa.select(sa.func.count()).select_from(decision_tables.decisions))


def stored(database, names):
    with database.read() as connection:
        return sorted(store.find(connection, names))


def test_closing_commits_what_is_waiting(database):
    names = [f"{i:03}" for i in range(200)]

    async def run():
        async with aclosing(Recorder(database)) as recorder:
            tasks = [asyncio.create_task(recorder.record([decision(n)], None)) for n in names]
            await asyncio.sleep(0)
            assert not any(task.done() for task in tasks)
        return stored(database, names)

    assert asyncio.run(run()) == names


def test_of_replicas_that_claim_one_key_only_the_first_stores_its_decision(database):
    async def run():
        async with aclosing(Recorder(database)) as one, aclosing(Recorder(database)) as other:
            claims = zip("abcdef", [one, other] * 3, strict=True)
            return await asyncio.gather(*(each.record([decision(n)], KEY) for n, each in claims))

    results = asyncio.run(run())
    (winner,) = stored(database, "abcdef")
    assert results == [name == winner for name in "abcdef"]


def test_a_key_is_not_taken_by_a_decision_that_failed_to_commit(database):
    with pytest.raises(sa.exc.IntegrityError):
        record(database, [decision("a", model=99)], KEY)
    assert record(database, [decision("b")], KEY)
    assert stored(database, "ab") == ["b"]


def test_a_large_batch_is_unseen_until_it_is_published(database):
    async def run():
        async with aclosing(Recorder(database)) as recorder:
            task = asyncio.create_task(recorder.record(batch("a"), None))
            while not rows(database):  # The last stage needs the loop, which this holds.
                await asyncio.sleep(0)
            assert (rows(database), stored(database, ["a0"])) == (batches.STAGE, [])
            assert await task

    asyncio.run(run())
    assert stored(database, ["a0"]) == ["a0"]


def test_a_large_batch_that_fails_or_loses_its_key_is_cleared(database):
    failing = batch("a")
    with pytest.raises(sa.exc.IntegrityError):
        record(database, [*failing, failing[0]._replace(id="z", model=99)], KEY)
    assert record(database, batch("b"), KEY)
    assert not record(database, batch("c"), KEY)
    assert rows(database) == batches.STAGE + 1


def test_what_a_killed_batch_staged_is_cleared_an_hour_later(database):
    made = batch("a", tables.now() - batches.ABANDONED_AFTER)
    batches.begin(database, made[0])
    with database.write() as connection:
        store.insert(connection, [(each, "a0") for each in made])
    record(database, batch("b"))
    assert (rows(database), stored(database, ["a0", "b0"])) == (batches.STAGE + 1, ["b0"])


def test_more_decisions_can_be_asked_for_than_a_statement_has_parameters(database):
    record(database, [decision("0"), decision("9999")])
    assert stored(database, list(map(str, range(260_000)))) == ["0", "9999"]


def test_a_row_that_the_database_refuses_fails_no_other_in_its_commit(database):
    async def run():
        async with aclosing(Recorder(database)) as recorder:
            made = (decision(name, model=99 if name in "cf" else 1) for name in "abcdefg")
            writes = (recorder.record([each], None) for each in made)
            return await asyncio.gather(*writes, return_exceptions=True)

    assert [each is True for each in asyncio.run(run())] == [n not in "cf" for n in "abcdefg"]
    assert stored(database, "abcdefg") == list("abdeg")
