import io
import json
from datetime import UTC, datetime

import polars as pl
import pytest

from obligor.service.decisions import export, store
from obligor.service.decisions import tables as decision_tables
from tests.installation import APPLICANT, LOANS


def scored(api, count, **options):
    items = [{"applicant": APPLICANT, "reference": f"app-{i}"} for i in range(count)]
    results = api.ok("POST", "/score/batch", {"items": items, **options})["results"]
    return [answer["decision_id"] for answer in results]


def found(api, **query):
    """The ids on every page."""
    ids = []
    while True:
        page = api.ok("GET", "/decisions", params=query)
        ids += [each["decision_id"] for each in page["decisions"]]
        if page["next"] is None:
            return ids
        query["cursor"] = page["next"]


def redate(site, ids, *moment):
    stored = decision_tables.decisions
    then = datetime(*moment, tzinfo=UTC)
    site.execute(stored.update().where(stored.c.id.in_(ids)).values(created_at=then))


def test_pages_hold_each_decision_once_while_new_ones_arrive(api):
    older, newer = scored(api, 7), scored(api, 5, model="knn")
    everything = sorted(newer, reverse=True) + sorted(older, reverse=True)
    assert found(api, limit=3) == found(api, limit=12) == everything
    assert found(api, reference="app-2", limit=1) == [newer[2], older[2]]
    assert found(api, model="knn") == everything[:5]
    first = api.ok("GET", "/decisions?limit=4")
    assert first["decisions"][0] == api.ok("GET", f"/decisions/{everything[0]}")
    scored(api, 3)
    assert found(api, cursor=first["next"]) == everything[4:]


def test_decisions_are_found_by_what_was_decided(site, api):
    items = [{"applicant": each, "reference": "r"} for each in LOANS.head(40).to_dicts()]
    answers = api.ok("POST", "/score/batch", {"items": items})["results"][::-1]
    for decision in ("approve", "decline"):
        ids = [each["decision_id"] for each in answers if each["decision"] == decision]
        assert ids
        for others in ({}, {"model": "scorecard"}, {"reference": "r", "model": "scorecard"}):
            assert found(api, decision=decision, limit=7, **others) == ids
        exported = site.run(f"decisions export --decision {decision}").table()
        assert exported["decision_id"].to_list() == ids[::-1]
    assert found(api, decision="approve", model="knn") == []


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_no_search_reads_decisions_that_it_does_not_give(site, api):
    """SQLite's own count of the steps that it takes, which no clock can disturb."""
    scored(api, 3_000)

    def steps(**criteria):
        taken = []
        with site.service.database.read() as connection:
            connection.connection.set_progress_handler(lambda: taken.append(1), 1)
            store.page(connection, store.Criteria(1, **criteria), 5)
            connection.connection.set_progress_handler(None, 1)
        return len(taken)

    steps()
    newest_page, start = steps(), datetime(2020, 1, 1, tzinfo=UTC)
    assert newest_page < 1_000
    queue = {"final_decision": "refer"}
    for criteria in ({"reference": "app-0"}, {"model": 2}, {"decision": "refer"}, queue):
        for others in ({}, {"start": start}, {"decision": "refer"}):
            assert steps(**others | criteria) <= newest_page
    assert steps(**queue, model=1) <= newest_page
    assert steps(reference="app-0", model=1) <= newest_page


def test_dates_are_days_in_utc_and_both_ends_count(site, api):
    a, b, c, d = scored(api, 4)
    redate(site, [a], 2026, 4, 30, 23, 59, 59, 999_999)
    redate(site, [b], 2026, 5, 1)
    redate(site, [c], 2026, 5, 31, 23, 59, 59, 999_999)
    redate(site, [d], 2026, 6, 1)
    assert found(api, limit=1, **{"from": "2026-05-01", "to": "2026-05-31"}) == [c, b]
    assert found(api, to="2026-05-01T02:00+02:00") == [b, a]
    assert len(api.ok("GET", "/decisions?to=2026-05-01T02:00+02:00")["decisions"]) == 2
    assert found(api, **{"from": "0001-01-01", "to": "9999-12-31"}) == [d, c, b, a]
    listed = site.run("decisions list --from 2026-06-01 --json").json()["decisions"]
    assert [each["decision_id"] for each in listed] == [d]
    for query in ("from=May", "to=2026-02-30", "cursor=x", "limit=0", "reference=%00"):
        problem = api.problem(422, "GET", f"/decisions?{query}")
        assert problem["errors"][0]["field"] == query.partition("=")[0]
    api.problem(422, "GET", "/decisions?from=2026-06-01&to=2026-05-01")


@pytest.mark.slow
def test_an_export_has_every_decision_with_its_applicant(site, api):
    assert api.get("/decisions/export").text.count("\n") == 1
    ids = sorted(scored(api, export.CHUNK + 1))
    last = api.score({**APPLICANT, "income": None}, reference="=1+1")
    text = api.get("/decisions/export").text
    assert text == site.run("decisions export").out
    table = pl.read_csv(io.StringIO(text))
    assert table["decision_id"].to_list() == [*ids, last["decision_id"]]
    row = table.row(-1, named=True)
    assert (row["reference"], row["pd"], row["age"]) == ("'=1+1", last["pd"], 41)
    assert (row["income"], row["reason_1"]) == (None, last["reasons"][0]["code"])
    lines = api.get("/decisions/export", params={"format": "jsonl", "reference": "=1+1"}).text
    assert json.loads(lines)["reference"] == "=1+1"

    site.run("decisions export --out decisions.parquet")
    assert site.run("score decisions.parquet").table()["pd"].to_list() == table["pd"].to_list()


def test_an_export_writes_warnings_as_score_does(site, api):
    answer = api.score({**APPLICANT, "housing": "boat", "utilisation": None})
    assert len(answer["warnings"]) == 2
    site.run("decisions export --out decisions.csv")
    exported = pl.read_csv("decisions.csv")["warnings"].to_list()
    assert exported == site.run("score decisions.csv").table()["warnings"].to_list()


def test_an_export_keeps_inputs_that_the_latest_recipe_has_dropped(site, api):
    api.score()
    site.write("recipe.toml", 'target = "bad"\nignore = ["noise"]\n')
    site.train("--recipe recipe.toml")
    assert site.run("decisions export").table()["other_inputs"].to_list() == ['{"noise":0.1}']


def test_portfolios_and_promotions_are_listed(api):
    api.promote("knn", pin=True)
    (listed,) = api.ok("GET", "/portfolios")["portfolios"]
    assert {"champion": "knn:1", "pinned": True, "models": 2, "size": 600}.items() <= listed.items()
    steps = api.ok("GET", "/promotions")["promotions"]
    assert [step["model"] for step in steps] == ["knn:1", "scorecard:1"]
