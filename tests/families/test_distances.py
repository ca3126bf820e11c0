import numpy as np
import pytest
from scipy.special import logsumexp

from obligor.families.distances import GAUSSIAN, MULTIQUADRIC, log_kernel_sums, radial_sums


def test_the_kernels_own_exp_is_good_to_the_last_digits_and_keeps_nan():
    x = np.sqrt(np.append(0, np.geomspace(1e-20, 599, 20_000)))[:, None]
    one_centre = np.zeros((1, 1)), np.ones(1), GAUSSIAN, 1.0
    assert radial_sums(x, *one_centre) == pytest.approx(np.exp(-(x[:, 0] ** 2)), rel=5e-16, abs=0)
    far, endless, unknown = radial_sums(np.array([[1e3], [np.inf], [np.nan]]), *one_centre)
    assert 0 <= far == endless < 1e-250
    assert np.isnan(unknown)


@pytest.mark.parametrize(("columns", "count"), [(1, 1), (3, 6), (4, 64), (11, 203)])
def test_the_sums_equal_their_twins(columns, count):
    rng = np.random.default_rng(count)
    x, centres = rng.normal(size=(20, columns)), rng.normal(size=(columns, count))
    weights = rng.random(count)
    x[0], x[1] = centres[:, 0], 100
    squares = ((x[:, :, None] - centres) ** 2).sum(axis=1)
    for unit, twin in ((GAUSSIAN, np.exp(-squares / 4)), (MULTIQUADRIC, np.sqrt(1 + squares / 4))):
        assert radial_sums(x, centres, weights, unit, 0.25) == pytest.approx(twin @ weights, 1e-13)
    expected = logsumexp(-squares, axis=1, b=weights)
    assert log_kernel_sums(x, centres, weights) == pytest.approx(expected, 1e-13)
