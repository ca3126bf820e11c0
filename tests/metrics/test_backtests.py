import math

import numpy as np
import pytest
from scipy import integrate, stats
from sklearn.metrics import roc_auc_score
from statsmodels.stats.proportion import proportion_confint

from obligor.metrics.backtests import Area, auc_test, concentration, jeffreys, migration

GOODS, BADS = np.array([40.0, 31, 0, 22, 9]), np.array([1.0, 3, 0, 6, 8])


@pytest.mark.parametrize(("loans", "bads"), [(100, 3), (2000, 180), (7, 1)])
def test_jeffreys_p_is_the_level_of_the_interval_that_ends_at_the_pd(loans, bads):
    low, high = proportion_confint(bads, loans, alpha=0.1, method="jeffreys")
    assert (jeffreys(low, loans, bads), jeffreys(high, loans, bads)) == pytest.approx((0.05, 0.95))


def test_jeffreys_p_is_the_posterior_chance_that_the_pd_suffices_even_without_bads():
    def posterior(p):
        return stats.binom.pmf(0, 50, p) / math.sqrt(p * (1 - p))

    below, above = integrate.quad(posterior, 0, 0.02)[0], integrate.quad(posterior, 0.02, 1)[0]
    assert jeffreys(0.02, 50, 0) == pytest.approx(below / (below + above))


def test_the_auc_test_is_that_of_every_pair_of_loans():
    goods, bads = (np.repeat(np.arange(5), counts.astype(int)) for counts in (GOODS, BADS))
    pairs = (bads[:, None] > goods) + 0.5 * (bads[:, None] == goods)
    variance = pairs.mean(1).var(ddof=1) / len(bads) + pairs.mean(0).var(ddof=1) / len(goods)
    auc = roc_auc_score([0] * len(goods) + [1] * len(bads), np.r_[goods, bads])

    found = auc_test(0.85, Area.of(GOODS, BADS))
    assert (found.current_auc, found.standard_error) == pytest.approx((auc, variance**0.5))
    assert found.p_value == pytest.approx(stats.norm.sf((0.85 - auc) / variance**0.5))


def test_there_is_no_auc_test_without_two_of_each_class_or_without_variance():
    assert Area.of(GOODS, np.array([0.0, 0, 0, 0, 1])) is None
    assert auc_test(0.7, Area.of(np.array([9.0]), np.array([5.0]))).p_value is None


def test_concentration_follows_from_the_plain_herfindahl_index_and_the_variation():
    initial, current = np.array([30.0, 25, 25, 20]), np.array([10.0, 60, 30, 0])
    found, before, now = concentration(initial, current), *map(stats.variation, (initial, current))
    assert (found.initial_cv, found.current_cv) == pytest.approx((before, now))
    assert found.current_herfindahl == pytest.approx(1 + math.log(0.01 + 0.36 + 0.09, 4))
    z = 3**0.5 * (now - before) / (now * (0.5 + now**2) ** 0.5)
    assert found.ecb_p_value == pytest.approx(stats.norm.sf(z))


def test_the_herfindahl_index_runs_from_even_grades_to_a_single_one():
    found = concentration(np.array([0.0, 9, 0]), np.full(3, 5.0))
    assert (found.initial_herfindahl, found.current_herfindahl) == pytest.approx((1, 0))
    assert found.ecb_p_value == 1
    assert concentration(np.ones(1), np.ones(1)) is None


def test_bandwidth_is_the_distance_moved_as_a_share_of_the_farthest_possible():
    found = migration(np.array([[5.0, 2, 0, 1], [3, 9, 4, 0], [0, 0, 0, 0], [0, 1, 2, 7]]))
    assert found.upper_bandwidth == pytest.approx((2 * 1 + 1 * 3 + 4 * 1) / (3 * 3 + 4 * 2))
    assert found.lower_bandwidth == pytest.approx((3 * 1 + 1 * 2 + 2 * 1) / (3 * 2 + 3 * 3))
    assert found.p_values[2] == [None] * 4
    assert migration(np.eye(3)).upper_bandwidth is None
    assert migration(np.zeros((3, 3))) is None


def test_each_z_test_is_of_the_mean_difference_from_the_move_one_grade_shorter():
    counts = np.random.default_rng(0).integers(1, 30, (5, 5))
    found = migration(counts.astype(float))
    for start, end in np.ndindex(5, 5):
        ends = np.repeat(np.arange(5), counts[start])
        lead = (ends == (end + 1 if end < start else end - 1)).astype(float) - (ends == end)
        expected = stats.norm.cdf(lead.mean() / stats.sem(lead, ddof=0))
        assert found.p_values[start][end] == (None if start == end else pytest.approx(expected))


def test_everyone_in_one_grade_is_a_rise_in_concentration_though_the_ecbs_test_misses_it():
    found = concentration(np.full(5, 200.0), np.array([0, 0, 30.0, 0, 0]))
    assert found.ecb_p_value == pytest.approx(0.173, abs=0.001)
    assert found.has_risen
    assert found.p_value < 1e-9
    assert not concentration(np.full(5, 200.0), np.array([0, 0, 2.0, 0, 0])).has_risen
    assert concentration(np.array([900.0, 50, 50]), np.full(3, 300.0)).p_value > 0.99


@pytest.mark.parametrize("shares", [[0.2] * 5, [0.6, 0.25, 0.1, 0.05]])
@pytest.mark.parametrize("size", [15, 2000])
def test_samples_of_one_population_seldom_seem_more_concentrated(shares, size):
    rng = np.random.default_rng(0)
    pairs = zip(*(rng.multinomial(n, shares, 400).astype(float) for n in (500, size)), strict=True)
    assert np.mean([concentration(*pair).p_value < 0.05 for pair in pairs]) <= 0.06
