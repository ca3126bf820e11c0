import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

from obligor.metrics import probability, ranking, splits


@pytest.fixture(params=range(3))
def loans(request):
    """PDs with many ties, outcomes, and whole weights."""
    rng = np.random.default_rng(request.param)
    pd = rng.integers(1, 20, 400) / 20
    return pd, rng.random(400) < pd, rng.integers(1, 5, 400).astype(float)


def test_measures_equal_the_libraries_with_ties_and_weights(loans):
    pd, bad, weight = loans
    assert ranking.auc(*loans) == pytest.approx(
        metrics.roc_auc_score(bad, pd, sample_weight=weight)
    )
    brier = metrics.brier_score_loss(bad, pd, sample_weight=weight)
    assert probability.brier_score(*loans) == pytest.approx(brier)
    assert probability.log_loss(*loans) == pytest.approx(
        metrics.log_loss(bad, pd, sample_weight=weight)
    )
    copies, is_bad = np.repeat(pd, weight.astype(int)), np.repeat(bad, weight.astype(int))
    assert ranking.tally(*loans).ks() == pytest.approx(
        stats.ks_2samp(copies[is_bad], copies[~is_bad]).statistic
    )


def test_bad_rate_among_accepted_meets_henley_and_hands_bounds():
    bad, weight = np.array([False, True]), np.array([0.453, 0.547])
    rates = [
        ranking.bad_rate_among_accepted(np.array(r), bad, weight, 0.7)
        for r in ([0, 1], [1, 0], [0, 0])
    ]
    assert rates == pytest.approx([0.353, 0.781, 0.547], abs=5e-4)


def test_delong_equals_its_definition_on_all_pairs(loans):
    first, bad, _ = loans
    second = (first + np.random.default_rng(0).normal(0, 0.2, len(bad))).round(1)
    wins = [(np.sign(r[bad][:, None] - r[~bad]) + 1) / 2 for r in (first, second)]
    gap = wins[0] - wins[1]
    variance = gap.mean(1).var(ddof=1) / bad.sum() + gap.mean(0).var(ddof=1) / (~bad).sum()
    test = ranking.delong(first, second, bad, np.ones(len(bad)))
    assert test.p_value == pytest.approx(stats.norm.sf(gap.mean() / np.sqrt(variance)))
    assert ranking.delong(first, first, bad, np.ones(len(bad))).p_value == 1


def test_calibration_error_is_the_mean_gap_by_band():
    pd, bad = np.repeat([0.1, 0.5], 10), np.array([1, 1] + [0] * 8 + [1, 1] + [0] * 8, bool)
    assert probability.calibration_error(pd, bad, np.ones(20)) == pytest.approx((0.1 + 0.3) / 2)


def test_folds_and_holdouts_keep_the_bad_rate():
    bad, rng = np.arange(1000) < 100, np.random.default_rng(0)
    assert np.bincount(splits.stratified_folds(bad, 5, rng)[bad]).tolist() == [20] * 5
    held = splits.stratified_holdout(bad, 0.2, rng)
    assert (held.sum(), bad[held].sum()) == (200, 20)


def test_the_latest_holdout_takes_whole_days_and_no_undated_loan():
    days = np.array([1, 1, 1, 1, 2, 2, 3, 3, 3, np.nan])
    assert np.flatnonzero(splits.latest_holdout(days, 0.2)).tolist() == [6, 7, 8]


def test_a_capped_sample_stands_for_each_classs_whole_weight(loans):
    _, bad, weight = loans
    rows, factor = splits.capped_sample(bad, weight, 60, np.random.default_rng(0))
    assert np.bincount(bad[rows]).tolist() == [30, 30]
    assert np.bincount(bad[rows], weight[rows] * factor) == pytest.approx(np.bincount(bad, weight))
