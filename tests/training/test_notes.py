"""Data and recipes that would give a wrong number, or a flattering one, if nobody noticed."""

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

import obligor
from obligor import DataError
from obligor.files.read import from_frame
from obligor.model.revision import fitted_recipe, revise
from obligor.recipe.inference.complete import complete_recipe
from obligor.recipe.recipe import Recipe
from obligor.strategy.policy import InheritedPolicy, set_policy
from obligor.training.recipe_settings import with_settings
from tests.synthetic import applicants, make_loans, train

LOANS = make_loans(1000)
NEW = make_loans(3000, seed=9)


def notes(model):
    return " ".join(model.provenance.notes)


@pytest.mark.parametrize("family", ["scorecard", "knn", "qbca"])
@pytest.mark.slow
def test_rows_that_count_groups_train_as_the_loans_they_count(family):
    loans = make_loans(3000).select(
        pl.col("age") // 20, (pl.col("utilisation") * 3).floor(), "arrears", "housing", "bad"
    )
    grouped = loans.group_by(pl.all()).len("n")
    plain, counted = (
        train(loans, family, holdout=0.2),
        train(grouped, family, holdout=0.2, recipe={"weight": "n"}),
    )
    assert grouped.height < 300
    assert counted.metrics.holdout == plain.metrics.holdout
    assert counted.score_frame(loans.head(99))["pd"].equals(plain.score_frame(loans.head(99))["pd"])


def test_copied_loans_are_named_and_loans_alike_by_chance_are_not():
    assert "look like copies" in notes(train(pl.concat([LOANS, LOANS.head(200)]), "linear"))
    coarse = NEW.select(pl.col("age") // 5, "arrears", "housing", "bad")
    assert coarse.is_duplicated().mean() > 0.9
    assert "copies" not in notes(train(coarse, "linear"))


def test_a_model_of_noise_says_that_it_is_flat_and_that_its_cutoff_misses():
    said = notes(train(make_loans(600).select("noise", "bad")))
    assert "holds out of fold" in said
    assert "not 70%" in said


def with_noise(frame, seed):
    rng = np.random.default_rng(seed)
    codes = {f"code{i}": [f"c{v}" for v in rng.integers(25, size=frame.height)] for i in range(6)}
    return frame.hstack(pl.DataFrame(codes))


@pytest.mark.parametrize("family", ["scorecard", "gam", "boosting"])
@pytest.mark.slow
def test_categories_of_noise_are_mostly_kept_out_of_every_family(family):
    model = train(with_noise(LOANS, 0), family)
    assert sum(name.startswith("code") for name in model.encoder.names) <= 1
    assert roc_auc_score(NEW["bad"], model.score_frame(with_noise(NEW, 1))["pd"]) > 0.68


def test_exported_bins_are_not_trusted_more_than_the_fit_they_came_from():
    first = train(LOANS)
    again = train(LOANS, recipe=fitted_recipe(first)[0])
    assert again.lineage.optimism_factor == pytest.approx(first.lineage.optimism_factor, abs=0.04)
    assert "come from an earlier fit" in notes(again)


@pytest.mark.slow
def test_a_knn_window_is_calibrated_to_the_loans_inside_it():
    old = make_loans(4000, seed=3).filter((pl.col("bad") == 0) | (pl.col("noise") > 0.7))
    dated = pl.concat([old.with_columns(day=1), make_loans(1500, seed=4).with_columns(day=2)])
    model = train(
        dated.drop("noise").cast({"day": pl.Date}),
        "knn",
        options={"window": 1500},
        recipe={"date": "day"},
    )
    assert model.score_frame(NEW)["pd"].mean() == pytest.approx(NEW["bad"].mean(), abs=0.03)


def test_a_rate_that_is_set_again_counts_and_the_referral_band_is_kept():
    champion = train(LOANS, recipe={"cutoff": {"acceptance_rate": 0.7, "refer_band": 10}})
    later = train(LOANS, recipe={"cutoff": {"acceptance_rate": 0.7}, "population_bad_rate": 0.05})
    inherited = InheritedPolicy(champion.recipe, champion.policy)
    kept, anew = (
        set_policy(later.recipe, later.profile, inherited.after(s))
        for s in ([], ["cutoff.acceptance_rate"])
    )
    assert (kept.cutoff, anew.cutoff) == (champion.policy.cutoff, later.policy.cutoff)
    assert kept.refer_band == anew.refer_band == 10
    assert (
        revise(champion, with_settings(later.recipe, {"cutoff.score": 530})).policy.refer_band == 10
    )


def test_testing_on_training_loans_is_pointed_out():
    assert "100% of the test loans" in notes(train(LOANS, test=LOANS.head(300)))
    assert "test loans" not in notes(train(LOANS.select("arrears", "housing", "bad"), test=NEW))


def test_a_misspelt_level_in_manual_bins_is_pointed_out():
    assert '"rnet"' in notes(
        train(LOANS, recipe={"columns": {"housing": {"bins": [["own"], ["rnet"]]}}})
    )


def test_one_padded_cell_leaves_an_amount_a_number_and_padded_codes_get_a_note():
    amounts = (LOANS["age"] * 40).cast(str).scatter(3, "0400")
    frame = LOANS.with_columns(amount=amounts, branch=pl.col("age").cast(str).str.zfill(3))
    inferred = complete_recipe(from_frame(frame), Recipe(target="bad"))
    assert [inferred.recipe.columns[name].type for name in ("amount", "branch")] == [
        "number",
        "category",
    ]
    assert ["leading zeros" in note for note in inferred.notes] == [True]


def test_a_columns_special_code_overrules_the_recipes_missing():
    coded = LOANS.with_columns(arrears=pl.when(pl.col("noise") > 1).then(-1).otherwise("arrears"))
    model = train(coded, recipe={"missing": [-1], "columns": {"arrears": {"special": [-1]}}})
    for code in (-1, "-1.0"):
        answer = model.score(applicants(LOANS)[0] | {"arrears": code})
        assert {"arrears": "-1"}.items() <= {
            p["characteristic"]: p["bin"] for p in answer.explanation["points"]
        }.items()
        assert not answer.warnings


def test_a_yes_or_no_column_takes_each_usual_spelling():
    model = train(LOANS.select("bad", owns=pl.col("housing") == "own"))
    yes, no = (
        {model.score({"owns": v}).pd for v in each}
        for each in ([True, 1, "Yes", "y"], [False, 0, "no"])
    )
    assert len(yes) == len(no) == 1
    assert yes != no


def test_a_name_that_reads_as_a_pattern_is_refused():
    with pytest.raises(DataError, match="Rename"):
        train(pl.DataFrame(LOANS.to_dict() | {"^age$": LOANS["age"].to_list()}))


def test_categories_that_differ_only_in_punctuation_are_pointed_out_and_signed_grades_are_not():
    loans = make_loans(300)
    loans = loans.with_columns(
        loans["housing"].scatter(7, "own."), grade=pl.Series(["A", "A-", "A+"] * 100)
    )
    notes = [note for note in train(loans).provenance.notes if "two categories" in note]
    assert len(notes) == 1
    assert '"housing" has both "own" and "own."' in notes[0]


def test_a_characteristic_without_points_is_named_since_callers_must_still_send_it():
    loans, recipe = make_loans(), {"columns": {"noise": {"keep": True, "bins": [0]}}}
    model = train(loans, recipe=recipe | {"scale": {"pdo": 2}})
    lines = model.score(loans.drop("bad").row(0, named=True)).explanation["points"]
    assert "noise" in [line["characteristic"] for line in lines]
    (note,) = (each for each in model.provenance.notes if "0 points" in each)
    assert note.startswith('"noise" has 0 points in every bin')
    assert 'must still send "noise"' in note


def test_a_test_file_without_the_recipes_weights_is_pointed_out():
    weighed = make_loans(400).with_columns(w=2 - pl.col("bad"))
    for test, told in ((make_loans(300, seed=1), True), (weighed, False)):
        found = obligor.validate(
            weighed, target="bad", recipe={"weight": "w"}, test=test, resamples=0, detail=False
        )
        assert any('have no "w"' in note for note in found.results.notes) == told
