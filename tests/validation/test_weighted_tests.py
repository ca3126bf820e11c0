"""Tests of a model on samples with weights, such as every bad loan and one good loan in many."""

import numpy as np
import pytest

from obligor.metrics.backtests import Area
from obligor.model.reference import outcome_rows
from obligor.service.monitoring.backtest import Backtester
from obligor.service.monitoring.outcome_table import APPROVED, merged
from obligor.strategy.policy import grade_of, pds_and_scores
from obligor.strategy.strategy import Decided
from obligor.validation.evidence import Segmenter
from obligor.validation.scored import ScoredRows
from tests.synthetic import make_loans, train

GOODS_WEIGHT = 60


@pytest.fixture(scope="module")
def model():
    return train(make_loans(), recipe={"cutoff": {"score": 0}})


def sample(model, rng, *, worse=1.0, ranks=True):
    """Log-odds, outcomes and weights. The true PDs are `worse` times the model's."""
    log_odds, loans = np.linspace(-6, -1.5, 40), 400
    pd = pds_and_scores(log_odds, model.recipe.scale)[0]
    bads = rng.binomial(loans, worse * (pd if ranks else np.full(len(pd), pd.mean())))
    goods = rng.binomial(loans - bads, 1 / GOODS_WEIGHT)
    bad = np.repeat([True, False], [bads.sum(), goods.sum()])
    return np.repeat([*log_odds, *log_odds], [*bads, *goods]), bad, np.where(bad, 1.0, GOODS_WEIGHT)


def as_approved(rows):
    return merged([np.column_stack((rows, np.tile([APPROVED, -1], (len(rows), 1)))).ravel()])


def back_test(model, log_odds, bad, weight):
    pd, scores = pds_and_scores(log_odds, model.recipe.scale)
    return Backtester(model).run(as_approved(outcome_rows(scores, pd, bad, weight)), 0)[:2]


def monitoring_p(model, *loans):
    return back_test(model, *loans)[0].jeffreys_p


def validation_p(model, log_odds, bad, weight):
    rows = np.arange(len(bad))
    pd, scores = pds_and_scores(log_odds, model.recipe.scale)
    decided = Decided(pd, scores, *np.zeros((3, len(bad)), int), {})
    return Segmenter(bad, weight, ScoredRows.of(model, decided, rows)).of("All", rows).p_value


@pytest.mark.slow
@pytest.mark.parametrize("p_of", [monitoring_p, validation_p])
def test_jeffreys_test_keeps_its_level_and_has_power(model, p_of):
    rng = np.random.default_rng(0)
    p = np.array([p_of(model, *sample(model, rng)) for _ in range(600)])
    assert np.mean((p < 0.1) | (p > 0.9)) == pytest.approx(0.2, abs=0.045)
    assert p_of(model, *sample(model, rng, worse=1.6)) < 0.001


def test_worse_loans_and_a_lost_ranking_raise_their_alarms(model):
    rng = np.random.default_rng(0)
    for changes, codes in (
        ({}, set()),
        ({"worse": 2}, {"pd_underestimated"}),
        ({"ranks": False}, {"auc_fell"}),
    ):
        alarms = back_test(model, *sample(model, rng, **changes))[1]
        assert {each.code for each in alarms} == codes


def test_a_weight_that_all_loans_share_changes_no_p_value(model):
    log_odds, bad, _ = sample(model, np.random.default_rng(0))
    plain, heavy = (back_test(model, log_odds, bad, np.full(len(bad), w))[0] for w in (1.0, 7.0))
    assert heavy.auc_test.standard_error == pytest.approx(plain.auc_test.standard_error)
    assert [g.jeffreys_p for g in heavy.grades] == pytest.approx(
        [g.jeffreys_p for g in plain.grades]
    )


@pytest.mark.parametrize("varying", ["among the bads", "by score"])
@pytest.mark.slow
def test_a_back_test_keeps_its_level_where_weights_vary_widely(model, varying):
    rng, backtester = np.random.default_rng(0), Backtester(model)
    pd, scores = pds_and_scores(np.linspace(-5, -1.8, 40).repeat(100), model.recipe.scale)

    def p_value():
        bad = rng.random(len(pd)) < pd
        light = ~bad | (rng.random(len(pd)) < 0.4) if varying == "among the bads" else pd > 0.05
        weight = np.where(light, 1.0, 8.0)
        sampled = outcome_rows(scores, pd, bad, weight)[rng.random(len(pd)) < 1 / weight]
        return backtester.run(as_approved(sampled), 0)[0].jeffreys_p

    assert 0.025 < np.mean([p_value() < 0.05 for _ in range(1500)]) < 0.065


def test_each_class_has_its_own_effective_number_in_the_auc_test(model):
    rng = np.random.default_rng(0)
    log_odds, bad, _ = sample(model, rng)
    weight = np.where(bad, rng.lognormal(0, 1, len(bad)), 1.0)
    grade = grade_of(pds_and_scores(log_odds, model.recipe.scale)[1], model.policy)
    goods, bads = (
        np.bincount(grade, own) * own.sum() / (own @ own) for own in (weight * ~bad, weight * bad)
    )
    found = back_test(model, log_odds, bad, weight)[0].auc_test
    assert found.standard_error == pytest.approx(Area.of(goods, bads).variance ** 0.5)
