import itertools
import re
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from dateutil.relativedelta import relativedelta

import obligor
from obligor.errors import InputError, RecipeError
from obligor.files.read import from_frame
from obligor.recipe.applicants import ApplicantReader
from obligor.recipe.calculator import Calculator
from obligor.recipe.columns import read_column
from obligor.recipe.recipe_file import parse_recipe
from tests.installation import Installation

RATIOS = {
    "months": {"formula": "months_between(opened, applied)"},
    "days": {"formula": "days_between(opened, applied)"},
}


def recipe(**keys):
    return parse_recipe({"target": "bad", "ratios": RATIOS, **keys}, "The recipe")


def whole_months(start, end):
    difference = relativedelta(end, start)
    return 12 * difference.years + difference.months


def test_differences_equal_dateutils_around_every_months_end():
    firsts = [date(year, month, 1) for year in (1900, 2023, 2024) for month in (1, 2, 3, 4, 5)]
    days = [first + timedelta(shift) for first in firsts for shift in (-4, -3, -2, -1, 0, 1, 14)]
    pairs = list(itertools.product(days, repeat=2))
    applicants = [{"opened": str(start), "applied": str(end)} for start, end in pairs]
    expected = [[whole_months(start, end), (end - start).days] for start, end in pairs]
    calculator = Calculator(recipe().derivation(RATIOS))
    assert calculator.of(applicants).tolist() == expected
    assert calculator.of_frame(pl.DataFrame(applicants)).tolist() == expected
    assert np.isnan(calculator.of([{"opened": None, "applied": "2024-01-01"}])).all()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"filters": {"f": "days_between(opened) > 1"}}, "two columns of dates"),
        ({"filters": {"f": "days_between(opened, applied + 1) > 1"}}, "two columns of dates"),
        ({"filters": {"f": "days_between(opened, months) > 1"}}, "is a number, not a date"),
        ({"filters": {"f": "opened > 2020"}}, "is a date. Use it in months_between"),
        ({"filters": {"f": "opened == '2020-01-01'"}}, "is a date"),
        ({"columns": {"opened": {"type": "category"}}}, 'type = "date"'),
        ({"columns": {"opened": {"scored": True}}}, "never scored"),
        ({"columns": {"opened": {"keep": True}}}, "keep is not for a date"),
        ({"ignore": ["opened"]}, "take it out of ignore"),
        ({"id": "opened"}, "target, id or weight"),
    ],
)
def test_a_date_is_only_for_differences(keys, words):
    with pytest.raises(RecipeError, match=re.escape(words)):
        recipe(**keys)


def test_the_application_date_is_an_operand_however_it_is_spelled():
    for spelled in (recipe(date="Applied"), recipe(date="APPLIED", columns={"Applied": {}})):
        assert (spelled.date_input, spelled.candidates) == ("Applied", ("months", "days"))


def in_a_file(cells, **rule):
    table = from_frame(pl.DataFrame({"opened": cells}))
    return read_column(table, "opened", recipe(columns={"opened": rule}), most_faults=9)


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-01-31", "31/01/2024", "1/31/24", "31JAN2024", "2024-01-31T23:30:00-05:00"),
        *(20240131, 45322, date(2024, 1, 31), datetime(2024, 1, 31, 23, 30)),
    ],
)
def test_a_file_may_spell_a_date_in_any_way(cell):
    column = in_a_file([cell, None])
    assert (column.values.to_list(), column.faults) == (["2024-01-31", None], {})


def test_a_cell_that_is_no_certain_date_is_a_fault():
    faults = in_a_file(["Dec-99", "Dec-65", "Dec-2065", "soon", "9999-12-31", "2023-02-30"]).faults
    assert sorted(faults) == [1, 3, 4, 5]
    assert "either century" in faults[1]


@pytest.mark.parametrize("cells", [["9999-12-31", "01/01/1900", "0"], [date(9999, 12, 31)], [None]])
def test_a_code_for_no_date_is_listed_under_missing(cells):
    column = in_a_file(cells, missing=["9999-12-31", "1900-01-01", 0])
    assert (column.values.count(), column.faults) == (0, {})


def in_a_request(value):
    reader = ApplicantReader(recipe(columns={"opened": {"missing": ["9999-12-31", 0]}}), RATIOS)
    return reader.read({"opened": value, "applied": None})[0]["opened"]


def test_a_request_has_iso_text_or_a_date_object():
    late = "2024-01-31T23:30:00"
    for value in ("2024-01-31", f"{late}-05:00", date(2024, 1, 31), pd.Timestamp(late)):
        assert in_a_request(value) == "2024-01-31"
    assert in_a_request(np.datetime64(late)) == "2024-01-31"
    assert [in_a_request(value) for value in (None, "", "9999-12-31", 0)] == [None] * 4
    for value in ("31/01/2024", "2023-02-30", "2024-01", "0001-01-01", 20240131, True, [], 10**400):
        with pytest.raises(InputError, match='"opened" must be a date written as 2026-05-31'):
            in_a_request(value)


RECIPE = """
target = "bad"
date = "applied"
ratios.tenure.formula = "months_between(opened, applied)"
filters.open = "days_between(opened, applied) >= 0"
rules.minor = { when = "months_between(born, applied) < 216", action = "decline" }
"""


def make_loans(count=400):
    rng = np.random.default_rng(0)
    applied = [date(2023, 1, 1) + timedelta(int(days)) for days in rng.integers(0, 700, count)]
    held = rng.integers(0, 3000, count)
    return pl.DataFrame(
        {
            "applied": applied,
            "opened": [day - timedelta(int(days)) for day, days in zip(applied, held, strict=True)],
            "born": [day - timedelta(int(rng.integers(7000, 25000))) for day in applied],
            "income": rng.integers(10, 50, count) * 100,
            "bad": (rng.random(count) < 0.6 * np.exp(-held / 900)).astype(int),
        }
    )


LOANS = make_loans()
DAY_FIRST = LOANS.with_columns(pl.col(pl.Date).dt.strftime("%d/%m/%Y"))
APPLICANTS = LOANS.drop("bad").with_columns(pl.col(pl.Date).cast(str)).head(20).to_dicts()
UNDATED = {"opened": "2020-01-31", "born": "2006-03-01", "income": 2000}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dates")
    with Installation(f"sqlite:///{folder / 'obligor.db'}", folder) as site:
        site.train(f"{site.write('loans.csv', DAY_FIRST)} --recipe {site.write('r.toml', RECIPE)}")
        yield site


@pytest.fixture(scope="module")
def api(site):
    return site.serve()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The cut-off")
def test_every_way_in_scores_as_a_model_of_the_months_themselves(site, api):
    tenure = pl.Series(list(map(whole_months, LOANS["opened"], LOANS["applied"])))
    plain = LOANS.select("applied", "income", "bad", tenure=tenure)
    twin = obligor.train(plain, recipe={"target": "bad", "date": "applied"}, holdout=0)
    expected = twin.score_frame(plain)["pd"].head(20).to_list()
    assert len(set(expected)) > 2
    assert [api.score(each)["pd"] for each in APPLICANTS] == expected
    assert site.run("score loans.csv").table()["pd"].head(20).to_list() == expected
    site.run("models export scorecard:1")
    model = obligor.load("scorecard-1.obligor")
    assert model.score_frame(LOANS)["pd"].head(20).to_list() == expected
    assert [model.score(each).pd for each in LOANS.drop("bad").head(20).to_dicts()] == expected
    site.train()
    assert [api.score(each, model="scorecard:2")["pd"] for each in APPLICANTS] == expected


def test_a_request_carries_the_application_date_and_replays(api):
    assert (
        '"applied" is absent'
        in api.problem(422, "POST", "/score", {"applicant": UNDATED})["detail"]
    )
    minor = api.score(UNDATED, date="2024-02-29")
    adult = api.score({**UNDATED, "applied": "2024-03-01"})
    assert (minor["rules"], adult["rules"]) == (["minor"], [])
    for answer, day in ((minor, "2024-02-29"), (adult, "2024-03-01")):
        assert api.replay(answer) == answer
        assert api.ok("GET", f"/decisions/{answer['decision_id']}")["date"] == day
    both = {"applicant": {**UNDATED, "applied": "2024-03-01"}, "date": "2024-03-02"}
    assert api.problem(422, "POST", "/score", both)["errors"][0]["code"] == "two_dates"


def test_a_filter_and_monitoring_read_the_dates(site, api):
    answer = api.score(UNDATED, date="2020-01-30")
    assert "outside_filter" in [warning["code"] for warning in answer["warnings"]]
    for report in (api.get("/monitoring").text, site.run("monitor loans.csv --json").out):
        assert '"tenure"' in report
        assert '"opened"' not in report


def test_tensors_carry_dates(api):
    listed = api.ok("GET", "/v2/models/default")["inputs"]
    inputs = [{**each, "shape": [1], "data": [APPLICANTS[0][each["name"]]]} for each in listed]
    reply = api.ok("POST", "/v2/models/default/infer", {"inputs": inputs})
    assert reply["outputs"][0]["data"] == [api.score(APPLICANTS[0])["pd"]]


def test_exports_that_calculate_refuse_dates_by_name(api):
    for form in ("pmml", "sql"):
        refusal = api.problem(409, "GET", f"/models/scorecard/export?format={form}")
        assert "months_between()" in refusal["detail"]
    assert "months_between(opened, applied)" in api.get("/models/scorecard/export?format=csv").text


@pytest.mark.slow
def test_stored_loans_give_their_dates_to_a_later_recipe(tmp_path, api):
    expected = [api.score(each)["pd"] for each in APPLICANTS]
    with Installation(f"sqlite:///{tmp_path / 'obligor.db'}", tmp_path) as later:
        stored_only = 'target = "bad"\ndate = "applied"\n' + "".join(
            f'columns.{name}.type = "date"\n' for name in ("opened", "born")
        )
        later.write("loans.csv", DAY_FIRST)
        later.train(f"loans.csv --recipe {later.write('first.toml', stored_only)}")
        later.train(f"--recipe {later.write('r.toml', RECIPE)} --set cutoff.score=500")
        api = later.serve()
        decided = api.score(UNDATED, date="2024-05-01")
        assert api.ok("GET", f"/decisions/{decided['decision_id']}")["applicant"]["applied"]
        api.promote("scorecard:2")
        assert [api.score(each)["pd"] for each in APPLICANTS] == expected
        api.append(
            [
                {"applicant": UNDATED, "date": "2024-03-01", "bad": True},
                {"applicant": {**UNDATED, "applied": "2024-04-01T10:00:00Z"}, "bad": True},
                {"decision_id": decided["decision_id"], "bad": True},
            ]
        )
        later.run("design-set export --out all.csv")
        exported = pl.read_csv("all.csv")
        added = ["2024-03-01", "2024-04-01", "2024-05-01"]
        dates = exported["applied"].str.head(10)
        assert sorted(dates) == sorted([*LOANS["applied"].cast(str), *added])
        assert sorted(exported["opened"]) == sorted(
            [*LOANS["opened"].cast(str), *["2020-01-31"] * 3]
        )
        for file in ("all.csv", "loans.csv"):
            assert later.run(f"design-set append {file} --json").json()["appended"] == 0
