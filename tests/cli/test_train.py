import re
import shlex
import tomllib

import polars as pl
import pytest

import obligor
from tests.installation import LOANS
from tests.synthetic import make_loans


def test_a_file_and_a_target_are_enough(empty):
    ended = empty.run("train loans.csv --target bad")
    assert "a fit on 480 loans, on a stratified hold-out of 120 loans" in ended.out
    assert 'never scored: "sex"' in ended.err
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


def test_the_flags_that_a_stop_names_settle_it_and_nothing_is_stored_before(empty):
    status = pl.when(pl.col("noise") > 1).then(pl.lit("Current"))
    status = status.otherwise(pl.col("bad").replace_strict({0: "Fully Paid", 1: "Charged Off"}))
    added = {"status": status, "case weight": 3 - 2 * pl.col("bad"), "it's lost": pl.col("bad")}
    empty.write("export.csv", LOANS.with_columns(**added))
    stop = empty.refused("train export.csv --target status")
    assert not empty.service.latest_catalog().portfolios
    answers = re.findall(r"  If (?:their[^:]*|so(?=: --set 'weight)|not): (.*) \(in a", stop)
    assert len(answers) == 4
    (model,) = empty.run(
        "train export.csv --target status --json", *shlex.split(" ".join(answers))
    ).json()["models"]
    recipe = obligor.load(model["path"]).recipe
    assert (recipe.weight, recipe.ignore) == ("case weight", ("bad", "it's lost"))
    assert model["lineage"]["rows"] == (LOANS["noise"] <= 1).sum()


def test_init_writes_outcomes_for_the_user_to_sort_and_leaves_room_for_a_protected_line(empty):
    outcomes = pl.when(pl.col("noise") > 1).then(pl.lit("R")).otherwise(pl.col("bad").cast(str))
    empty.write("export.csv", LOANS.with_columns(bad=outcomes))
    written = empty.run("init export.csv --target bad --out -").out
    assert all(f'"{each}"' in written for each in "01R")
    empty.write("open.toml", written)
    assert "3 different outcomes" in empty.refused("train export.csv --recipe open.toml")
    added = 'protected = ["housing"]\nbad = 1\nundecided = "R"\n'
    empty.write("sorted.toml", f'{added}{written}[age]\ncolumn = "age"\n')
    (model,) = empty.train("export.csv --recipe sorted.toml")["models"]
    assert obligor.load(model["path"]).recipe.protected == ("housing", "sex")


def test_training_on_the_store_infers_as_training_on_a_file_does(empty):
    empty.write("first.csv", LOANS.with_columns(paid=pl.col("bad")))
    empty.train("first.csv --target bad --set columns.paid.scored=false")
    empty.write("later.csv", make_loans(100, 1).with_columns(sex=pl.lit("f"), paid="bad", age=-999))
    empty.run("design-set append later.csv")
    assert '"paid" alone' in empty.refused("train --set columns.paid.scored=true")
    recipe = obligor.load(empty.train("--set columns.sex.scored=true")["models"][0]["path"]).recipe
    assert (recipe.columns["age"].special, recipe.protected) == (("-999",), ())


@pytest.mark.slow
def test_among_several_portfolios_a_command_that_changes_one_asks_which(site):
    site.train("loans.csv --target bad --portfolio other")
    for command in (
        *("train", "train loans.csv --append", "design-set append loans.csv", "erase app-1"),
        *("models promote knn", "models rollback", "models revise scorecard --cutoff 500"),
        *("shadows add knn", "shadows remove knn", "retention --days 1"),
    ):
        assert "Name one with --portfolio" in site.refused(command)
    assert "size" in site.run("design-set show").out


def test_a_setting_adds_a_protected_column_and_may_name_one_with_an_equals_sign(empty):
    empty.write("loans.csv", LOANS.rename({"arrears": "dpd>=90"}))
    empty.write("recipe.toml", 'target = "bad"\nprotected = ["housing"]\n')
    settings = "--set protected=noise --set columns.dpd>=90.keep=true"
    empty.train(f"loans.csv --recipe recipe.toml {settings}")
    recipe = obligor.load("models/default/scorecard-1.obligor").recipe
    assert {"housing", "noise"} <= {*recipe.protected}
    assert recipe.columns["dpd>=90"].keep


def test_a_stored_input_cannot_become_the_weight(site):
    assert "--replace" in site.refused("train --set weight=income")


def test_a_cutoff_that_would_accept_quite_another_share_is_not_inherited(empty):
    empty.write("leaky.csv", LOANS.with_columns(recovered=pl.col("bad") * pl.col("income")))
    empty.train("leaky.csv --target bad --set columns.recovered.keep=true")
    anew = "loans.csv --target bad --replace"
    assert "--set cutoff.acceptance_rate=0.70" in empty.refused(f"train {anew}")
    empty.train(f"{anew} --set cutoff.acceptance_rate=0.70")
    model = obligor.load("models/default/scorecard-2.obligor")
    assert model.metrics.development.acceptance_rate == pytest.approx(0.7, abs=0.02)


def test_a_new_model_keeps_the_wording_of_a_revised_champion(site):
    site.run("models revise scorecard:1 --set columns.income.reason_code=R7")
    site.run("models promote scorecard:2")
    site.train()
    assert (
        obligor.load("models/default/scorecard-3.obligor").recipe.columns["income"].reason_code
        == "R7"
    )
