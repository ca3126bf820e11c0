import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

from obligor.training.calibration import shift_to


@pytest.mark.parametrize("centre", [0, -40, 800])
@pytest.mark.parametrize("spread", [0, 1, 60])
@pytest.mark.parametrize("bad_rate", [1e-6, 0.3, 0.999])
def test_the_shift_is_that_of_scipys_solver(centre, spread, bad_rate):
    rng = np.random.default_rng(0)
    log_odds, weight = rng.normal(centre, spread, 300), rng.exponential(size=300)
    bads = bad_rate * weight.sum()
    expected = brentq(lambda by: weight @ expit(log_odds + by) - bads, -2e3, 2e3, xtol=1e-13)
    assert shift_to(bads, log_odds, weight) == pytest.approx(expected, abs=1e-9)
