"""Which loans without ids are new, and that what the release stored is recognised."""

import gzip
import sqlite3
from contextlib import closing
from datetime import date
from pathlib import Path

import polars as pl
import pytest
import sqlalchemy as sa

from obligor.db import schema
from obligor.db.database import Database
from tests.fixtures import make_installation as release
from tests.installation import APPLICANT, LOANS, codes, lookalikes
from tests.synthetic import applicants, make_loans

MORE = make_loans(100, seed=1).with_columns(sex=pl.lit("f"))
RELEASED = Path(release.__file__).with_name("installation-0001")


def append(site, *frames, options=""):
    name = site.write("more.csv", pl.concat(frames))
    done = site.run(f"design-set append {name} --json {options}").json()
    return done["appended"], done["duplicates"]


def as_records(frame):
    return [
        {"applicant": a, "bad": b} for a, b in zip(applicants(frame), frame["bad"], strict=True)
    ]


def test_a_new_loan_counts_though_it_equals_a_stored_one_and_a_repeat_adds_nothing(site):
    first = MORE.head(50), LOANS.head(2)
    assert append(site, *first) == (52, 0)
    assert append(site, *reversed(first)) == (0, 52)
    assert append(site, LOANS) == (0, 600)
    assert append(site, *first, MORE.slice(50, 20), LOANS.tail(1)) == (21, 52)
    everything = LOANS, *first, MORE.slice(50), LOANS.tail(1), LOANS.head(1)
    assert append(site, *everything) == (31, 673)
    assert append(site, *everything) == (0, 704)


@pytest.mark.parametrize(("answer", "appended"), [("new", 200), ("duplicate", 100)])
def test_a_file_that_partly_overlaps_an_earlier_one_asks(site, answer, appended):
    site.write("rolling.csv", pl.concat([LOANS.tail(100), MORE]))
    for command in ("design-set append rolling.csv", "train rolling.csv --append"):
        assert "100 of the 200 loans without ids" in site.refused(command)
    assert append(site, LOANS.tail(100), MORE, options=f"--identical {answer}")[0] == appended


def test_records_follow_the_rules_of_files(api):
    lone = as_records(LOANS.head(1))
    done = api.append(lone)
    assert (done["appended"], codes(done)) == (1, ["identical_loans"])
    assert api.append(lone)["appended"] == 0
    assert [api.append(lone, identical="new")["appended"] for _ in range(3)] == [1, 1, 1]
    part = {"records": as_records(LOANS.tail(50))}
    assert '"identical"' in api.problem(409, "POST", "/design-set/append", part)["detail"]
    mixed = [*lookalikes(2), {"applicant": APPLICANT, "bad": True}, *as_records(MORE)]
    assert [api.append(mixed)["appended"] for _ in range(2)] == [103, 0]


def test_of_loans_that_differ_only_where_the_stored_one_is_silent_the_new_one_is_kept(site, api):
    old = {"applicant": APPLICANT, "bad": True}
    api.append([old])
    assert api.append([old, old | {"date": "2024-05-01"}])["appended"] == 1
    assert [each.date for each in site.contents()["records"][-2:]] == [None, date(2024, 5, 1)]


def test_a_file_sent_again_does_not_bring_back_a_withdrawn_loan(site, api):
    api.ok("DELETE", f"/design-set/{site.contents()['records'][0].loan_id}")
    assert append(site, LOANS) == (0, 600)


@pytest.fixture
def upgraded(empty, request):
    """The release's installation, copied into a database of schema 0001 and then upgraded."""
    for name in ("obligor.sqlite", "cards.csv", "mortgages.csv"):
        (empty.folder / name).write_bytes(gzip.decompress((RELEASED / f"{name}.gz").read_bytes()))
    source = sa.create_engine("sqlite://", creator=lambda: sqlite3.connect("obligor.sqlite"))
    with closing(Database(empty.url)) as database, source.connect() as old:
        with database.write() as new:
            schema.migrate(new, "0001", "the test's database")
            (tables := sa.MetaData()).reflect(old)
            for table in (t for t in tables.sorted_tables if t.name != "obligor_version"):
                if rows := [row._asdict() for row in old.execute(table.select())]:
                    new.execute(table.insert(), rows)
                    if not database.is_sqlite and isinstance(last := rows[-1].get("id"), int):
                        sequence = sa.func.pg_get_serial_sequence(table.name, "id")
                        new.execute(sa.select(sa.func.setval(sequence, last + 100)))
            if change := getattr(request, "param", None):
                new.exec_driver_sql(change)
        schema.upgrade(database)
    source.dispose()
    return empty


@pytest.mark.slow
def test_what_the_release_was_sent_adds_nothing_when_it_is_sent_again(upgraded):
    later = release.LOANS.slice(400)
    records = [{"id": f"app-{n}"} | each for n, each in enumerate(as_records(later))]
    api, exported = upgraded.serve(), upgraded.run("design-set export").out

    def nothing_is_new():
        for line in ("cards.csv --portfolio cards", "mortgages.csv --portfolio mortgages"):
            assert upgraded.run(f"design-set append {line} --json").json()["appended"] == 0
        assert api.append(records[40:200])["appended"] == 0
        assert api.append(as_records(later.slice(210, 1)))["appended"] == 0
        assert api.append(as_records(release.LOANS.head(400)))["appended"] == 0
        assert upgraded.run("design-set export").out == exported

    nothing_is_new()
    assert api.append(records[40:200], replace=True)["appended"] == 0
    upgraded.write("later.toml", release.CARDS.replace("missing", "special"))
    assert "earlier release" in str(
        upgraded.train("--recipe later.toml --portfolio cards")["notes"]
    )
    nothing_is_new()
    coded = (later["arrears"][40:200] == -1).sum()
    assert api.append(records[40:200], replace=True)["corrected"] == coded > 0


def test_a_file_sent_again_with_fewer_or_more_fields_adds_nothing(site):
    assert append(site, LOANS.drop("sex")) == (0, 600)
    assert append(site, LOANS.with_columns(obligor_date=pl.lit("2025-01-15"))) == (0, 600)


def test_each_stored_loan_is_compared_on_its_own_fields(site):
    def dated(frame, day):
        return frame.with_columns(obligor_date=pl.lit(day))

    january = dated(MORE.head(50), "2025-01-15")
    assert append(site, january) == (50, 0)
    assert append(site, dated(MORE.head(1), "2025-02-15"), january) == (1, 50)
    assert append(site, dated(MORE.head(50), "2025-03-15")) == (50, 0)
    days = site.run("design-set export").table()["obligor_date"].drop_nulls().cast(str)
    assert dict(days.value_counts().rows()) == {"2025-01-15": 50, "2025-02-15": 1, "2025-03-15": 50}


def test_a_lone_loan_does_not_make_its_twin_in_a_new_file_a_repeat(site):
    assert append(site, MORE.head(1)) == (1, 0)
    assert append(site, MORE) == (100, 0)


def test_where_identical_loans_are_common_none_is_dropped_in_silence(empty):
    def coarse(count, seed):
        return make_loans(count, seed).select("housing", pl.col("arrears").clip(0, 1), "bad")

    empty.train(f"{empty.write('first.csv', coarse(300, 0))} --target bad")
    empty.write("later.csv", coarse(3_000, 1))
    assert "not clear" in empty.refused("design-set append later.csv")
    assert append(empty, coarse(300, 0)) == (0, 300)
    api, lone = empty.serve(), as_records(coarse(1, 2))
    answers = [api.append(lone) for _ in range(2)]
    assert [(a["appended"], codes(a)) for a in answers] == [
        (n, ["identical_loans"]) for n in (1, 0)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("change", ['ignore = ["noise"]', "[columns.arrears]\nmissing = [0]"])
def test_records_sent_again_under_another_recipe_add_nothing(site, api, change):
    assert api.append(as_records(MORE))["appended"] == 100
    site.write("later.toml", f'target = "bad"\n{change}')
    site.train("--recipe later.toml")
    assert api.append(as_records(MORE))["appended"] == 0


@pytest.mark.slow
def test_outcomes_of_the_releases_decisions_are_known_to_be_cleaned(upgraded):
    upgraded.write("later.toml", release.CARDS.replace("missing", "special"))
    replaced = upgraded.train("cards.csv --recipe later.toml --replace --portfolio cards")
    assert "earlier release" not in str(replaced["notes"])
    api = upgraded.serve()
    (old,) = api.ok("GET", "/decisions?reference=app-20")["decisions"]
    api.append([{"decision_id": old["decision_id"], "bad": True}])
    assert "earlier release" in str(upgraded.train("--portfolio cards")["notes"])


RECODED = """UPDATE portfolios SET recipe =
    replace(recipe, '"special":[],"missing":["-1"]', '"special":["-1"],"missing":[]')"""


@pytest.mark.slow
@pytest.mark.parametrize("upgraded", [RECODED], indirect=True, ids=["recoded"])
def test_a_recipe_that_changed_before_the_upgrade_is_noticed(upgraded):
    assert "earlier release" in str(upgraded.train("--portfolio cards")["notes"])
    assert (
        upgraded.run("design-set append cards.csv --portfolio cards --json").json()["appended"] == 0
    )
    assert upgraded.serve().append(as_records(release.LOANS.head(400)))["appended"] == 0
