"""The posterior mode of a GAM's coefficients, by Newton's method, while its priors are learned."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, starmap
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from obligor.arrays import Bools, Floats
from obligor.families.gam.inverse import Inverse, mirrored
from obligor.families.gam.priors import Prior, learn_variances, table_variance
from obligor.families.gam.terms import Design
from obligor.families.sample import Sample
from obligor.metrics.probability import deviance, sigmoid
from obligor.progress import Progress

Real = TypeVar("Real", np.float32, np.float64)

MAX_STEPS = 60
MONOTONE_WEIGHT = 1e8
EARLY_STALENESS, LATE_STALENESS = 0.5, 0.05
"""A penalised fit reuses a row's curvature until it has changed by this share: while the priors are
learned, and afterwards.
"""


@dataclass(frozen=True)
class Reduction:
    """From parameters to coefficients.

    The `first` are the same. Then each table is a sum of its `shapes` [cells, parameters], whose
    weights have independent normal priors of one variance.
    """

    first: int
    shapes: Sequence[Floats] = ()

    @property
    def tables(self) -> list[slice]:
        """The parameters of each table."""
        return _slices(self.first, (each.shape[1] for each in self.shapes))

    @property
    def cells(self) -> list[slice]:
        """The coefficients of each table."""
        return _slices(self.first, map(len, self.shapes))

    def expanded(self, parameters: NDArray[Real]) -> NDArray[Real]:
        """R × parameters, a vector or a matrix."""
        size = self.first + sum(map(len, self.shapes))
        product = np.empty((size, *parameters.shape[1:]), parameters.dtype)
        product[: self.first] = parameters[: self.first]
        for shapes, table, cells in zip(self.shapes, self.tables, self.cells, strict=True):
            product[cells] = shapes @ parameters[table]
        return product

    def reduced(self, coefficients: Floats) -> Floats:
        """Rᵀ × coefficients, a vector or a matrix."""
        tables = (s.T @ coefficients[at] for s, at in zip(self.shapes, self.cells, strict=True))
        return np.concatenate((coefficients[: self.first], *tables))

    def reduce_triangle(self, lower: Floats, into: Floats) -> None:
        """The lower triangle of Rᵀ × information × R. A table's own block is diagonal."""
        into[: self.first, : self.first] = lower[: self.first, : self.first]
        for shapes, table, cells in zip(self.shapes, self.tables, self.cells, strict=True):
            into[table] = np.tril(self.reduced(lower[cells].T @ shapes).T, table.start)


def _slices(start: int, sizes: Iterable[int]) -> list[slice]:
    return list(starmap(slice, pairwise(accumulate(sizes, initial=start))))


@dataclass(frozen=True)
class Estimate:
    """Of the parameters, which a `Reduction` turns into coefficients."""

    beta: Floats
    covariance: Floats
    precision: Floats
    """Of the priors."""
    freedom: Floats
    """Per parameter, its share of the effective degrees of freedom."""
    log_odds: Floats
    log_likelihood: float
    converged: bool


def estimate(
    design: Design,
    reduction: Reduction,
    sample: Sample,
    priors: Sequence[Prior],
    free: Bools,
    start: Floats,
    rounds: int,
    progress: Progress,
) -> Estimate:
    """Newton's method on the parameters that are `free`, from `start`.

    During the first `rounds` steps, the tables' variance is learned, and those of `priors` are
    updated in place.
    """
    bad, weight = sample.bad, sample.weight
    doing = "fitting the tables" if reduction.shapes else "fitting the curves"
    beta, log_odds, converged = start, design.times(reduction.expanded(start)), False
    misfit, tracked = deviance(log_odds, bad, weight), _Information(design)
    precision, tables, variance = np.zeros((len(beta), len(beta))), np.s_[reduction.first :], 1.0
    information, scratch = np.zeros_like(precision), np.empty_like(precision)
    for number in range(rounds + MAX_STEPS):
        progress(min(number / (rounds + 3), 1), doing)
        np.fill_diagonal(precision[tables, tables], 1 / variance)
        own_precisions = [prior.precision for prior in priors]
        for prior, own in zip(priors, own_precisions, strict=True):
            precision[prior.block, prior.block] = own + _against_wrong_steps(prior, beta)
        pd = sigmoid(log_odds)
        staleness = EARLY_STALENESS if number <= rounds else LATE_STALENESS
        tracked.update(weight * pd * (1 - pd), staleness if rounds else 0.0)
        reduction.reduce_triangle(tracked.lower, information)
        pull = reduction.reduced(design.transposed_times(weight * (bad - pd)))
        gradient = pull - precision @ beta
        inverse = Inverse(information, precision, free, scratch)
        step = inverse.times(gradient)
        if number > rounds and step @ gradient < (1e-3 if rounds else 1e-13):
            converged = bool(priors) or np.abs(log_odds).max() < 30
            break
        before, change = misfit + beta @ precision @ beta, design.times(reduction.expanded(step))
        for size in 0.5 ** np.arange(30):
            trial, misfit = beta + size * step, deviance(log_odds + size * change, bad, weight)
            if misfit + trial @ precision @ trial <= before + 1e-9:
                break
        beta, log_odds = trial, log_odds + size * change
        if number < rounds:
            blocks = inverse.blocks([*(prior.block for prior in priors), *reduction.tables])
            learn_variances(priors, beta, own_precisions, blocks[: len(priors)])
            variance = table_variance(variance, beta[tables], blocks[len(priors) :])
    if monotone := [prior for prior in priors if prior.direction]:
        for prior in monotone:
            rising = np.maximum.accumulate(prior.direction * beta[prior.block])
            beta[prior.block] = prior.direction * rising
        log_odds = design.times(reduction.expanded(beta))
    del tracked  # It is the largest array of the fit.
    covariance = inverse.whole()
    freedom = np.einsum("ij,ij->i", covariance, mirrored(information))
    log_likelihood = -deviance(log_odds, bad, weight) / 2
    return Estimate(beta, covariance, precision, freedom, log_odds, log_likelihood, converged)


class _Information:
    """The information matrix's lower triangle, updated only for rows whose curvature moved."""

    def __init__(self, design: Design) -> None:
        self._design, self._counted = design, np.zeros(len(design.value))
        self.lower = np.zeros((design.size, design.size))

    def update(self, curvature: Floats, staleness: float) -> None:
        if not staleness:
            self._counted[:], self.lower[:] = 0, 0
        change = curvature - self._counted
        change *= np.abs(change) > staleness * curvature
        self._design.add_cross_products(change, self.lower)
        self._counted += change


def _against_wrong_steps(prior: Prior, beta: Floats) -> Floats | float:
    """A monotone block is held by a heavy penalty on each step that goes the wrong way."""
    if not prior.direction:
        return 0.0
    own = beta[prior.block]
    wrong = np.diff(np.eye(len(own)), axis=0)[prior.direction * np.diff(own) < 0]
    penalty: Floats = MONOTONE_WEIGHT * wrong.T @ wrong
    return penalty
