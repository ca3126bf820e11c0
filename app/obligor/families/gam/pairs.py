"""Choosing the pairs of characteristics that get a two-way table."""

from itertools import combinations

import numpy as np

from obligor.arrays import Floats, Ints
from obligor.families.gam.smoothing import Prior, differences
from obligor.families.gam.terms import Basis
from obligor.kernels import kernel

STRONG_EVIDENCE = 4.0
STRONG_PAIRS = 2
"""A pair needs a log Bayes factor of STRONG_EVIDENCE. Once this many pairs have reached it, the
data evidently has interactions, and any positive evidence is enough.
"""
SCREENED_CHARACTERISTICS = 70
_STRENGTHS = np.array([1.0, 4, 16, 64, 256, 1024, 4096])


def _axis_penalty(basis: Basis, j: int) -> Floats:
    """A penalty on differences between a number's adjacent ranges. Other cells have none."""
    ranges = 0 if basis.curves[j].form == "levels" else len(basis.curves[j].cuts) + 1
    penalty = np.zeros((basis.cells[j], basis.cells[j]))
    penalty[:ranges, :ranges] = differences(ranges, 1)
    return penalty


def _roughness(basis: Basis, a: int, b: int) -> Floats:
    along_a = np.kron(_axis_penalty(basis, a), np.eye(basis.cells[b]))
    return (along_a + np.kron(np.eye(basis.cells[a]), _axis_penalty(basis, b))).astype(np.float64)


def margins_of(basis: Basis, a: int, b: int) -> Floats:
    """[cells of the table, its rows and columns]: which row and column each cell is in."""
    rows, columns = np.eye(basis.cells[a]), np.eye(basis.cells[b])
    return np.hstack((np.repeat(rows, len(columns), axis=0), np.tile(columns, (len(rows), 1))))


def table_prior(basis: Basis, pair: tuple[int, int], block: slice, mass: Floats) -> Prior:
    """The prior of a two-way table.

    It holds each row's and column's mean, weighted by `mass`, at zero, so main effects stay in the
    curves.
    """
    means = margins_of(basis, *pair) * mass[:, None]
    means /= np.maximum(means.sum(axis=0), 1e-12)
    penalties = [np.eye(len(mass)), _roughness(basis, *pair)]
    return Prior(block, 1e4 * means @ means.T, penalties, [3.0, 3.0])


@kernel
def _sums_by_cell(
    row: Ints, column: Ints, columns: int, size: int, residual: Floats, curvature: Floats
) -> Floats:
    """[size, 2]: both sums in each cell of a table. The arrays are [loans]."""
    sums = np.zeros((size, 2))
    for i in range(len(row)):
        cell = np.uint64(row[i] * columns + column[i])
        sums[cell, 0] += residual[i]
        sums[cell, 1] += curvature[i]
    return sums


def choose_pairs(
    basis: Basis, cells: dict[int, Ints], residual: Floats, curvature: Floats, most: int
) -> list[tuple[int, int]]:
    """The pairs whose tables promise most, given the residuals of the curves alone.

    Tables are taken one at a time, and what each explains is taken out of the residuals, so that
    many pairs of much the same characteristics do not all claim the same evidence.
    """
    from scipy.linalg import eigh

    def weigh(pair: tuple[int, int]) -> tuple[float, Floats]:
        """The evidence for a table, and the table."""
        a, b = pair
        size = basis.cells[a] * basis.cells[b]
        pull, mass = _sums_by_cell(cells[a], cells[b], basis.cells[b], size, residual, curvature).T
        shape = 0.3 * np.eye(size) + _roughness(basis, a, b)
        # The curves can take up whatever depends on one axis alone, so that is no evidence.
        margins = margins_of(basis, a, b)
        weighted = margins * mass[:, None]
        taken = np.linalg.solve(
            margins.T @ weighted + 1e-6 * np.eye(margins.shape[1]),
            np.column_stack((weighted.T, margins.T @ pull)),
        )
        information, pull = np.diag(mass) - weighted @ taken[:, :-1], pull - weighted @ taken[:, -1]
        sizes, axes = eigh(information, shape)
        sizes, along = np.maximum(sizes, 0), axes.T @ pull
        total = sizes + _STRENGTHS[:, None]
        evidence = (along**2 / total - np.log(total / _STRENGTHS[:, None])).sum(axis=1) / 2
        table = axes @ (along / total[evidence.argmax()])
        table -= margins @ (taken[:, :-1] @ table)
        return float(evidence.max()), table.reshape(basis.cells[a], -1)

    promise = {
        pair: weigh(pair)[0] for pair in combinations(sorted(cells)[:SCREENED_CHARACTERISTICS], 2)
    }
    chosen: list[tuple[int, int]] = []
    strong = 0
    while promise and len(chosen) < most:
        bar = 0.0 if strong >= STRONG_PAIRS else STRONG_EVIDENCE
        pair = max(promise, key=promise.__getitem__)
        if promise.pop(pair) <= bar:
            break
        evidence, table = weigh(pair)
        if evidence > bar and evidence >= max(promise.values(), default=0):
            chosen.append(pair)
            strong += evidence > STRONG_EVIDENCE
            residual = residual - curvature * table[cells[pair[0]], cells[pair[1]]]
        else:
            promise[pair] = evidence
    return chosen
