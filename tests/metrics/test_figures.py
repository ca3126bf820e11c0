"""Every measure against scikit-learn, SciPy, statsmodels or a paper, with ties and weights."""

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.proportion import proportion_confint

from obligor.metrics import uncertainty
from obligor.metrics.decisions import Bounds, Confusion, SwapSets, accepted_shares, cheapest
from obligor.metrics.figures import Figures, Predictions, Terms
from obligor.metrics.ranking import auc, auc_influence, tally
from obligor.metrics.splits import balanced_draw

TERMS = Terms(acceptance=0.7, cost_ratio=10)


def predicted(seed, *, count=400, digits=1, weights="real"):
    rng = np.random.default_rng(seed)
    pd = np.round(rng.beta(2, 5, count), digits).clip(0.01, 0.99)
    weight = {
        "none": np.ones(count),
        "whole": rng.integers(1, 5, count).astype(float),
        "real": rng.lognormal(size=count),
    }[weights]
    return Predictions(np.arange(count), pd, pd < 0.35, rng.random(count) < pd, weight)


@pytest.mark.parametrize("weights", ["none", "whole", "real"])
@pytest.mark.parametrize("digits", [1, 2, 12])
def test_the_figures_and_curves_equal_scikit_learns(digits, weights):
    p = predicted(digits, digits=digits, weights=weights)
    by = {"sample_weight": p.weight}
    tn, fp, fn, tp = metrics.confusion_matrix(p.bad, ~p.approved, **by).ravel()
    fpr, tpr, _ = metrics.roc_curve(p.bad, p.pd, drop_intermediate=False, **by)
    area = metrics.roc_auc_score(p.bad, p.pd, **by)
    expected = {
        "auc": area,
        "gini": 2 * area - 1,
        "accuracy_ratio": 2 * area - 1,
        "ks": np.abs(tpr - fpr).max(),
        "average_precision": metrics.average_precision_score(p.bad, p.pd, **by),
        "brier_score": metrics.brier_score_loss(p.bad, p.pd, **by),
        "log_loss": metrics.log_loss(p.bad, p.pd, **by),
        "efron_r2": metrics.r2_score(p.bad, p.pd, **by),
        "sensitivity": metrics.recall_score(p.bad, ~p.approved, **by),
        "specificity": metrics.recall_score(p.bad, ~p.approved, pos_label=False, **by),
        "error_rate": 1 - metrics.accuracy_score(p.bad, ~p.approved, **by),
        "type_1_error": fn / (fn + tp),
        "type_2_error": fp / (fp + tn),
        "bad_rate_among_accepted": fn / (fn + tn),
        "cost": fp + 10 * fn,
        "least_cost": (fpr * (fp + tn) + 10 * (1 - tpr) * (fn + tp)).min(),
    }
    assert Figures.of(p, TERMS).model_dump(include=set(expected)) == pytest.approx(expected)

    ranked = tally(p.pd, p.bad, p.weight)
    precision, recall, _ = metrics.precision_recall_curve(p.bad, p.pd, **by)
    np.testing.assert_allclose(ranked.roc(), (fpr, tpr))
    np.testing.assert_allclose(ranked.precision_recall(), (precision[-2::-1], recall[-2::-1]))


def test_whole_weights_are_copies_and_then_ks_and_gini_are_scipys():
    p = predicted(0, weights="whole")
    rows = np.repeat(p.rows, p.weight.astype(int))
    pd, bad = p.pd[rows], p.bad[rows]
    copies = Predictions(np.arange(len(rows)), pd, p.approved[rows], bad, np.ones(len(rows)))
    figures = Figures.of(p, TERMS)
    assert figures.model_dump() == pytest.approx(Figures.of(copies, TERMS).model_dump())
    assert figures.ks == pytest.approx(stats.ks_2samp(pd[bad], pd[~bad]).statistic)
    assert figures.gini == pytest.approx(stats.somersd(bad, pd).statistic)


def test_at_a_fixed_acceptance_the_safest_are_counted():
    p = predicted(1, count=200, digits=12, weights="none")
    accepted = p.pd <= np.sort(p.pd)[139]
    figures = Figures.of(p, TERMS)
    assert figures.bad_rate_at_acceptance == pytest.approx(p.bad[accepted].mean())
    assert figures.good_rate_refused_at_acceptance == pytest.approx(1 - p.bad[~accepted].mean())
    assert figures.error_rate_at_acceptance == pytest.approx((accepted == p.bad).mean())


def test_kims_confusion_table_costs_4238():
    weight = np.array([30_448.0, 1_118, 312, 167])
    bad, approved = np.array([False, False, True, True]), np.array([True, False, True, False])
    assert Confusion.of(approved, bad, weight).cost(10) == 4_238


@pytest.mark.parametrize("ratio", [0.01, 1, 4, 1_000])
def test_the_cheapest_cut_off_costs_what_it_says_and_none_costs_less(ratio):
    p = predicted(2)
    least, threshold = cheapest(p.pd, p.bad, p.weight, ratio)
    costs = {t: Confusion.of(p.pd < t, p.bad, p.weight).cost(ratio) for t in (*set(p.pd), 1.0)}
    assert (least, costs[threshold]) == pytest.approx((min(costs.values()),) * 2)


def test_henleys_bounds_are_his_and_the_best_and_worst_rankings_reach_them():
    assert Bounds.of(0.453, 0.7).bad_rate_among_accepted == pytest.approx((0.353, 0.781), abs=5e-4)
    for goods, acceptance in ((45, 0.7), (90, 0.7), (20, 0.3), (60, 0.2)):
        bad, terms = np.arange(100) >= goods, Terms(acceptance=acceptance, cost_ratio=1)
        best, worst = (
            Figures.of(Predictions(np.arange(100), pd, pd < 0.5, bad, np.ones(100)), terms)
            for pd in (np.where(bad, 0.9, 0.1), np.where(bad, 0.1, 0.9))
        )
        reached = [
            (getattr(best, f"{name}_at_acceptance"), getattr(worst, f"{name}_at_acceptance"))
            for name in ("bad_rate", "good_rate_refused", "error_rate")
        ]
        bounds = Bounds.of(goods / 100, acceptance).model_dump()
        np.testing.assert_allclose(list(bounds.values()), reached, atol=1e-12)


def test_swap_sets_are_counted_by_hand_and_share_a_tie():
    bad, weight = np.array([False, False, True, True]), np.array([1.0, 1, 1, 1])
    first = accepted_shares(np.array([0.1, 0.2, 0.3, 0.4]), weight, 0.5)
    second = accepted_shares(np.array([0.1, 0.3, 0.3, 0.4]), weight, 0.5)
    assert SwapSets.of(first, second, bad, weight).model_dump() == {
        "both": {"goods": 1.5, "bads": 0},
        "first_only": {"goods": 0.5, "bads": 0},
        "second_only": {"goods": 0, "bads": 0.5},
        "neither": {"goods": 0, "bads": 1.5},
    }


def test_delongs_variance_is_that_of_all_the_pairs():
    p = predicted(3, count=120, weights="none")
    wins = (np.sign(p.pd[p.bad][:, None] - p.pd[~p.bad]) + 1) / 2
    variance = sum(wins.mean(axis).var(ddof=1) / wins.shape[1 - axis] for axis in (0, 1))
    assert np.square(auc_influence(p.pd, p.bad, p.weight)).sum() == pytest.approx(variance)


def test_delongs_interval_covers_the_true_auc_19_times_in_20_under_weights():
    rng, truth, covered = np.random.default_rng(0), stats.norm.cdf(1 / np.sqrt(2)), []
    for _ in range(600):
        bad, weight = rng.random(400) < 0.3, rng.uniform(0.2, 3, 400)
        risk = rng.normal(size=400) + bad
        low, high = uncertainty.auc_interval(
            auc(risk, bad, weight), auc_influence(risk, bad, weight)
        )
        covered.append(low < truth < high)
    assert 0.92 < np.mean(covered) < 0.975


def test_a_bootstrap_sample_is_measured_as_its_loans_would_be():
    p = predicted(4)
    rows = np.random.default_rng([7, 3]).integers(400, size=400)
    drawn = Predictions(p.rows, p.pd[rows], p.approved[rows], p.bad[rows], p.weight[rows])
    first = {name: v[0] for name, v in uncertainty.resampled([p], 400, TERMS, 3, 7).items()}
    assert first == pytest.approx(Figures.of(drawn, TERMS).model_dump(include=set(first)))


def test_the_bootstraps_interval_is_near_scipys_and_repeats_do_not_narrow_it():
    p = predicted(5, digits=2)
    once, thrice = (uncertainty.resampled([p] * n, 400, TERMS, 2_000, 0)["auc"] for n in (1, 3))
    theirs = stats.bootstrap(
        (p.rows,),
        lambda r: auc(p.pd[r], p.bad[r], p.weight[r]),
        n_resamples=2_000,
        method="percentile",
        rng=1,
    )
    assert uncertainty.percentile_interval(once) == pytest.approx(
        theirs.confidence_interval, abs=0.01
    )
    np.testing.assert_allclose(once, thrice)
    np.testing.assert_allclose(*(uncertainty.mean_auc_influence([p] * n, 400) for n in (1, 3)))


def test_holms_p_values_and_wilsons_interval_equal_statsmodels():
    p_values = [0.04, 0.001, 0.3, 0.04, 0.02, 0.9]
    assert uncertainty.holm(p_values) == pytest.approx(multipletests(p_values, method="holm")[1])
    for bads, loans in ((0, 12), (7, 40), (5, 5)):
        expected = proportion_confint(bads, loans, method="wilson")
        assert uncertainty.rate_interval(bads / loans, loans) == pytest.approx(expected, abs=1e-12)


def test_a_balanced_draw_has_every_bad_and_as_many_goods_once_each():
    bad = np.arange(100) % 5 == 0
    rows = balanced_draw(bad, np.random.default_rng(0))
    assert (len(set(rows)), bad[rows].sum(), len(rows)) == (40, 20, 40)
