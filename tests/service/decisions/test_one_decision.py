"""Every way to ask a model gives the same decision."""

import json
from dataclasses import asdict

import polars as pl
import pytest

import obligor
from tests.installation import LOANS, varied_applicants

ANSWERED = "pd", "score", "grade", "decision", "score_decision"
pytestmark = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


def of_answer(answer):
    codes = [reason["code"] for reason in answer["reasons"]]
    rate = answer["terms"] and answer["terms"]["rate"]
    return [*map(answer.get, ANSWERED), answer["rules"], codes, rate, answer["expected_loss"]]


def of_row(row):
    rules, more = (row[name].split("; ") if row[name] else [] for name in ("rules", "more_reasons"))
    codes = [*filter(None, (row[f"reason_{n}"] for n in range(1, 5))), *more]
    rate = (
        row["terms_rate"]
        if "terms_rate" in row
        else row["terms"] and json.loads(row["terms"])["rate"]
    )
    return [*map(row.get, ANSWERED), rules, codes, rate, row["expected_loss"]]


@pytest.mark.slow
def test_http_batches_files_python_and_replay_agree(ruled):
    api, people = ruled.serve(), varied_applicants(100)[0]
    answers = [api.score(person) for person in people]
    expected = list(map(of_answer, answers))
    assert {r["source"] for a in answers for r in a["reasons"]} == {
        "rule",
        "unknown_value",
        "score",
    }
    assert {a["decision"] for a in answers} == {"approve", "refer", "decline"}
    assert {name for a in answers for name in a["rules"]} == {"young", "high_income"}

    ruled.run("models export scorecard:1 --out model.obligor")
    model, data = obligor.load("model.obligor"), ruled.write("people.csv", pl.DataFrame(people))
    tables = [
        ruled.run(f"score {data}").table(),
        ruled.run(f"score {data} --model model.obligor").table(),
        ruled.run("decisions export").table(),
        model.score_frame(pl.DataFrame(people)),
    ]
    for table in tables:
        assert list(map(of_row, table.to_dicts())) == expected

    batch = {"items": [{"applicant": person} for person in people]}
    recorded = api.ok("POST", "/score/batch", batch)["results"]
    for found in (
        recorded,
        api.ok("POST", "/score/batch", batch | {"record": False, "explain": False})["results"],
        [api.replay(answer) for answer in recorded],
        [asdict(model.score(person)) for person in people],
    ):
        assert list(map(of_answer, found)) == expected


def test_neither_an_empty_applicant_nor_a_row_of_sums_is_approved(site):
    people = LOANS.drop("bad", "sex").drop_nulls().head(40)
    sums = people.select(pl.exclude("housing").sum())
    for extra, allowed in ((people.clear(1), {"refer"}), (sums, {"refer", "decline"})):
        rows = pl.concat([people.head(20), extra, people.tail(20)], how="diagonal")
        named = rows.with_columns(name=pl.format("p{}", pl.int_range(pl.len())))
        scored = site.run(f"score {site.write('people.csv', named)}").table()
        assert scored["decision"][20] in allowed
        assert "approve" in scored["decision"]
