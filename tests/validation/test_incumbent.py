from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import brier_score_loss, roc_auc_score

import obligor
from tests.synthetic import make_loans, train


def with_old_score(count, seed):
    frame, rng = make_loans(count, seed), np.random.default_rng(seed)
    risk = 2 * frame["utilisation"] + frame["arrears"] + rng.normal(size=count) / 2
    return frame.with_columns(
        old=10 * (70 - 4 * risk).round(),
        w=rng.integers(1, 4, count),
        day=pl.Series([date(2022, 1, 1) + timedelta(n) for n in range(count)]),
    )


LOANS, LATER = with_old_score(700, 1), with_old_score(400, 2)
RECIPE = {"weight": "w", "date": "day"}


def validate(frame=LOANS, recipe=RECIPE, **others):
    others = {"resamples": 0, "detail": False, "jobs": 1} | others
    return obligor.validate(frame, target="bad", recipe=recipe, incumbent="old", **others)


@pytest.fixture(scope="module")
def model():
    return train(LOANS.drop("old"), recipe=RECIPE)


def test_a_score_is_ranked_on_the_loans_that_it_scored_and_so_is_every_model(model):
    n = pl.int_range(pl.len())
    old = pl.when(n < 30).then(None).when(n < 70).then(-999).otherwise("old").alias("old")
    found = obligor.validate_models(model, LATER.with_columns(old), incumbent="old", resamples=100)
    results, kept = found.results, LATER[70:]
    for name, risk in (("old", -kept["old"]), ("scorecard", model.score_frame(kept)["pd"])):
        expected = roc_auc_score(kept["bad"], risk, sample_weight=kept["w"])
        assert results.of(name).figures.auc == pytest.approx(expected)
    own, (pair,) = results.of("old"), results.against_incumbent()
    assert (results.incumbent.higher_is, results.incumbent.unscored) == ("safer", 70)
    assert (own.figures.brier_score, own.figures.mean_pd, own.figures.cost) == (None,) * 3
    assert "log_loss" not in own.intervals
    swapped_in, swapped_out = pair.swap_sets.first_only, pair.swap_sets.second_only
    assert swapped_in.goods + swapped_in.bads == pytest.approx(swapped_out.goods + swapped_out.bads)
    assert (pair.first, pair.decision_swap_sets) == ("scorecard", None)


def test_a_pd_has_calibration_figures_and_a_grade_needs_an_order():
    def as_pd(frame):
        return frame.with_columns(old=1 / (1 + ((pl.col("old") - 600) / 40).exp()))

    later = as_pd(LATER)
    figures = validate(as_pd(LOANS), test=later).results.of("old").figures
    expected = brier_score_loss(later["bad"], later["old"], sample_weight=later["w"])
    assert figures.brier_score == pytest.approx(expected)

    graded = LOANS.with_columns(
        old=np.array(["C", "B", "A"])[np.digitize(LOANS["old"], [640, 670])]
    )
    with pytest.raises(obligor.DataError, match="under order"):
        validate(graded)
    ordered = validate(graded, settings={"columns.old.order": ["A", "B", "C"]}).results
    assert (ordered.incumbent.higher_is, ordered.incumbent.is_pd) == ("riskier", False)


def test_the_direction_is_not_chosen_to_suit_the_loans_measured_on():
    turned = LATER.with_columns(old=1400 - pl.col("old"))
    assert validate(test=turned).results.of("old").figures.auc < 0.4


@pytest.mark.parametrize(
    "protocol",
    [
        {},
        {"folds": 2},
        {"period": "year"},
        {"period": "year", "folds": 2},
        {"protocol": "holdout", "repeats": 2},
        {"protocol": "bootstrap", "repeats": 2},
    ],
)
def test_it_is_no_input_under_any_protocol_even_if_the_recipe_ignores_it(protocol):
    results = validate(recipe=RECIPE | {"ignore": ["old"]}, **protocol).results
    settings = {"recipe": RECIPE, "resamples": 0, "detail": False, "jobs": 1, **protocol}
    alone = obligor.validate(LOANS.drop("old"), target="bad", **settings).results
    assert results.of("scorecard").figures == alone.of("scorecard").figures
    assert results.of("old").figures.auc > 0.55


def test_what_is_no_incumbent_is_refused():
    with pytest.raises(obligor.DataError, match='no column "old"'):
        validate(LOANS.drop("old"))
    with pytest.raises(obligor.DataError, match="same for every loan"):
        validate(LOANS.with_columns(old=5))
    with pytest.raises(obligor.RecipeError, match="an input of its challengers"):
        validate(recipe=RECIPE | {"ratios": {"half": {"formula": "old / 2"}}})
