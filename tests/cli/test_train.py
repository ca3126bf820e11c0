import tomllib

import pytest

import obligor
from tests.installation import LOANS
from tests.synthetic import make_loans


def test_a_file_and_a_target_are_enough(empty):
    ended = empty.run("train loans.csv --target bad")
    assert "a fit on 480 loans, on a stratified hold-out of 120 loans" in ended.out
    assert "barred from credit decisions" in ended.err
    (row,) = (line for line in empty.run("models list").out.splitlines() if "champion" in line)
    assert row.split()[:3] == [
        "default",
        "scorecard:1",
        obligor.load("models/default/scorecard-1.obligor").model_id,
    ]


@pytest.mark.slow
def test_init_writes_the_recipe_that_train_would_infer_and_overwrites_none(empty):
    empty.run("init loans.csv --target bad")
    assert "--force" in empty.refused("init loans.csv --target bad --bad 0")
    assert tomllib.loads(empty.run("init loans.csv --target bad --bad 0 --out -").out)["bad"] == "0"
    written = empty.train("loans.csv --recipe recipe.toml --portfolio a")["models"][0]
    inferred = empty.train("loans.csv --target bad --portfolio b")["models"][0]
    assert written["model_id"] == inferred["model_id"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "rows", "measured_on"),
    [
        ("--holdout 0.5", 600, "a stratified hold-out of 300 loans"),
        ("--no-refit --seed 3 --jobs 1", 480, "a stratified hold-out of 120 loans"),
        ("--test test.csv", 600, "a test file of 200 loans"),
        ("--holdout 0", 600, None),
    ],
)
def test_every_figure_says_which_rows_it_describes(site, options, rows, measured_on):
    site.write("test.csv", make_loans(200, 1))
    (model,) = site.run(f"train {options} --json").json()["models"]
    assert model["lineage"]["rows"] == rows
    assert (model["metrics"]["holdout"] or {}).get("measured_on") == measured_on


@pytest.mark.slow
def test_a_familys_options_hold_for_one_run(site):
    assert site.train("--family knn --set knn.k=7")["models"][0]["options"]["k"] == 7
    assert site.train("--family knn")["models"][0]["options"]["k"] != 7


def test_a_family_that_fails_does_not_lose_the_others(site):
    ended = site.run("train --family knn --family scorecard --set knn.k=5000 --json", status=1)
    assert [each["model"] for each in ended.json()["models"]] == ["scorecard:2"]
    assert "error: knn was not trained" in ended.err
    assert "obligor models promote scorecard:2" in ended.err


def test_artifacts_go_to_the_models_folder_and_one_that_is_unwritable_loses_nothing(
    site, monkeypatch
):
    monkeypatch.setenv("OBLIGOR_MODELS_DIR", "kept")
    assert site.train()["models"][0]["path"] == "kept/default/scorecard-2.obligor"
    assert obligor.load("kept/default/scorecard-2.obligor").lineage.rows == len(LOANS)
    monkeypatch.setenv("OBLIGOR_MODELS_DIR", "loans.csv")
    assert "scorecard:3 is registered all the same" in str(site.train()["notes"])
