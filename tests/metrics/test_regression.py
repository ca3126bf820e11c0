import numpy as np
import pytest
import statsmodels.api as sm

from obligor.metrics.regression import fit_logistic, with_intercept


def test_a_fit_that_starts_from_a_few_of_many_rows_ends_where_statsmodels_does():
    rng = np.random.default_rng(0)
    design, weight = with_intercept(rng.normal(size=(20_000, 3))), rng.integers(1, 4, 20_000)
    bad = rng.logistic(size=20_000) < design @ [-1.5, 1, -0.5, 0]
    ours = fit_logistic(design, bad, 1.0 * weight)
    theirs = sm.GLM(1.0 * bad, design, sm.families.Binomial(), freq_weights=weight).fit(tol=1e-13)
    assert ours.converged
    assert ours.coefficients == pytest.approx(theirs.params, abs=1e-10)
    assert np.sqrt(ours.covariance.diagonal()) == pytest.approx(theirs.bse, rel=1e-6)
    assert ours.log_likelihood == pytest.approx(theirs.llf, rel=1e-12)


def test_a_rare_flag_of_one_class_is_separation_however_many_the_rows():
    rng = np.random.default_rng(0)
    x, flag = 10 * rng.normal(size=30_000), np.arange(30_000) < 1
    bad = (rng.logistic(size=30_000) < x / 20) & ~flag
    assert not fit_logistic(
        with_intercept(np.column_stack((x, flag))), bad, np.ones(30_000)
    ).converged
