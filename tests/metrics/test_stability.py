import math

import numpy as np
import pytest
from scipy import stats

from obligor.metrics.stability import as_evidence, critical_value, quantile_edges, stability


def test_psi_is_the_sum_of_the_two_divergences():
    expected, actual = np.array([120, 300, 410, 170]), np.array([30, 41, 77, 90])
    found = stability(expected, actual)
    assert found.psi == pytest.approx(
        stats.entropy(expected, actual) + stats.entropy(actual, expected)
    )
    ratio = stats.chi2_contingency([expected, actual], lambda_="log-likelihood")
    assert found.p_value == pytest.approx(ratio.pvalue)
    assert found.critical_value == pytest.approx((1 / 1000 + 1 / 238) * 7.8147, rel=1e-4)
    assert found.empty_bins == ()


@pytest.mark.parametrize(("count", "band"), [(50, "stable"), (66, "moderate"), (74, "large")])
def test_the_bands_are_the_conventional_ones(count, band):
    assert stability(np.array([50, 50]), np.array([count, 100 - count])).band == band


def test_an_empty_bin_counts_half_a_row_and_is_named():
    found = stability(np.array([50, 0, 50]), np.array([100, 0, 0]))
    assert found.psi == pytest.approx(0.5 * math.log(2) + (0.005 - 0.5) * math.log(0.005 / 0.5))
    assert found.empty_bins == (2,)


def test_a_bin_in_which_no_row_was_to_be_expected_adds_nothing():
    assert stability(np.array([4999, 4999, 2]), np.array([5, 5, 0])).psi < 1e-6


def test_one_bin_cannot_move():
    found = stability(np.array([0, 7]), np.array([0, 900]))
    assert (found.psi, found.p_value, found.critical_value) == (0, 1, 0)


def test_samples_of_one_population_pass_the_critical_value_one_time_in_twenty():
    rng, shares = np.random.default_rng(0), np.full(10, 0.1)
    psis = [stability(*(rng.multinomial(n, shares) for n in (2000, 800))).psi for _ in range(2000)]
    assert np.mean(np.array(psis) > critical_value(2000, 800, 10)) == pytest.approx(0.05, abs=0.015)


def test_edges_are_deciles():
    values = np.random.default_rng(0).normal(size=1000)
    edges = quantile_edges(values, np.ones(1000))
    assert np.bincount(edges.searchsorted(values)).tolist() == [100] * 10


@pytest.mark.parametrize("commonest", [-1.0, 10.5, 99.0])
def test_a_value_that_fills_most_bins_has_one_to_itself(commonest):
    values = np.r_[np.arange(20.0), np.full(980, commonest)]
    bins = quantile_edges(values, np.ones(1000)).searchsorted(values)
    assert bins[-1] not in bins[:20]


def test_weights_add_no_evidence():
    assert as_evidence(np.full(8, 1000.0)).tolist() == [1.0] * 8
    assert as_evidence(np.array([1.0, 3.0])).sum() == pytest.approx(16 / 10)
