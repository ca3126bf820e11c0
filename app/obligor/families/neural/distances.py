"""Distances to centres, which the radial networks share."""

import numpy as np

from obligor.arrays import Floats
from obligor.kernels import kernel

GAUSSIAN, MULTIQUADRIC = range(2)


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
        nearest, total = squares.min(), 0.0
        for c in range(len(weights)):
            total += weights[c] * np.exp(nearest - squares[c])
        sums[i] = np.log(total) - nearest
    return sums
