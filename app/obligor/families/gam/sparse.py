"""Kernels on a design whose rows each have the same few non-zeros.

column: [n, width] of int32, and value: [n, width], give them.
"""

import numpy as np

from obligor.arrays import Floats, Ints, Slots
from obligor.kernels import kernel


@kernel
def fill_splines(z: Floats, curves: Ints, knots: Floats, column: Slots, value: Floats) -> None:
    """Write B-splines into a design, by the recurrence of Cox and de Boor.

    z: [n, p]. curves: [splines, 6]: the column of z, the degree, the start and the end of its knots
    (the boundaries repeated `degree` more times), its first place in a row and its first column.
    Beyond a boundary, a spline keeps its value there.
    """
    for c in range(len(curves)):
        j, degree, place, first = curves[c, 0], curves[c, 1], curves[c, 4], curves[c, 5]
        low, high = curves[c, 2] + degree, curves[c, 3] - degree - 1
        for i in range(len(z)):
            x = min(max(z[i, j], knots[low]), knots[high])
            span = low
            for k in range(low + 1, high):
                span += x >= knots[k]
            value[i, place] = 1.0
            for order in range(1, degree + 1):
                carried = 0.0
                for r in range(order):
                    right, left = knots[span + r + 1] - x, x - knots[span + r + 1 - order]
                    share = value[i, place + r] / (right + left)
                    value[i, place + r], carried = carried + right * share, left * share
                value[i, place + order] = carried
            for r in range(degree + 1):
                column[i, place + r] = first + span - low + r


@kernel
def sums_by_term(column: Slots, value: Floats, beta: Floats, term_of: Ints, terms: int) -> Floats:
    """[n, terms]: design × beta, split by term_of [width]."""
    sums = np.zeros((len(column), terms))
    for i in range(len(column)):
        for a in range(column.shape[1]):
            sums[i, term_of[a]] += value[i, a] * beta[column[i, a]]
    return sums


@kernel
def column_sums(column: Slots, value: Floats, weight: Floats, size: int) -> Floats:
    """[size]: designᵀ × weight [n]."""
    sums = np.zeros(size)
    for i in range(len(column)):
        for a in range(column.shape[1]):
            sums[column[i, a]] += value[i, a] * weight[i]
    return sums


@kernel
def cross_products(column: Slots, value: Floats, weight: Floats, size: int) -> Floats:
    """[size, size]: designᵀ × diag(weight) × design. A few places at a time stay in the cache."""
    half, width = np.zeros((size, size)), column.shape[1]
    for start in range(0, len(column), 512):
        for a in range(width):
            for i in range(start, min(start + 512, len(column))):
                if value[i, a] != 0:
                    row, factor = np.uint32(column[i, a]), weight[i] * value[i, a]
                    half[row, row] += factor * value[i, a] / 2
                    for b in range(np.uint32(a + 1), np.uint32(width)):
                        half[row, np.uint32(column[i, b])] += factor * value[i, b]
    return half + half.T


@kernel
def quadratic_forms(column: Slots, value: Floats, matrix: Floats) -> Floats:
    """[n]: each row × matrix × itself, for a symmetric matrix."""
    forms = np.zeros(len(column))
    for a in range(column.shape[1]):
        for i in range(len(column)):
            if value[i, a] != 0:
                row = np.uint32(column[i, a])
                total = matrix[row, row] * value[i, a]
                for b in range(np.uint32(a + 1), np.uint32(column.shape[1])):
                    total += 2 * matrix[row, np.uint32(column[i, b])] * value[i, b]
                forms[i] += total * value[i, a]
    return forms
