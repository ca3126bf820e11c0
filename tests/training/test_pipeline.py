import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

import obligor
from obligor import DataError, RecipeError
from obligor.files.read import from_frame
from obligor.model.model import Model
from obligor.recipe.inference.complete import complete_recipe
from obligor.recipe.loan_table import read_loans
from obligor.recipe.recipe import Recipe
from obligor.service.training.train import pack
from obligor.training.calibration import fit_calibration
from obligor.training.fanout import attempt
from obligor.training.pipeline import TrainedModels, TrainingPlan, train_models
from obligor.training.recipe_settings import with_settings
from tests.synthetic import QUICK_OPTIONS, make_loans, train

LOANS = make_loans(1500)
NEW = make_loans(4000, seed=9)
FIRST_THREE = ("scorecard", "knn", "qbca")


@pytest.mark.slow
def test_the_holdout_is_measured_before_the_refit_and_no_refit_ships_that_fit():
    refitted, measured = train(LOANS, holdout=0.2), train(LOANS, holdout=0.2, refit=False)
    assert refitted.metrics.holdout.auc == measured.metrics.holdout.auc
    assert (refitted.lineage.rows, measured.lineage.rows, measured.metrics.holdout.rows) == (
        1500,
        1200,
        300,
    )
    assert measured.metrics.holdout.fit == "the shipped fit on 1,200 loans"
    assert refitted.model_id == train(LOANS).model_id
    assert train(LOANS).metrics.holdout is None


def test_a_test_file_is_measured_as_it_would_be_scored_and_shapes_nothing():
    model = train(LOANS, test=NEW)
    assert model.metrics.holdout.auc == pytest.approx(
        roc_auc_score(NEW["bad"], model.score_frame(NEW)["pd"])
    )
    assert model.model_id == train(LOANS).model_id


def test_with_a_date_the_holdout_is_the_latest_loans():
    dated = LOANS.with_columns(day=(20_000 + pl.int_range(pl.len()) % 10).cast(pl.Date))
    model = train(dated, recipe={"date": "day"}, holdout=0.2, refit=False)
    latest = dated.filter(pl.col("day").cast(int) >= 20_008)
    assert (
        model.metrics.holdout.measured_on == f"the 300 latest loans, from {latest['day'].min()} on"
    )
    assert model.metrics.holdout.auc == pytest.approx(
        roc_auc_score(latest["bad"], model.score_frame(latest)["pd"])
    )


@pytest.mark.parametrize("family", FIRST_THREE)
@pytest.mark.parametrize("balance", ["weight", "over", "under"])
@pytest.mark.slow
def test_after_balancing_the_pd_is_corrected_back(family, balance):
    model = train(LOANS, family, recipe={"balance": balance})
    assert model.score_frame(NEW.head(1500))["pd"].mean() == pytest.approx(
        LOANS["bad"].mean(), abs=0.025
    )


@pytest.mark.parametrize("family", FIRST_THREE)
@pytest.mark.slow
def test_a_sample_of_half_bads_scores_for_the_stated_population(family):
    half = make_loans(6000).filter(pl.int_range(pl.len()).over("bad") < 600)
    scored = train(half, family, recipe={"population_bad_rate": NEW["bad"].mean()}).score_frame(NEW)
    assert scored["pd"].mean() == pytest.approx(NEW["bad"].mean(), abs=0.02)
    assert (scored["decision"] == "approve").mean() == pytest.approx(0.7, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("family", FIRST_THREE)
def test_on_pure_noise_the_pds_stay_near_the_bad_rate(family):
    rng = np.random.default_rng(0)
    noise = pl.DataFrame(rng.normal(size=(1000, 12))).rename(lambda name: f"x{name[7:]}")
    loans = noise.head(500).with_columns(bad=rng.random(500) < 0.3)
    model = train(loans, family, recipe={"selection": {"max_gini_drop": 1}})
    assert model.metrics.development.auc > 0.58
    assert model.score_frame(noise.tail(500))["pd"].std() < 0.07


def test_a_calibration_bends_to_the_truth_and_never_falls():
    rng = np.random.default_rng(0)
    risk = rng.uniform(0.05, 3, 40_000)
    truth = 1.5 * np.log(risk) - 1
    calibration = fit_calibration(
        risk, rng.random(40_000) < 1 / (1 + np.exp(-truth)), np.ones(40_000)
    )
    assert np.abs(calibration(risk) - truth)[risk > 0.4].max() < 0.3
    backwards = fit_calibration(risk, rng.random(40_000) < 1 / (1 + risk), np.ones(40_000))
    for each in (calibration, backwards):
        assert (np.diff(each(np.linspace(-50, 50, 999))) > 0).all()


@pytest.mark.slow
def test_fits_that_run_side_by_side_give_the_models_that_they_give_in_turn():
    table, families = (
        from_frame(LOANS.head(600)),
        ("boosting", "random-forest", "bact", "gam", "svm"),
    )
    recipe = complete_recipe(table, Recipe(target="bad", families=QUICK_OPTIONS)).recipe
    loans = read_loans(table, recipe)[0]
    in_turn, together = (
        train_models(loans, recipe, TrainingPlan(families=families, jobs=n)).models for n in (1, 4)
    )
    assert len(in_turn) == len(families)
    assert [(m.model_id, m.metrics) for m in in_turn] == [(m.model_id, m.metrics) for m in together]


def test_one_familys_failure_does_not_lose_the_others_and_progress_reaches_the_end():
    table, seen = from_frame(LOANS), []
    recipe = with_settings(complete_recipe(table, Recipe(target="bad")).recipe, {"knn.k": 10**6})
    plan = TrainingPlan(families=("knn", "scorecard"))
    outcome = train_models(
        read_loans(table, recipe)[0], recipe, plan, lambda done, _: seen.append(done)
    )
    assert ([model.family for model in outcome.models], list(outcome.failures)) == (
        ["scorecard"],
        ["knn"],
    )
    assert (seen[0], seen[-1]) == (0, 1)


@pytest.mark.parametrize(
    ("error", "told"),
    [
        (MemoryError(), "linear ran out of memory"),
        (np.linalg.LinAlgError("income 4211"), "linear failed with LinAlgError in test_pipeline"),
    ],
)
def test_any_exception_in_a_family_is_its_named_failure(error, told):
    def fit():
        raise error

    failure = attempt("linear", fit)
    assert str(failure).startswith(told)
    assert "4211" not in str(failure)
    assert failure.__cause__ is error


@pytest.mark.parametrize("last", ["fold 2 of 5: binning column 3 of 6", "linear: fitting"])
def test_progress_can_stop_the_training_by_raising(last):
    def cancel(done, step):
        if step == last:
            raise InterruptedError

    table = from_frame(LOANS)
    recipe = complete_recipe(table, Recipe(target="bad")).recipe
    with pytest.raises(InterruptedError):
        train_models(
            read_loans(table, recipe)[0], recipe, TrainingPlan(families=("linear",)), cancel
        )


def test_a_model_whose_artifact_does_not_load_does_not_lose_the_others():
    linear, card = train(LOANS, "linear"), train(LOANS)
    mismatched = Model(linear.content, card.provenance, card.predictor, card.profile, card.model_id)
    outcome = TrainedModels([mismatched, card])
    assert [each.model.family for each in pack(outcome)] == ["scorecard"]
    assert list(outcome.failures) == ["linear"]


@pytest.mark.parametrize(
    ("frame", "others", "error", "problem"),
    [
        (LOANS.head(20), {}, DataError, "at least 10 of each"),
        (LOANS.select("bad"), {}, DataError, "no column that could be an input"),
        (LOANS, {"family": "KNN"}, RecipeError, 'Is it "knn"'),
        (LOANS, {"family": "knn", "options": {"kk": 1}}, RecipeError, "knn.kk: unknown key"),
        (LOANS, {"recipe": {"protected": ["sex"]}}, DataError, 'no column "sex"'),
    ],
)
def test_a_mistake_is_named(frame, others, error, problem):
    with pytest.raises(error, match=problem):
        train(frame, **others)


def test_what_was_inferred_is_told_in_a_warning():
    with pytest.warns(obligor.DataWarning, match='"loan_id" is the loan id'):
        obligor.train(LOANS.drop("age").with_row_index("loan_id"), target="bad")
