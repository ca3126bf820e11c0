"""What `train` and `design-set` do with files, given what is already stored."""

from datetime import date, timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.installation import APPLICANT, LOANS
from tests.synthetic import make_loans

MORE = make_loans(100, seed=1).with_columns(sex=pl.lit("f"))


def append(site, frame, options=""):
    return site.run(f"design-set append {site.write('more.csv', frame)} --json {options}").json()


def scored(trained):
    return {each["name"] for each in trained["models"][0]["characteristics"]}


def test_the_same_loans_in_any_order_add_nothing_and_give_the_same_model(site):
    site.write("again.csv", LOANS.reverse().select(reversed(LOANS.columns)))
    trained = site.run("train again.csv --target bad --json").json()
    assert (trained["design_set"]["size"], trained["design_set"]["revision"]) == (600, 1)
    listed = site.run("models list --json").json()["models"]
    assert listed[0]["model_id"] == trained["models"][0]["model_id"]
    assert [each["model"] for each in listed if each["champion"]] == ["scorecard:1"]


@pytest.mark.slow
def test_other_loans_need_append_or_replace(site):
    first = site.design_set()
    site.write("more.csv", MORE)
    assert "--append" in site.refused("train more.csv --target bad")
    for _ in range(2):
        appended = site.train("more.csv --append")
        assert (appended["design_set"]["revision"], appended["models"][0]["lineage"]["rows"]) == (
            2,
            700,
        )
    replaced = site.train("more.csv --replace")["design_set"]
    assert (replaced["size"], replaced["revision"]) == (100, 3)
    assert replaced["design_set_id"] != first["design_set_id"]


def test_training_that_fails_stores_nothing(site):
    site.write("few.csv", LOANS.head(20))
    assert "at least 10" in site.refused("train few.csv --replace")
    assert "at least 10" in site.refused("train few.csv --target bad --portfolio cards")


def test_rows_without_ids_are_known_by_content_and_count(site):
    twins = pl.concat([MORE.head(1)] * 2)
    assert append(site, twins)["appended"] == 2
    done = append(site, pl.concat([LOANS, twins, MORE.head(2)]))
    assert (done["appended"], done["duplicates"]) == (2, 602)


@pytest.mark.slow
def test_a_changed_recipe_does_not_make_stored_rows_new(site):
    site.write("coded.toml", 'target = "bad"\n[columns.arrears]\nmissing = [2]\n')
    site.write("fewer.toml", 'target = "bad"\nignore = ["noise"]\n')
    for recipe, rows in (("coded.toml", 1), ("fewer.toml", 2)):
        assert site.train(f"loans.csv --recipe {recipe}")["design_set"]["revision"] == rows
        assert append(site, pl.concat([LOANS, MORE.head(rows)]))["appended"] == 1


def test_new_rows_that_lack_columns_are_not_taken_for_stored_ones(empty):
    empty.write(
        "recipe.toml", 'target = "bad"\nprotected = ["income", "utilisation", "noise", "age"]\n'
    )
    empty.train("loans.csv --recipe recipe.toml")
    assert append(empty, MORE.select("arrears", "housing", "sex", "bad"))["appended"] == 100


def test_a_file_with_ids_corrects_loans_only_with_replace(empty):
    loans = LOANS.with_row_index("loan_id")
    empty.train(f"{empty.write('ids.csv', loans)} --target bad")
    corrected = loans.head(2).with_columns(bad=1 - pl.col("bad"))
    assert '("0", "1")' in empty.refused(f"design-set append {empty.write('c.csv', corrected)}")
    assert append(empty, corrected, "--replace").items() >= {"corrected": 2, "size": 600}.items()


def test_an_id_that_resembles_a_content_id_is_still_the_loans_own(site):
    named = MORE.head(20).with_columns(
        obligor_id=pl.format("{}-{}", pl.lit("x" * 24), pl.int_range(20))
    )
    assert append(site, named)["appended"] == 20
    assert append(site, MORE.head(20))["appended"] == 20


def test_a_respelt_id_column_does_not_make_known_loans_new(empty):
    empty.train(f"{empty.write('ids.csv', LOANS.with_row_index('loan_id'))} --target bad")
    empty.write("again.csv", LOANS.with_row_index("LoanId"))
    assert 'but has "LoanId"' in empty.refused("design-set append again.csv")
    assert "carry no id" in empty.run("score again.csv").err


def test_a_faulty_file_appends_nothing(site):
    site.write("typo.csv", MORE.with_columns(MORE["age"].cast(str).scatter(3, "4O")))
    assert 'typo.csv, row 5, column "age"' in site.refused("design-set append typo.csv")
    assert '"age"' in site.refused(f"design-set append {site.write('less.csv', MORE.drop('age'))}")


def test_stored_outcomes_are_never_read_by_a_recipe_that_means_others(site):
    site.write("flipped.toml", 'target = "bad"\nbad = 0\ngood = 1\n')
    site.write("other.toml", 'target = "fraud"\n')
    site.write("more.csv", MORE)
    for options in (
        "--recipe flipped.toml",
        "--recipe other.toml",
        "more.csv --append --recipe flipped.toml",
    ):
        assert "label them anew" in site.refused(f"train {options}")
    flipped = site.train(
        "loans.csv --recipe flipped.toml --replace --set cutoff.acceptance_rate=0.7"
    )
    assert flipped["design_set"]["bads"] == 600 - LOANS["bad"].sum()


@pytest.mark.slow
def test_a_protected_column_stays_protected_until_a_recipe_says_otherwise(empty):
    empty.write("first.toml", 'target = "bad"\nprotected = ["age"]\n')
    empty.write("silent.toml", 'target = "bad"\n')
    empty.write("lifted.toml", 'target = "bad"\nprotected = []\n')
    for options in (
        "loans.csv --recipe first.toml",
        "--recipe silent.toml",
        "loans.csv --recipe silent.toml",
        "loans.csv --target bad --replace",
    ):
        assert "age" not in scored(empty.train(options))
    assert "age" in scored(empty.train("--recipe lifted.toml"))


def test_an_export_holds_the_loans_of_any_revision(site):
    append(site, MORE)
    for options, loans in (("--revision 1", LOANS), ("", pl.concat([LOANS, MORE]))):
        exported = site.run(f"design-set export {options}").table().select(LOANS.columns)
        assert_frame_equal(exported, loans, check_dtypes=False, check_exact=True)
    assert "from 1 to 2" in site.refused("design-set export --revision 3")


@pytest.mark.slow
def test_an_export_read_back_is_the_same_design_set(site, api):
    extras = [{"id": "dated", "date": "2026-05-01"}, {"id": "weighed", "weight": 3}]
    api.append([{"applicant": {**APPLICANT, "sex": "m"}, "bad": True, **each} for each in extras])
    site.run("design-set export --out all.parquet")
    assert site.run("design-set append all.parquet --json").json()["duplicates"] == 602
    here = site.train("all.parquet --family knn")
    site.write("recipe.toml", 'target = "bad"\nprotected = ["sex"]\n')
    there = site.train("all.parquet --recipe recipe.toml --family knn --portfolio copy")
    assert here["design_set"]["revision"] == 2
    assert here["models"][0]["details"] == there["models"][0]["details"]
    assert site.run("design-set export --portfolio copy").out == site.run("design-set export").out


@pytest.mark.slow
def test_ids_dates_weights_and_odd_categories_survive_the_store(empty):
    loans = LOANS.with_columns(
        id=pl.Series([f"{i:05}" for i in range(600)]),
        applied=pl.Series([date(2024, 1, 1) + timedelta(i) for i in range(600)]),
        w=pl.Series([1.5, 2.0] * 300),
        housing=pl.col("housing").replace("parents", "NA"),
    )
    recipe = 'target = "bad"\nid = "id"\ndate = "applied"\nweight = "w"\n'
    recipe += '[columns.housing]\nspecial = ["NA"]\n'
    options = f"--recipe {empty.write('recipe.toml', recipe)} --json"
    from_file = empty.run(f"train {empty.write('rich.csv', loans)} {options}").json()["models"][0]
    assert "latest loans" in from_file["metrics"]["holdout"]["measured_on"]
    assert empty.run("train --json").json()["models"][0]["model_id"] == from_file["model_id"]
    empty.run("design-set export --out all.csv")
    again = empty.run(f"train all.csv --portfolio copy {options}").json()["models"][0]
    assert again["model_id"] == from_file["model_id"]
