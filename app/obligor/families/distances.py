"""Distances to centres, which the SVM and the radial networks share."""

import math

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.kernels import kernel

GAUSSIAN, MULTIQUADRIC = range(2)
_BLOCK = 512
_LOG2_E = 1.4426950408889634
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))


def squared_distances(x: Floats, centres: Floats) -> Floats:
    """[len(x), len(centres)], by BLAS. It is for fitting only, as its last bit can vary."""
    squares: Floats = x @ (-2 * centres.T)
    squares += np.einsum("ij,ij->i", x, x)[:, None]
    squares += np.einsum("ij,ij->i", centres, centres)
    return np.maximum(squares, 0, out=squares)


def spread_of(x: Floats) -> float:
    """The points' root mean square distance from their mean. Widths are searched around it."""
    return float(np.sqrt(x.var(axis=0).sum())) or 1.0


@kernel
def _squares_from(point: Floats, centres: Floats, squares: Floats) -> None:
    """Fill `squares` with the squared distance from `point` to each centre.

    Taking four columns in a pass saves memory traffic and does not change the sums.
    """
    squares[:] = 0
    whole = len(centres) - len(centres) % 4
    for j in range(0, whole, 4):
        t, u, v, w = point[j], point[j + 1], point[j + 2], point[j + 3]
        for c in range(len(squares)):
            total = squares[c] + (centres[j, c] - t) ** 2 + (centres[j + 1, c] - u) ** 2
            squares[c] = total + (centres[j + 2, c] - v) ** 2 + (centres[j + 3, c] - w) ** 2
    for j in range(whole, len(centres)):
        value = point[j]
        for c in range(len(squares)):
            squares[c] += (centres[j, c] - value) ** 2


@kernel
def _gaussians(squares: Floats, least: float, units: Floats) -> None:
    """Fill `units` with exp(least − squares), with the exponent floored at −600.

    Unlike the C library's exp, this one vectorises: it is 2ᵏ times a Taylor series. It goes in
    three short loops, since in one long one each step would wait for the step before.
    """
    rests, powers = np.empty(_BLOCK), np.empty(_BLOCK)
    for start in range(0, len(squares), _BLOCK):
        some, found = squares[start : start + _BLOCK], units[start : start + _BLOCK]
        for c in range(len(some)):
            x = least - some[c]
            x = -600.0 if x < -600.0 else x
            k = np.floor(x * _LOG2_E + 0.5)
            rests[c] = x - k * _LN2_HIGH - k * _LN2_LOW
            powers[c] = np.int64((np.int64(np.int32(k)) + 1023) << 52).view(np.float64)
        for c in range(len(some)):
            series = _TAYLOR[0]
            for coefficient in _TAYLOR[1:7]:
                series = series * rests[c] + coefficient
            found[c] = series
        for c in range(len(some)):
            series = found[c]
            for coefficient in _TAYLOR[7:]:
                series = series * rests[c] + coefficient
            found[c] = series * powers[c]


@kernel
def _dot(weights: Floats, units: Floats) -> float:
    """A dot product, kept in four partial sums so that the additions can run in parallel."""
    a = b = c = d = 0.0
    whole = len(units) - len(units) % 4
    for start in range(whole // 4):
        i = 4 * start
        a, b = a + weights[i] * units[i], b + weights[i + 1] * units[i + 1]
        c, d = c + weights[i + 2] * units[i + 2], d + weights[i + 3] * units[i + 3]
    for i in range(whole, len(units)):
        a += weights[i] * units[i]
    return a + b + c + d


@kernel
def radial_sums(x: Floats, centres: Floats, weights: Floats, unit: int, gamma: float) -> Floats:
    """Σ weight × Φ(γ × |x − centre|²), with Φ(u) = exp(−u) or √(1 + u).

    x: [n, columns]. centres: [columns, centres]. weights: [centres].
    """
    sums, squares, units = np.zeros(len(x)), np.empty(len(weights)), np.empty(len(weights))
    for i in range(len(x)):
        _squares_from(x[i], centres, squares)
        for c in range(len(squares)):
            squares[c] *= gamma
        if unit == GAUSSIAN:
            _gaussians(squares, 0.0, units)
        else:
            for c in range(len(units)):
                units[c] = np.sqrt(1 + squares[c])
        sums[i] = _dot(weights, units)
    return sums


@kernel
def log_kernel_sums(x: Floats, centres: Floats, weights: Floats) -> Floats:
    """ln Σ weight × exp(−|x − centre|²), finite however far x is from every centre.

    x: [n, columns]. centres: [columns, centres]. weights: [centres].
    """
    sums, squares, units = np.empty(len(x)), np.empty(len(weights)), np.empty(len(weights))
    for i in range(len(x)):
        _squares_from(x[i], centres, squares)
        sums[i] = _log_sum(squares, weights, units)
    return sums


@kernel
def _log_sum(squares: Floats, weights: Floats, units: Floats) -> float:
    # Positive doubles rise with their bits, and the least of integers vectorises.
    bits, least = squares.view(np.int64), np.int64(2**63 - 1)
    for c in range(len(bits)):
        least = min(least, bits[c])
    nearest = max(np.int64(least).view(np.float64), 0.0)
    _gaussians(squares, nearest, units)
    return float(np.log(_dot(weights, units)) - nearest)


@kernel
def swapped_log_kernel_sums(
    x: Floats, centres: Floats, weights: Floats, donors: Floats, replaced: Bools
) -> Floats:
    """[n, swaps + 1]: `log_kernel_sums` after each swap, and lastly with no swap.

    donors, replaced: [swaps, columns]. A swap takes the `replaced` columns from its donor.
    """
    sums = np.empty((len(x), len(donors) + 1))
    squares, after, units = np.empty(len(weights)), np.empty(len(weights)), np.empty(len(weights))
    for i in range(len(x)):
        _squares_from(x[i], centres, squares)
        sums[i] = _log_sum(squares, weights, units)
        for s in range(len(donors)):
            changed = False
            for j in range(len(centres)):
                old, new = x[i, j], donors[s, j]
                if replaced[s, j] and old != new:
                    if not changed:
                        for c in range(len(after)):
                            after[c] = squares[c]
                    for c in range(len(after)):
                        after[c] += (new - old) * (new + old - 2 * centres[j, c])
                    changed = True
            if changed:
                sums[i, s] = _log_sum(after, weights, units)
    return sums
