"""Distances to centres, which the radial networks share."""

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.kernels import kernel

GAUSSIAN, MULTIQUADRIC = range(2)
NEGLIGIBLE = 60.0
"""So much farther than the nearest, a centre adds nothing that a double could hold."""


def squared_distances(x: Floats, centres: Floats) -> Floats:
    """[len(x), len(centres)], by BLAS: for fitting, where speed matters more than the last bit."""
    squares: Floats = x @ (-2 * centres.T)
    squares += np.einsum("ij,ij->i", x, x)[:, None]
    squares += np.einsum("ij,ij->i", centres, centres)
    return np.maximum(squares, 0, out=squares)


def spread_of(x: Floats) -> float:
    """The points' root mean square distance from their mean. Widths are searched around it."""
    return float(np.sqrt(x.var(axis=0).sum())) or 1.0


@kernel
def _squares_from(point: Floats, centres: Floats, squares: Floats) -> None:
    squares[:] = 0
    for j in range(len(centres)):
        value = point[j]
        for c in range(len(squares)):
            squares[c] += (centres[j, c] - value) ** 2


@kernel
def radial_sums(x: Floats, centres: Floats, weights: Floats, unit: int) -> Floats:
    """Σ weight × Φ(|x − centre|²), with Φ(u) = exp(−u) or √(1 + u).

    x: [n, columns]. centres: [columns, centres]. weights: [centres].
    """
    sums, squares = np.zeros(len(x)), np.empty(len(weights))
    for i in range(len(x)):
        _squares_from(x[i], centres, squares)
        total = 0.0
        for c in range(len(weights)):
            u = squares[c]
            total += weights[c] * (np.exp(-u) if unit == GAUSSIAN else np.sqrt(1 + u))
        sums[i] = total
    return sums


@kernel
def log_kernel_sums(x: Floats, centres: Floats, weights: Floats) -> Floats:
    """ln Σ weight × exp(−|x − centre|²), finite however far x is from every centre.

    x: [n, columns]. centres: [columns, centres]. weights: [centres].
    """
    sums, squares = np.empty(len(x)), np.empty(len(weights))
    for i in range(len(x)):
        _squares_from(x[i], centres, squares)
        sums[i] = _log_sum(squares, weights)
    return sums


@kernel
def _log_sum(squares: Floats, weights: Floats) -> float:
    nearest, total = np.inf, 0.0
    for square in squares:
        nearest = min(nearest, square)
    for c in range(len(weights)):
        if squares[c] < nearest + NEGLIGIBLE:
            total += weights[c] * np.exp(nearest - squares[c])
    return float(np.log(total) - nearest)


@kernel
def swapped_log_kernel_sums(
    x: Floats, centres: Floats, weights: Floats, donors: Floats, lent: Bools
) -> Floats:
    """[n, swaps + 1]: `log_kernel_sums` after each swap, and then with none.

    donors, lent: [swaps, columns]. A swap takes from its donor the columns that it has lent.
    """
    sums = np.empty((len(x), len(donors) + 1))
    squares, after = np.empty(len(weights)), np.empty(len(weights))
    for i in range(len(x)):
        _squares_from(x[i], centres, squares)
        sums[i] = _log_sum(squares, weights)
        for s in range(len(donors)):
            changed = False
            for j in range(len(centres)):
                old, new = x[i, j], donors[s, j]
                if lent[s, j] and old != new:
                    if not changed:
                        for c in range(len(after)):
                            after[c] = squares[c]
                    for c in range(len(after)):
                        after[c] += (new - old) * (new + old - 2 * centres[j, c])
                    changed = True
            if changed:
                sums[i, s] = _log_sum(after, weights)
    return sums
