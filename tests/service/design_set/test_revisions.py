import json
import random
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

from obligor.db import tables
from obligor.errors import ConflictError, NotFoundError, UnavailableError
from obligor.service.design_set import revisions
from obligor.service.design_set import store as design_set_store
from obligor.service.design_set import tables as design_set_tables
from obligor.service.design_set.revisions import STAGE, Appended
from obligor.service.design_set.store import Record
from obligor.service.registry import store as registry_store

BULK = STAGE + 200


def loan(name, bad=False, decision=None):
    return Record(str(name), "{}", bad, None, None, decision)


def append(database, records, *, replace=False):
    source = records if callable(records) else lambda: records
    return revisions.append(database, 1, source, replace=replace, actor="test")


def interrupted(records, meanwhile):
    """A bulk source that calls `meanwhile` once, after its first stage has been written."""
    asked = []

    def source():
        asked.append(True)
        yield from records[: STAGE + 1]
        if len(asked) == 2:
            meanwhile()
        yield from records[STAGE + 1 :]

    return source


def outcomes(database, revision=None):
    """Each loan's outcome by its id, checked against the design set's running totals."""
    with database.read() as connection:
        state = design_set_store.get(connection, 1)
        chunks = design_set_store.loans(
            connection, 1, state.revision if revision is None else revision
        )
        loans = [each for chunk in chunks for each in chunk]
    found = {each.loan_id: each.bad for each in loans}
    assert len(found) == len(loans)
    if revision is None:
        assert (state.size, state.bads) == (len(found), sum(found.values()))
    return found


def count(database, table):
    with database.read() as connection:
        return connection.scalar(sa.select(sa.func.count()).select_from(table))


def test_a_known_loan_is_a_duplicate_and_raises_no_revision(database):
    assert append(database, [loan("a"), loan("b", True)]) == Appended(2, 0, 0, 2, 1, 0)
    assert append(database, [loan("a")]) == Appended(0, 0, 1, 2, 1, 0)
    assert append(database, [loan("a"), loan("c")]) == Appended(1, 0, 1, 3, 2, 0)


def test_other_content_under_a_known_id_refuses_all_unless_it_replaces(database):
    append(database, [loan("a"), loan("b")])
    records = [loan("a", True), loan("new"), loan("b", True)]
    with pytest.raises(ConflictError) as raised:
        append(database, records)
    assert [fault.path[1] for fault in raised.value.faults] == [0, 2]
    assert outcomes(database) == {"a": False, "b": False}
    assert append(database, records, replace=True) == Appended(3, 2, 0, 3, 2, 0)
    assert outcomes(database) == {"a": True, "b": True, "new": False}


def test_a_decision_has_one_outcome_until_that_is_withdrawn(database):
    append(database, [loan("a", decision="d")])
    with pytest.raises(ConflictError):
        append(database, [loan("b", decision="d")], replace=True)
    revisions.withdraw(database, 1, "a", actor="test")
    with pytest.raises(NotFoundError):
        revisions.withdraw(database, 1, "a", actor="test")
    assert append(database, [loan("b", decision="d")]).size == 1


def test_any_revision_can_be_rebuilt(database):
    rng, now, history = random.Random(0), {}, {0: {}}
    for _ in range(40):
        if now and rng.random() < 0.3:
            name = rng.choice(sorted(now))
            done = revisions.withdraw(database, 1, name, actor="test")
            del now[name]
        else:
            new = {name: rng.random() < 0.5 for name in rng.sample("abcdefgh", 2)}
            done = append(database, [loan(*each) for each in new.items()], replace=True)
            now |= new
        assert history.setdefault(done.revision, dict(now)) == now
    assert {revision: outcomes(database, revision) for revision in history} == history
    assert outcomes(database) == now


def test_a_bulk_write_is_unseen_and_blocks_nobody_until_it_is_published(database):
    def meanwhile():
        assert count(database, design_set_tables.records) == STAGE
        assert append(database, [loan("small")]).revision == 1
        assert outcomes(database) == {"small": False}

    done = append(database, interrupted([loan(i) for i in range(BULK)], meanwhile))
    assert done == Appended(BULK, 0, 0, BULK + 1, 2, 0)
    assert outcomes(database, 1) == {"small": False}


def test_wide_loans_are_staged_fewer_at_a_time(database):
    applicant, staged = json.dumps({"x": "a" * (revisions.STAGE_CHARACTERS // 2)}), []

    def source():
        for name in "abcde":
            staged.append(count(database, design_set_tables.records))
            yield loan(name)._replace(applicant=applicant)

    with database.read() as connection:
        change = revisions.Change(design_set_store.get(connection, 1), "test")
    with revisions.staged(database, change, source()), database.write() as connection:
        assert change.publish(connection).size == 5
    assert staged == [0, 0, 2, 2, 4]


def test_a_bulk_write_that_fails_is_cleared(database):
    def interrupt():
        raise KeyboardInterrupt

    append(database, [loan(0), loan(BULK - 1)])
    with pytest.raises(KeyboardInterrupt):
        append(database, interrupted([loan(i, True) for i in range(BULK)], interrupt), replace=True)
    with pytest.raises(ConflictError):
        append(database, [loan(i, True) for i in range(1, BULK)])
    left = [
        count(database, t)
        for t in (
            design_set_tables.records,
            design_set_tables.removals,
            design_set_tables.changes,
        )
    ]
    assert left == [2, 0, 1]


def test_a_bulk_write_that_lost_staged_records_is_not_published(database):
    def lose_some():
        with database.write() as connection:
            connection.execute(
                design_set_tables.records.delete().where(design_set_tables.records.c.loan_id == "7")
            )

    with pytest.raises(UnavailableError, match="abandoned"):
        append(database, interrupted([loan(i) for i in range(BULK)], lose_some))
    assert outcomes(database) == {}


def test_what_a_killed_bulk_write_staged_is_cleared_a_day_later(database):
    with database.write() as connection:
        revisions.Change(design_set_store.get(connection, 1), "killed").stage(
            connection, [loan("x")], []
        )
        connection.execute(
            design_set_tables.changes.update().values(at=tables.now() - revisions.ABANDONED_AFTER)
        )
    append(database, [loan(i) for i in range(BULK)])
    assert count(database, design_set_tables.records) == BULK


def test_a_bulk_write_notices_a_loan_that_was_appended_meanwhile(database):
    records = [loan(i) for i in range(BULK)]
    done = append(database, interrupted(records, lambda: append(database, [loan(3)])))
    assert (done.appended, done.duplicates, len(outcomes(database))) == (BULK - 1, 1, BULK)

    records = [loan(f"b{i}") for i in range(BULK)]
    with pytest.raises(ConflictError):
        append(database, interrupted(records, lambda: append(database, [loan("b3", True)])))
    assert len(outcomes(database)) == BULK + 1


def test_a_bulk_correction_notices_a_loan_that_was_withdrawn_meanwhile(database):
    append(database, [loan(3, True)])
    records = [loan(i) for i in range(BULK)]
    source = interrupted(records, lambda: revisions.withdraw(database, 1, "3", actor="test"))
    assert append(database, source, replace=True).corrected == 0
    assert len(outcomes(database)) == BULK


def test_concurrent_appends_store_each_loan_once_and_number_revisions_without_gaps(database):
    small = [[loan(f"own-{i}", True), loan("shared")] for i in range(12)]
    bulk = [[loan(i) for i in range(start, start + BULK)] for start in (0, 600)]
    with ThreadPoolExecutor(6) as pool:
        done = list(pool.map(lambda records: append(database, records), bulk + small))
    assert sorted(each.revision for each in done) == list(range(1, 15))
    assert sum(each.appended for each in done) == len(outcomes(database)) == 13 + 600 + BULK


def test_an_append_to_a_design_set_that_was_just_replaced_is_not_acknowledged(database):
    with database.write() as connection:
        registry_store.save_portfolio(
            connection, "cards", "{}", design_set_store.create(connection, "v", 0).id
        )
    with pytest.raises(UnavailableError, match="replaced"):
        append(database, [loan("a")])
