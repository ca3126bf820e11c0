from datetime import date

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

from obligor import DataError
from obligor.families.registry import NAMES
from obligor.metrics.ranking import delong
from obligor.validation.family_comparison import FOLDS_AT_ONCE, Entrant
from obligor.validation.library import validate, validate_models
from tests.synthetic import QUICK_OPTIONS, make_loans, train

LOANS, NEW = make_loans(900), make_loans(1200, seed=9)
NEAR_CHANCE = 0.08
"""Three standard errors of an AUC on the shuffled loans."""


def compared(frame=LOANS, families=("scorecard", "linear"), **options):
    options = {"detail": False, "resamples": 0} | options
    return validate(frame, target="bad", families=families, **options).results


def shuffled(seed=0):
    """Outcomes that nothing predicts, beside a category whose many levels invite a leak."""
    rng, loans = np.random.default_rng(seed), make_loans(500)
    return loans.with_columns(
        bad=rng.permutation(np.arange(500) % 2),
        branch=pl.Series([f"b{n}" for n in rng.integers(40, size=500)]),
    )


EAGER = {"columns.branch.keep": True, "binning.min_rows": 3, "binning.merge_p_value": 0.9}


@pytest.mark.parametrize("family", NAMES)
@pytest.mark.slow
def test_on_shuffled_outcomes_a_family_validates_at_chance(family):
    entrant = Entrant(family, family, QUICK_OPTIONS.get(family, {}))
    (result,) = compared(shuffled(), [entrant], folds=2, settings=EAGER).leaderboard
    assert result.figures.auc == pytest.approx(0.5, abs=NEAR_CHANCE)


@pytest.mark.slow
def test_over_many_shuffles_no_bias_is_left():
    """The families above share one shuffle, and its luck."""
    boards = [compared(shuffled(n), "linear", folds=2, settings=EAGER, jobs=1) for n in range(12)]
    mean = np.mean([each.leaderboard[0].figures.auc for each in boards])
    assert mean == pytest.approx(0.5, abs=NEAR_CHANCE / 12**0.5)


def test_reversing_the_measured_loans_outcomes_changes_no_prediction():
    dated = LOANS.with_columns(day=(19_000 + pl.int_range(900)).cast(pl.Date))
    late = pl.int_range(900) >= 720
    turned = dated.with_columns(bad=pl.when(late).then(1 - pl.col("bad")).otherwise("bad"))
    straight, reverse = (
        compared(each, date="day", families="scorecard") for each in (dated, turned)
    )
    ours, theirs = straight.leaderboard[0].figures, reverse.leaderboard[0].figures
    assert (ours.mean_pd, ours.auc) == pytest.approx((theirs.mean_pd, 1 - theirs.auc), abs=1e-12)


def test_the_shuffled_check_fails_if_only_the_bins_see_the_measured_loans():
    rates = shuffled().group_by("branch").agg(pl.col("bad").mean()).sort("bad", "branch")
    recipe = {"columns": {"branch": {"bins": rates["branch"].to_numpy().reshape(8, 5).tolist()}}}
    for result in compared(shuffled(), folds=2, recipe=recipe, settings=EAGER).leaderboard:
        assert result.figures.auc > 0.5 + NEAR_CHANCE


@pytest.mark.slow
def test_bins_from_an_earlier_fit_are_fitted_again_in_each_fold():
    rates = shuffled().group_by("branch").agg(pl.col("bad").mean()).sort("bad", "branch")
    groups = [rates["branch"][:20].to_list(), rates["branch"][20:].to_list()]
    by_hand, from_a_fit = (
        compared(shuffled(), "linear", folds=2, recipe={"columns": {"branch": rule}})
        for rule in ({"bins": groups}, {"bins": groups, "fitted_bins": True})
    )
    assert by_hand.leaderboard[0].figures.auc > 0.5 + NEAR_CHANCE
    assert from_a_fit.leaderboard[0].figures.auc < 0.5 + NEAR_CHANCE
    assert any("afresh" in note for note in from_a_fit.notes)


def test_by_default_it_measures_what_training_does():
    held_out, figures = (
        train(LOANS, holdout=0.2).metrics.holdout,
        compared().of("scorecard").figures,
    )
    shared = {"auc", "ks", "brier_score", "acceptance_rate", "bad_rate_among_accepted"}
    assert figures.model_dump(include=shared) == pytest.approx(held_out.model_dump(include=shared))


@pytest.mark.slow
def test_a_test_file_frozen_models_and_scoring_agree_and_so_do_the_paired_tests():
    models = {name: train(LOANS, name) for name in ("cart", "scorecard")}
    pds = {name: model.score_frame(NEW)["pd"].to_numpy() for name, model in models.items()}
    frozen = validate_models(models, NEW, detail=False).results
    refitted = compared(families=list(models), test=NEW, resamples=1_000)
    for results in (frozen, refitted):
        assert [(each.model, each.figures.auc) for each in results.leaderboard] == [
            (name, pytest.approx(roc_auc_score(NEW["bad"], pds[name])))
            for name in ("scorecard", "cart")
        ]
    (pair,) = frozen.comparisons
    one_sided = delong(pds["scorecard"], pds["cart"], NEW["bad"].to_numpy() == 1, np.ones(1200))
    assert pair.delong_p_value == pytest.approx(2 * one_sided.p_value)
    assert pair.auc.interval[0] < pair.auc.value < pair.auc.interval[1]
    assert max(pair.auc.p_value, pair.delong_p_value) < 0.05
    gained = pair.swap_sets.second_only.bads - pair.swap_sets.first_only.bads
    rates = [each.figures.bad_rate_at_acceptance for each in frozen.leaderboard]
    assert gained == pytest.approx((rates[1] - rates[0]) * 0.7 * 1200)


@pytest.mark.slow
def test_a_model_differs_from_its_twin_by_nothing_so_the_splits_and_resamples_are_shared():
    twins = [Entrant("one", "linear"), Entrant("other", "linear")]
    results = compared(families=twins, folds=3, repeats=2, resamples=100)
    (pair,) = results.comparisons
    assert (pair.auc.interval, pair.auc.p_value, pair.delong_p_value) == ((0, 0), 1, 1)
    one = results.of("one")
    by_fold = [fold.figures.auc for fold in one.folds]
    assert one.deviations["auc"] == pytest.approx(np.std(by_fold, ddof=1))
    assert one.figures.auc == pytest.approx(np.mean(by_fold), abs=0.01)


def test_a_reweighted_prior_is_as_if_the_goods_were_repeated():
    model, goods = train(LOANS), NEW.filter(bad=0)
    more = pl.concat([NEW, goods, goods, goods])
    reweighted = validate_models(model, NEW, priors=[more["bad"].mean()], detail=False)
    repeated = validate_models(model, more, detail=False, resamples=0)
    assert reweighted.results.leaderboard[0].reweighted[0].bad_rate_at_acceptance == pytest.approx(
        repeated.results.leaderboard[0].figures.bad_rate_at_acceptance
    )


def test_balanced_fits_give_the_populations_pds_and_err_alike_on_both_classes():
    figures = compared(test=NEW, protocol="bootstrap", repeats=3).of("scorecard").figures
    assert figures.mean_pd == pytest.approx(LOANS["bad"].mean(), abs=0.03)
    assert figures.type_1_error == pytest.approx(figures.type_2_error, abs=0.12)


@pytest.mark.slow
def test_results_do_not_depend_on_row_order_or_jobs():
    options = {"families": ("scorecard", "knn"), "folds": 2, "resamples": 100}
    backwards = compared(LOANS.reverse(), **options, jobs=8)
    assert backwards.leaderboard == compared(**options, jobs=1).leaderboard


@pytest.mark.slow
def test_a_family_that_fails_in_a_late_fold_is_named_and_the_others_stand():
    """The last year's two folds have fewer loans than k, and come after the first batch of fits."""
    years = [2020 + n // 200 for n in range(1070)]
    dated = make_loans(1070).with_columns(day=pl.Series([date(year, 6, 1) for year in years]))
    families = "linear", Entrant("knn", "knn", {"k": 50, "d": 0})
    options = {"date": "day", "period": "year", "folds": 2, "settings": {"binning.min_rows": 5}}
    results = compared(dated, families, **options)
    assert [(each.model, len(each.folds)) for each in results.leaderboard] == [("linear", 12)]
    assert len(results.folds) > FOLDS_AT_ONCE
    assert results.failures["knn"].startswith("In fold 1 of 2025: ")


def test_a_frozen_model_needs_its_inputs_and_knows_its_own_training_loans():
    model = train(LOANS)
    with pytest.raises(DataError, match='no column "income"'):
        validate_models(model, NEW.drop("income"))
    own, new = (validate_models(model, each, detail=False).results.notes for each in (LOANS, NEW))
    assert "trained on, so the figures flatter it" in own[0]
    assert not new


@pytest.mark.slow
def test_each_entrant_is_fitted_with_its_own_options():
    entrants = [Entrant(str(each), "logistic", {"penalty": each}) for each in (0.1, 1e5)]
    together = compared(families=entrants)
    assert together.of("0.1").figures != together.of("100000.0").figures
    for entrant in entrants:
        settings = {"logistic.penalty": entrant.options["penalty"]}
        alone = compared(families=["logistic"], settings=settings).of("logistic")
        assert together.of(entrant.name).figures == alone.figures
