import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

import obligor
from tests.installation import LOANS, on_sqlite

EDIT = "target = 'bad'\n[columns.utilisation]\nbins = [0.3, 0.6]\nreason_text = 'Use too high'\n"


def revise(site, points, *, more="", refused=False):
    (site.folder / "points.toml").write_text(f"target = 'bad'\n{points}\n")
    line = f"models revise scorecard:1 --recipe points.toml {more}"
    return site.refused(line) if refused else site.run(line)


@pytest.fixture
def edited(empty):
    empty.write("loans.csv", LOANS)
    (empty.folder / "edit.toml").write_text(EDIT)
    return empty


@pytest.mark.slow
def test_a_trial_stores_nothing_and_shows_what_training_then_gives(edited):
    trial = edited.run("bins utilisation loans.csv --recipe edit.toml --json --plot u.png").json()
    assert {p.name for p in edited.folder.iterdir()} == {"loans.csv", "edit.toml", "u.png"}
    counts = np.bincount(np.digitize(LOANS["utilisation"], [0.3, 0.6]))
    assert [b["rows"] for b in trial["characteristic"]["bins"][:3]] == counts.tolist()

    for key, how in (("after", "--recipe edit.toml"), ("before", "--target bad")):
        (model,) = edited.run(f"train loans.csv {how} --portfolio {key} --json").json()["models"]
        assert trial["gini"][key] == pytest.approx(model["metrics"]["holdout"]["gini"])
    stored = edited.run("bins utilisation --portfolio after --json").json()
    assert stored["points"] == trial["points"]
    assert "Monotone: risk rises" in edited.run("bins UTILISATION --portfolio after").out
    assert "There are: " in edited.refused("bins nothing --portfolio after")


@pytest.mark.slow
def test_points_set_by_hand_move_the_score_and_all_that_follows_from_it(edited):
    edited.run("train loans.csv --recipe edit.toml")
    fitted = edited.run("bins utilisation --json").json()["points"][0]
    wrong = revise(edited, "columns.utilisation.points = { low = 1 }", refused=True)
    assert '"(-inf, 0.3)", "[0.3, 0.6)", "[0.6, inf)", "missing"' in wrong
    points = "columns.utilisation.points = { '(-inf,0.3)' = -60 }"
    said = revise(edited, points, more="--acceptance-rate 0.6").err

    old, new = (edited.run(f"score loans.csv --model scorecard:{n}").table() for n in (1, 2))
    moved = (LOANS["utilisation"] < 0.3) * (-60 - fitted)
    assert (new["score"] - old["score"]).to_list() == moved.to_list()
    assert (new["pd"] > old["pd"]).to_list() == (moved < 0).to_list()
    assert (new["decision"] == "approve").mean() == pytest.approx(0.6, abs=0.01)
    before, after = (2 * roc_auc_score(LOANS["bad"], each["pd"]) - 1 for each in (old, new))
    assert f"Gini goes from {before:.4f} to {after:.4f}" in said
    assert "no longer run as fitted" in said

    edited.run("models export scorecard:2 --out new.obligor")
    model = obligor.load(edited.folder / "new.obligor")
    low = LOANS.filter(pl.col("utilisation") < 0.3).drop("bad").row(0, named=True)
    assert model.score(low).reasons[0].text == "Utilisation"  # It is not too high.
    assert model.metrics.holdout is None
    assert ",-60," in edited.run("models export scorecard:2 --format csv").out
    edited.run("models show scorecard:2 --report new.html")
    assert "differ from its fit" in (edited.folder / "new.html").read_text()


@pytest.mark.slow
def test_points_keep_the_promises_of_the_recipe_and_an_unseen_holdout_is_measured(edited):
    rules = "--set age.column=age --set age.favour_elderly=true --set columns.age.bins=40,62"
    rules += " --set columns.arrears.bins=[1] --set columns.arrears.monotone=increasing"
    edited.run(f"train loans.csv --target bad --no-refit {rules}")
    for points, message in (
        ("columns.age.points = { '[62, inf)' = -50 }", "favour_elderly"),
        ("columns.arrears.points = { '[1, inf)' = 90 }", 'break monotone = "increasing"'),
        ("columns.noise.points = { missing = 1 }", "gives no points"),
    ):
        assert message in revise(edited, points, refused=True)
    gini = edited.run("models show scorecard:1 --json").json()["metrics"]["holdout"]["gini"]
    said = revise(edited, "columns.age.points = { '[62, inf)' = 60 }").err
    now = edited.run("models show scorecard:2 --json").json()["metrics"]["holdout"]["gini"]
    assert f"from {gini:.4f} to {now:.4f}" in said


@pytest.mark.slow
def test_a_stored_score_is_the_incumbent_of_the_design_set(empty):
    frame = LOANS.with_columns(old=(-100 * pl.col("utilisation") - 40 * pl.col("arrears")).round())
    empty.write("loans.csv", frame[:-400])
    empty.write("later.csv", frame[-400:])
    empty.run("train loans.csv --target bad --set columns.old.scored=false")
    printed = empty.run("validate --incumbent old --resamples 100 --report r.html").out
    assert "Swap sets against old" in printed
    assert "Against the incumbent" in (empty.folder / "r.html").read_text()
    empty.run("design-set append later.csv")
    results = empty.run("validate --model scorecard --incumbent old --json --resamples 0").json()
    (old,) = (each["figures"] for each in results["leaderboard"] if each["model"] == "old")
    assert old["auc"] == pytest.approx(roc_auc_score(frame["bad"][-400:], -frame["old"][-400:]))
    assert old["brier_score"] is None
    assert "has no column" in empty.refused("validate --incumbent older")


@on_sqlite
def test_the_champions_scores_are_not_taken_over_on_another_scale(empty):
    rule = "--set rules.low.when=score<540 --set rules.low.action=decline"
    grades = "--set grades.names=Good,Poor --set grades.scores=[550]"
    empty.train(f"loans.csv --target bad {rule} --set cutoff.score=520 {grades}")
    anew = "--set scale.score=300"
    for key, value in (
        ("rules.low.when", "score<240"),
        ("cutoff.score", 220),
        ("grades.scores", [250]),
    ):
        assert f"--set {key}=..." in empty.refused(f"train {anew}")
        anew += f" --set {key}={value}"
    assert empty.train(anew)["models"][0]["policy"]["cutoff"] == 220


@on_sqlite
def test_training_says_once_that_reasons_are_bare_names(empty):
    empty.write("few.csv", LOANS.select("utilisation", "arrears", "bad"))
    line = (
        "few.csv --target bad --family scorecard --family logistic --set columns.arrears.label=Late"
    )
    (note,) = (each for each in empty.train(line)["notes"] if "bare name" in each)
    assert '"Utilisation"' in note
    assert "bare name" not in str(empty.train("--set columns.utilisation.reason_text=Use")["notes"])
