"""Kernels on a sparse design matrix that has the same number of entries in every row.

column [n, width] gives each entry's column, and value [n, width] its value.
"""

import numpy as np
from numpy.typing import NDArray

from obligor.arrays import Bools, Floats, Ints
from obligor.kernels import kernel

Columns = NDArray[np.uint16]
Singles = NDArray[np.float32]


@kernel
def fill_splines(z: Floats, curves: Ints, knots: Floats, column: Columns, value: Floats) -> None:
    """Write B-splines into a design, by the recurrence of Cox and de Boor.

    z: [n, p]. curves: [splines, 6]: the column of z, the degree, the start and the end of its knots
    (the boundaries repeated `degree` more times), its first place in a row and its first column.
    Beyond a boundary, a spline keeps its value there.
    """
    basis = np.empty(column.shape[1])
    for i in range(len(z)):
        for c in range(len(curves)):
            j, degree, place, first = curves[c, 0], curves[c, 1], curves[c, 4], curves[c, 5]
            low, high = curves[c, 2] + degree, curves[c, 3] - degree - 1
            x = min(max(z[i, j], knots[low]), knots[high])
            span = low
            for k in range(np.uint64(low + 1), np.uint64(high)):
                span += x >= knots[k]
            basis[0] = 1.0
            for order in range(1, degree + 1):
                carried = 0.0
                for r in range(order):
                    right, left = knots[span + r + 1] - x, x - knots[span + r + 1 - order]
                    share = basis[r] / (right + left)
                    basis[r], carried = carried + right * share, left * share
                basis[order] = carried
            for r in range(degree + 1):
                column[i, place + r], value[i, place + r] = first + span - low + r, basis[r]


@kernel
def fill_powers_and_levels(
    z: Floats,
    slots: Ints,
    curves: Ints,
    spikes: Floats,
    level_column: Ints,
    off_curve: Bools,
    column: Columns,
    value: Floats,
) -> None:
    """Write polynomials and levels into a design that has its splines already.

    z, slots: [n, p]. curves: [p, 8]: its first place in a row, its first column, its powers of z,
    the places of its function, whether a place for a level follows them, the start and the end of
    its `spikes`, and the first spike's column. level_column, off_curve: [slots].
    """
    for i in range(len(z)):
        for j in range(len(curves)):
            place, width, slot, power = curves[j, 0], curves[j, 3], slots[i, j], 1.0
            for r in range(curves[j, 2]):
                power *= z[i, j]
                column[i, place + r], value[i, place + r] = curves[j, 1] + r, power
            if curves[j, 4]:
                for r in range(width if off_curve[slot] else 0):
                    value[i, place + r] = 0
                level = level_column[slot]
                for s in range(curves[j, 5], curves[j, 6]):
                    if level == 0 and abs(z[i, j] - spikes[s]) < 1e-13:
                        level = curves[j, 7] + s - curves[j, 5]
                column[i, place + width], value[i, place + width] = level, level > 0


@kernel
def cells(z: Floats, slots: Ints, axes: Ints, slot_cell: Ints, cuts: Floats, first: Ints) -> Ints:
    """[n, len(axes)]: the cell on the axis of each of the characteristics `axes`.

    It is slot_cell [slots], or where that is negative the number of cuts[first[j] : first[j + 1]]
    that lie under z.
    """
    found = np.empty((len(z), len(axes)), np.int64)
    for i in range(len(z)):
        for place, j in enumerate(axes):
            under, own = 0, slot_cell[slots[i, j]]
            for k in range(np.uint64(first[j]), np.uint64(first[j + 1])):
                under += z[i, j] > cuts[k]
            found[i, place] = under if own < 0 else own
    return found


@kernel
def fill_tables(cell: Ints, tables: Ints, column: Columns, value: Floats) -> None:
    """Write the intercept into a design's first place and the tables into its last.

    cell: [n, axes]. tables: [tables, 4]: its two axes, its first column and the cells on its second
    axis.
    """
    place = column.shape[1] - len(tables)
    for i in range(len(cell)):
        column[i, 0], value[i, 0] = 0, 1.0
        for t in range(len(tables)):
            down, across = cell[i, tables[t, 0]], cell[i, tables[t, 1]]
            column[i, place + t] = tables[t, 2] + down * tables[t, 3] + across
            value[i, place + t] = 1.0


@kernel
def sums_by_term(
    column: Columns, value: Floats, beta: Floats, term_of: Ints, terms: int
) -> tuple[Floats, Floats]:
    """[n, terms]: design × beta, split by term_of [width]; and [n], the terms' sum."""
    sums, total = np.zeros((len(column), terms)), np.zeros(len(column))
    for i in range(len(column)):
        for a in range(column.shape[1]):
            sums[i, np.uint64(term_of[a])] += value[i, a] * beta[column[i, a]]
        for term in range(terms):
            total[i] += sums[i, term]
    return sums, total


@kernel
def shortfalls(
    terms: Floats, expected: Floats, column: Columns, pairs: Ints, shares: Floats
) -> Floats:
    """[n, p]: each curve's term less expected [p], plus its shares [size, 2] of its tables."""
    sums, place = np.empty((len(terms), len(expected))), column.shape[1] - len(pairs)
    for i in range(len(column)):
        for j in range(len(expected)):
            sums[i, j] = terms[i, j] - expected[j]
        for t in range(len(pairs)):
            for side in range(2):
                sums[i, pairs[t, side]] += shares[column[i, place + t], side]
    return sums


@kernel
def rounded_points(terms: Floats, means: Floats, factor: float) -> Floats:
    """[n, len(means)]: factor × each term's distance from its mean, to four decimals."""
    points = np.empty((len(terms), len(means)))
    for i in range(len(terms)):
        for term in range(len(means)):
            points[i, term] = np.rint(factor * (terms[i, term] - means[term]) * 1e4) / 1e4
    return points


@kernel
def row_products(column: Columns, value: Floats, beta: Floats) -> Floats:
    """[n]: design × beta."""
    sums = np.empty(len(column))
    for i in range(len(column)):
        total = 0.0
        for a in range(column.shape[1]):
            total += value[i, a] * beta[column[i, a]]
        sums[i] = total
    return sums


@kernel
def column_sums(column: Columns, value: Floats, weight: Floats, size: int) -> Floats:
    """[size]: designᵀ × weight [n]."""
    sums = np.zeros(size)
    for i in range(len(column)):
        for a in range(column.shape[1]):
            sums[column[i, a]] += value[i, a] * weight[i]
    return sums


@kernel
def add_cross_products(column: Columns, value: Floats, weight: Floats, lower: Floats) -> None:
    """Add designᵀ × diag(weight) × design to the triangle `lower`. Columns rise along a row.

    Rows are taken in blocks, without their zeros, and a place at a time, to stay in the cache.
    """
    width, rows = column.shape[1], np.flatnonzero(weight)
    columns, values = np.empty((512, width), np.uint32), np.empty((512, width))
    counts = np.empty(512, np.uint32)
    for start in range(0, len(rows), 512):
        block = rows[start : start + 512]
        for r, i in enumerate(block):
            count = np.uint64(0)
            for a in range(width):
                columns[r, count], values[r, count] = column[i, a], value[i, a]
                count += np.uint64(value[i, a] != 0)
            counts[r] = count
        # From the end, where the tables are, whose places do not move.
        for back in range(1, width + 1):
            for r in range(len(block)):
                if counts[r] >= back:
                    place = np.uint32(counts[r] - back)
                    row, factor = columns[r, place], weight[block[r]] * values[r, place]
                    for b in range(np.uint32(place + 1)):
                        lower[row, columns[r, b]] += factor * values[r, b]


@kernel
def quadratic_forms(column: Columns, value: Floats, matrix: Singles) -> Floats:
    """[n]: each row × matrix × itself, for a symmetric matrix, and at least zero."""
    forms = np.zeros(len(column))
    for start in range(0, len(column), 512):
        for a in range(column.shape[1]):
            for i in range(np.uint64(start), np.uint64(min(start + 512, len(column)))):
                if value[i, a] != 0:
                    row = column[i, a]
                    total = matrix[row, row] * value[i, a]
                    for b in range(np.uint32(a + 1), np.uint32(column.shape[1])):
                        total += 2 * matrix[row, column[i, b]] * value[i, b]
                    forms[i] += total * value[i, a]
    for i in range(len(forms)):
        forms[i] = max(forms[i], 0.0)
    return forms
