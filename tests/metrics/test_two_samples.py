import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.proportion import confint_proportions_2indep, proportions_ztest

from obligor.metrics.two_samples import of_means, of_shares


def test_two_shares_have_the_pooled_test_and_agresti_and_caffos_interval():
    found = of_shares(30 / 200, 200, 25 / 90, 90)
    assert found.p_value == pytest.approx(proportions_ztest([25, 30], [90, 200])[1])
    interval = confint_proportions_2indep(25, 90, 30, 200, method="agresti-caffo")
    assert (found.low, found.high) == pytest.approx(interval)
    assert of_shares(0.0, 200, 0.1, 10).p_value is None
    assert of_shares(0.1, 200, 0.0, 0) is None


def test_two_means_have_welchs_test():
    a, b = np.random.default_rng(0).random((2, 12))
    found = of_means(*((len(x), x.sum(), x @ x) for x in (a, b[:5])))
    welch = stats.ttest_ind(b[:5], a, equal_var=False)
    assert (found.p_value, found.low, found.high) == pytest.approx(
        (welch.pvalue, *welch.confidence_interval())
    )
