"""Penalised likelihood, with the weight of each penalty found from the data.

A penalty is a Gaussian prior on a block of coefficients. Its weight follows the Fellner-Schall
update (Wood and Fasiolo, 2017), which climbs the approximate marginal likelihood.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.families.gam.terms import Design
from obligor.metrics.probability import deviance, sigmoid

MAX_STEPS = 60
HEAVIEST = 1e7
MONOTONE_WEIGHT = 1e8


@dataclass
class Prior:
    """precision = fixed + Σ weights × penalties, on the coefficients `block`."""

    block: slice
    fixed: Floats
    penalties: list[Floats]
    weights: list[float]
    lightest: float = 0.05
    direction: int = 0
    """1 or −1 if the coefficients must rise or fall."""

    @property
    def precision(self) -> Floats:
        return sum((w * p for w, p in zip(self.weights, self.penalties, strict=True)), self.fixed)

    def update(self, beta: Floats, covariance: Floats) -> None:
        own, freed = (
            beta[self.block],
            np.linalg.inv(self.precision) - covariance[self.block, self.block],
        )
        for i, penalty in enumerate(self.penalties):
            ratio = max(float(np.sum(freed * penalty)), 1e-12) / max(
                float(own @ penalty @ own), 1e-12
            )
            self.weights[i] = float(
                np.clip(self.weights[i] * np.clip(ratio, 0.05, 20), self.lightest, HEAVIEST)
            )


@dataclass(frozen=True)
class Estimate:
    beta: Floats
    covariance: Floats
    information: Floats
    """Of the likelihood alone."""
    precision: Floats
    """Of the penalties."""
    log_likelihood: float
    converged: bool

    @property
    def freedom(self) -> Floats:
        """Per coefficient, its share of the effective degrees of freedom."""
        shares: Floats = np.einsum("ij,ij->i", self.covariance, self.information)
        return shares


def differences(size: int, order: int) -> Floats:
    steps = np.diff(np.eye(size), order, axis=0)
    squares: Floats = steps.T @ steps
    return squares


def estimate(
    design: Design,
    bad: Bools,
    weight: Floats,
    priors: Sequence[Prior],
    free: Bools,
    start: Floats,
    *,
    rounds: int,
) -> Estimate:
    """Newton's method on the coefficients that are `free`, from `start`.

    During the first `rounds` steps, the weights of `priors` are updated in place.
    """
    beta, log_odds, converged = start, design.times(start), False
    for step_number in range(rounds + MAX_STEPS):
        precision, pd = _precision(priors, beta), sigmoid(log_odds)
        information = design.cross_products(weight * pd * (1 - pd))
        gradient = design.transposed_times(weight * (bad - pd)) - precision @ beta
        covariance = _inverse(information + precision, free)
        step = covariance @ gradient
        if step_number >= rounds and step @ gradient < (1e-3 if rounds else 1e-13):
            converged = bool(priors) or np.abs(log_odds).max() < 30
            break
        before, change = (
            deviance(log_odds, bad, weight) + beta @ precision @ beta,
            design.times(step),
        )
        for size in 0.5 ** np.arange(30):
            trial = beta + size * step
            if (
                deviance(log_odds + size * change, bad, weight) + trial @ precision @ trial
                <= before + 1e-9
            ):
                break
        beta, log_odds = trial, log_odds + size * change
        if step_number < rounds:
            for prior in priors:
                prior.update(beta, covariance)
    for prior in (prior for prior in priors if prior.direction):
        beta[prior.block] = prior.direction * np.maximum.accumulate(
            prior.direction * beta[prior.block]
        )
    return Estimate(
        beta,
        covariance,
        information,
        precision,
        -deviance(design.times(beta), bad, weight) / 2,
        converged,
    )


def _precision(priors: Sequence[Prior], beta: Floats) -> Floats:
    """A monotone block is held by a heavy penalty on each step that goes the wrong way."""
    precision = np.zeros((len(beta), len(beta)))
    for prior in priors:
        precision[prior.block, prior.block] = prior.precision
        if prior.direction:
            steps = np.diff(np.eye(len(prior.fixed)), axis=0)
            wrong = steps[prior.direction * (steps @ beta[prior.block]) < 0]
            precision[prior.block, prior.block] += MONOTONE_WEIGHT * wrong.T @ wrong
    return precision


def _inverse(matrix: Floats, free: Bools) -> Floats:
    """Of the `free` rows and columns, with zeros elsewhere; a pseudo-inverse if need be."""
    from scipy.linalg import lapack

    part, inverse = matrix if free.all() else matrix[np.ix_(free, free)], np.zeros_like(matrix)
    root, failed = lapack.dpotrf(part, lower=True)
    if failed or (np.diag(root) ** 2 < 1e-11 * np.diag(part)).any():
        inverted = np.linalg.pinv(part, rcond=1e-12, hermitian=True)
    else:
        lower = lapack.dpotri(root, lower=True)[0]
        inverted = lower + np.tril(lower, -1).T
    if free.all():
        return np.ascontiguousarray(inverted, np.float64)
    inverse[np.ix_(free, free)] = inverted
    return inverse
