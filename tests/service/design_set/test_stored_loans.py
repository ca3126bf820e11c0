"""Loans keep the values that were sent, and each recipe reads them as it would read their file."""

import json
import random

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import obligor
from obligor.errors import DataError
from obligor.files.options import ReadOptions
from obligor.files.read import from_frame
from obligor.recipe.applicants import ApplicantReader
from obligor.recipe.loan_table import read_loans
from obligor.recipe.recipe import Recipe
from obligor.service.design_set import stored_loans
from obligor.service.design_set.file_records import to_records
from obligor.service.design_set.store import Record
from tests.installation import APPLICANT, LOANS, codes, lookalikes
from tests.synthetic import train

WORDS = ["refused", "NA", "n/a", "inf"]
CELLS = [None, "-1", "-1.0", "007", "7", "0.00001", "1e3", "-0", "2.50", "1.234", "1,5", "1,234"]
CELLS += ["12%", "(45)", "-", "-999,0", "12345678901234567890", *WORDS]
RULES = st.fixed_dictionaries(
    {
        "type": st.sampled_from(["number", "category"]),
        "missing": st.lists(st.sampled_from(["-1", "7", "-999,0", *WORDS]), unique=True),
        "not_missing": st.sampled_from([[], ["?"]]),
    }
)


def recipe_with(rule):
    return Recipe.model_validate({"target": "bad", "bad": 1, "good": 0, "columns": {"x": rule}})


def read_or_none(read):
    try:
        return read()
    except DataError:
        return None


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.lists(st.sampled_from(CELLS), min_size=1, max_size=4),
    st.sampled_from(".,"),
    st.sampled_from([None, "zero", "gap"]),
    RULES,
    RULES,
)
def test_any_later_recipe_reads_the_store_as_it_reads_the_file(cells, decimal, dash, first, later):
    frame = pl.DataFrame({"x": pl.Series(["5", *cells]), "bad": [None, *[1] * len(cells)]})
    table, later = from_frame(frame, ReadOptions(decimal=decimal, dash=dash)), recipe_with(later)
    first = recipe_with(first)
    if not read_or_none(lambda: read_loans(table, first)):
        first = recipe_with({"type": "category"})
    records = list(to_records(table, first, read_loans(table, first)[0]))
    if expected := read_or_none(lambda: read_loans(table, later)[0]):
        assert_frame_equal(stored_loans.read([records], later).checked().inputs, expected.inputs)


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("number", [40, 2.5, -1, None, 10**25, 10**40]),
        ("number", [40, 2.5, " 40 ", "1e3", "007", "-1", "refused", 10**40]),
        ("category", [1, 1.0, 2.5, True, "007", " Own  home ", -1, "NA", 10**25, None]),
    ],
)
def test_json_values_are_read_from_the_store_as_scoring_reads_them(kind, values):
    recipe = recipe_with({"type": kind, "missing": [-1, "refused"]})
    records = [Record("a", json.dumps({"x": value}), True, None, None) for value in values]
    scored = [ApplicantReader(recipe, ["x"]).read({"x": value})[0]["x"] for value in values]
    assert stored_loans.read([records], recipe).checked().inputs["x"].to_list() == scored


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_training_on_the_store_gives_the_files_model_under_a_later_recipe(empty, seed):
    rng = random.Random(seed)
    code = [rng.choice(["007", "7", "9", "refused", "-1" if bad else "3"]) for bad in LOANS["bad"]]
    loans = LOANS.drop("sex").with_columns(code=pl.Series(code))
    loans.write_csv(empty.folder / "coded.csv", separator=";", decimal_comma=seed == 0)
    rules = [
        'type = "number"\nmissing = [-1, "refused"]',
        'type = "number"\nmissing = ["refused"]\nspecial = [-1]',
        'type = "category"',
    ]
    # Stated, since a later model would inherit them.
    policy = '[cutoff]\nscore = 500\n[grades]\nnames = ["A", "B"]\nscores = [540]'
    for turn, rule in enumerate(rules[seed:] + rules[:seed]):
        empty.write("recipe.toml", f'target = "bad"\n{policy}\n[columns.code]\n{rule}')
        from_file = empty.train(f"coded.csv --recipe recipe.toml --portfolio p{turn}")
        from_store = empty.train("--recipe recipe.toml --portfolio p0")
        assert from_store["models"][0]["model_id"] == from_file["models"][0]["model_id"]
    exported = empty.run("design-set export").out.encode()
    assert pl.read_csv(exported, infer_schema=False)["code"].to_list() == code


@pytest.mark.slow
def test_an_outcome_keeps_a_code_that_the_recipe_takes_for_missing(site):
    site.write("coded.toml", 'target = "bad"\n[columns.arrears]\nmissing = [-1, -2]\n')
    site.train("--recipe coded.toml")
    api = site.serve()
    api.promote("scorecard")
    decided = api.score(APPLICANT | {"arrears": -1})["decision_id"]
    sent = {"id": "sent", "applicant": APPLICANT | {"arrears": -1}, "bad": True}
    api.append([{"decision_id": decided, "bad": True}, sent])
    assert site.run("design-set export").table()["arrears"].tail(2).to_list() == [-1, -1]
    api.append([sent | {"applicant": APPLICANT | {"arrears": -2}}], replace=True)
    assert site.run("design-set export").table()["arrears"][-1] == -2


@pytest.mark.slow
def test_loans_without_a_weight_round_trip_and_are_not_trained_on_among_weighted_ones(empty):
    empty.write("weighed.csv", LOANS.drop("sex").with_columns(w=20.0 - 19 * pl.col("bad")))
    empty.write("recipe.toml", 'target = "bad"\nweight = "w"\n')
    empty.train("weighed.csv --recipe recipe.toml")
    assert codes(empty.serve().append(lookalikes(2, bad=False))) == ["unweighted"]
    exported = empty.run("design-set export").table()
    assert exported["w"].null_count() == 2
    again = empty.run(f"design-set append {empty.write('all.csv', exported)} --json").json()
    assert again["duplicates"] == 602
    assert '2 of the 602 loans have none, such as "alike-0"' in empty.refused("train")
    empty.write("all.csv", exported.with_columns(pl.col("w").fill_null(1)))
    assert empty.run("design-set append all.csv --replace --json").json()["corrected"] == 2
    assert empty.train()["models"][0]["lineage"]["rows"] == 602


@pytest.mark.slow
def test_knn_gives_an_outcome_without_a_weight_the_weight_1(empty):
    empty.write("weighed.csv", LOANS.drop("sex").with_columns(w=20.0 - 19 * pl.col("bad")))
    empty.write("recipe.toml", 'target = "bad"\nweight = "w"\n')
    empty.train("weighed.csv --recipe recipe.toml --family knn")
    api, pds = empty.serve(), []
    for weight in ({}, {"weight": 1}, {"weight": 20}):
        api.append([each | weight for each in lookalikes(3, bad=False)], replace=True)
        pds.append(api.score()["pd"])
    assert pds[0] == pds[1] > pds[2]


@pytest.mark.slow
def test_python_reads_an_exports_own_columns_as_the_command_does(site, api):
    api.append([each | {"weight": 3, "date": "2026-05-01"} for each in lookalikes(40)])
    site.run("design-set export --out all.csv")
    by_command = site.train("all.csv --target bad --portfolio copy")["models"][0]
    model = train(obligor.read("all.csv"))
    assert not [name for name in model.recipe.columns if name.startswith("obligor_")]
    assert model.model_id == by_command["model_id"]
