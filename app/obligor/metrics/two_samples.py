"""Whether two independent samples differ in a share or in a mean. The tests are two-sided."""

import math
from dataclasses import dataclass

from obligor.metrics.probability import upper_tail

MIN_EXPECTED = 5
"""The count in each cell, under no difference, that the normal test of two shares needs."""
_Z = 1.959963984540054


@dataclass(frozen=True)
class Difference:
    """The second sample's figure less the first's, with a 95% interval from `low` to `high`."""

    difference: float
    low: float
    high: float
    p_value: float | None
    """None where the samples are too small for the test."""


def of_shares(a: float, n: float, b: float, m: float) -> Difference | None:
    """Shares `a` of n and `b` of m: the pooled z-test, with Agresti and Caffo's interval."""
    if not (n and m):
        return None
    pooled, p_value = (a * n + b * m) / (n + m), None
    if min(pooled, 1 - pooled) * min(n, m) >= MIN_EXPECTED:
        error = math.sqrt(pooled * (1 - pooled) * (1 / n + 1 / m))
        p_value = 2 * upper_tail(abs(b - a) / error)
    first, second = (a * n + 1) / (n + 2), (b * m + 1) / (m + 2)
    reach = _Z * math.sqrt(first * (1 - first) / (n + 2) + second * (1 - second) / (m + 2))
    return Difference(
        b - a, max(second - first - reach, -1), min(second - first + reach, 1), p_value
    )


def of_means(
    first: tuple[float, float, float], second: tuple[float, float, float]
) -> Difference | None:
    """Welch's test. Each sample is its size, its sum and its sum of squares."""
    from scipy.special import stdtr, stdtrit

    if min(first[0], second[0]) < 2:
        return None
    gap = second[1] / second[0] - first[1] / first[0]
    a, b = (max(squares - total**2 / n, 0) / (n - 1) / n for n, total, squares in (first, second))
    if a + b < 1e-18:
        return Difference(gap, gap, gap, None)
    freedom = (a + b) ** 2 / (a**2 / (first[0] - 1) + b**2 / (second[0] - 1))
    error = math.sqrt(a + b)
    reach = float(stdtrit(freedom, 0.975)) * error
    return Difference(gap, gap - reach, gap + reach, 2 * float(stdtr(freedom, -abs(gap) / error)))
