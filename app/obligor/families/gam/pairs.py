"""Choosing the pairs of characteristics that get a two-way table, and each table's prior.

Every pair's table has the same mixture prior: either it is nothing, or it has one of a few
variances. The mixture is fitted to all the pairs at once. So a table needs strong evidence where
interactions are rare and little where they are common, and a lucky one is shrunk as it deserves.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from obligor.arrays import Floats, Ints
from obligor.families.gam.priors import standardised
from obligor.families.gam.terms import Basis
from obligor.kernels import kernel
from obligor.progress import Progress

SCREENED_CHARACTERISTICS = 70
DECAY = 5
"""The first and the last range of a number have the prior correlation exp(−DECAY)."""
MISSING_VARIANCE = 5.0
"""Of a number's missing or special cell, against a range's: such loans are often another kind."""
SHAPES = 32
"""A table is a sum of at most this many shapes, the smoothest."""
VARIANCES = np.append(0, 0.002 * 3.0 ** np.arange(8))
IMAGINED_PAIRS = np.append(10, np.full(8, 0.05))
"""The Dirichlet prior of the mixture: pairs of each variance, which are added to the real ones."""
LEAST_EVIDENCE = 5.0
"""The log Bayes factor of the mixture against no tables at all, under which none is added."""
LEAST_LOG_ODDS = -1.5
"""That a pair has a table. It is under evens, since a doubtful table is shrunk by its chance."""

Pair = tuple[int, int]


@dataclass(frozen=True)
class _Axis:
    shapes: Floats
    """[cells, shapes]: the principal components of the prior along one side of a table."""
    variances: Floats


@dataclass(frozen=True)
class _Candidate:
    shapes: Floats
    """[cells, shapes], which are independent both before and after the loans are seen."""
    pull: Floats
    information: Floats

    @property
    def evidence(self) -> Floats:
        """The log Bayes factor of each of VARIANCES."""
        spread = VARIANCES[:, None] * self.information
        gain = VARIANCES[:, None] * self.pull**2 / (1 + spread) - np.log1p(spread)
        total: Floats = gain.sum(axis=1) / 2
        return total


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
    basis: Basis,
    cells: dict[int, Ints],
    residual: Floats,
    curvature: Floats,
    most: int,
    progress: Progress,
) -> dict[Pair, Floats]:
    """The pairs likeliest to have a table, each with its shapes at their prior size.

    Tables are taken one at a time, and what each explains is taken out of the residuals, so that
    many pairs of much the same characteristics do not all claim the same evidence.
    """
    screened = sorted(cells)[:SCREENED_CHARACTERISTICS]
    axes = {j: _axis(basis, j, cells[j], curvature) for j in screened}
    pairs = list(combinations([j for j in screened if axes[j].variances.size], 2))

    def candidate(a: int, b: int) -> _Candidate:
        size = basis.cells[a] * basis.cells[b]
        pull, mass = _sums_by_cell(cells[a], cells[b], basis.cells[b], size, residual, curvature).T
        return _candidate(axes[a], axes[b], pull, mass)

    evidence = np.empty((len(pairs), len(VARIANCES)))
    for done, pair in enumerate(pairs):
        if done % 200 == 0:
            progress(done / len(pairs), f"weighing {len(pairs):,} pairs")
        evidence[done] = candidate(*pair).evidence
    log_prior = np.log(_mixture(evidence))
    if np.logaddexp.reduce(evidence + log_prior, axis=1).sum() < LEAST_EVIDENCE:
        return {}

    def log_odds(evidence: Floats) -> float:
        return float(np.logaddexp.reduce((evidence + log_prior)[1:]) - log_prior[0])

    promise = np.array(list(map(log_odds, evidence)))
    chosen: dict[Pair, Floats] = {}
    while len(chosen) < most and promise.max() > LEAST_LOG_ODDS:
        a, b = pairs[best := int(promise.argmax())]
        own = candidate(a, b)
        promise[best] = log_odds(own.evidence)
        if promise[best] > LEAST_LOG_ODDS and promise.argmax() == best:
            promise[best] = -np.inf
            chance = _normalised(own.evidence + log_prior)[1:]
            variance = chance.sum() * np.exp(np.average(np.log(VARIANCES[1:]), weights=chance))
            chosen[a, b] = own.shapes * np.sqrt(variance)
            table = own.shapes @ (own.pull / (own.information + 1 / variance))
            residual = residual - curvature * table[cells[a] * basis.cells[b] + cells[b]]
    return chosen


def _axis(basis: Basis, j: int, cell: Ints, curvature: Floats) -> _Axis:
    """Neighbouring ranges of a number are alike, and all other cells are independent."""
    mass = np.bincount(cell, curvature, basis.cells[j]) + 1e-9
    share, covariance = mass / mass.sum(), np.eye(len(mass))
    if basis.curves[j].form != "levels":
        covariance *= MISSING_VARIANCE
        places = np.linspace(0, DECAY, ranges := len(basis.curves[j].cuts) + 1)
        covariance[:ranges, :ranges] = np.exp(-np.abs(places[:, None] - places))
    covariance, root = standardised(covariance, share), np.sqrt(share)
    variances, axes = np.linalg.eigh(root[:, None] * covariance * root)
    kept = variances > 1e-6
    shapes = covariance @ (root[:, None] * axes[:, kept]) / np.sqrt(variances[kept])
    return _Axis(shapes, variances[kept])


def _candidate(down: _Axis, across: _Axis, pull: Floats, mass: Floats) -> _Candidate:
    """The products of two axes' shapes, less what depends on one alone: that is for the curves."""
    largest = np.argsort(-np.outer(down.variances, across.variances).ravel())[:SHAPES]
    first, second = np.divmod(largest, len(across.variances))
    shapes = (down.shapes[:, None, first] * across.shapes[:, second]).reshape(len(mass), -1)
    margins = _margins(len(down.shapes), len(across.shapes))
    weighted, ridge = margins.T * mass, 1e-3 * np.eye(margins.shape[1])
    shapes -= margins @ np.linalg.solve(weighted @ margins + ridge, weighted @ shapes)
    information, axes = np.linalg.eigh(shapes.T * mass @ shapes)
    shapes = shapes @ axes
    return _Candidate(shapes, pull @ shapes, information)


@cache
def _margins(rows: int, columns: int) -> Floats:
    """[cells of a table, its rows and columns]: which row and column each cell is in."""
    return np.hstack((np.eye(rows).repeat(columns, axis=0), np.tile(np.eye(columns), (rows, 1))))


def _mixture(evidence: Floats) -> Floats:
    """The share of pairs that have each of VARIANCES, by expectation-maximisation."""
    likelihood, shares = _normalised(evidence), np.ones(len(VARIANCES))
    for _ in range(100):
        shares = shares * (1 / (likelihood @ shares) @ likelihood) + IMAGINED_PAIRS
        shares /= shares.sum()
    return shares


def _normalised(logs: Floats) -> Floats:
    chances: Floats = np.exp(logs - np.logaddexp.reduce(logs, axis=-1, keepdims=True))
    return chances
