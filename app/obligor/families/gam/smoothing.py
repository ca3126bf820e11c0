"""Penalised likelihood, with the weight of each penalty found from the data.

A penalty is a Gaussian prior on a block of coefficients. Its weight follows the Fellner-Schall
update (Wood and Fasiolo, 2017), which climbs the approximate marginal likelihood.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.families.gam.inverse import Inverse, mirrored
from obligor.families.gam.terms import Design
from obligor.metrics.probability import deviance, sigmoid

MAX_STEPS = 60
LIGHTEST, HEAVIEST = 0.05, 1e7
MONOTONE_WEIGHT = 1e8
MANY_ROWS, STALENESS = 20_000, 0.5
"""With more than MANY_ROWS rows, early Newton steps reuse a row's curvature until it has changed by
this share.
"""


@dataclass
class Prior:
    """precision = fixed + Σ weights × penalties, on the coefficients `block`."""

    block: slice
    fixed: Floats
    penalties: list[Floats]
    weights: list[float]
    direction: int = 0
    """1 or −1 if the coefficients must rise or fall."""

    @property
    def precision(self) -> Floats:
        return sum((w * p for w, p in zip(self.weights, self.penalties, strict=True)), self.fixed)

    def update(self, beta: Floats, covariance: Floats) -> None:
        """`covariance` is that of its own block."""
        own, freed = beta[self.block], np.linalg.inv(self.precision) - covariance
        for i, penalty in enumerate(self.penalties):
            expected, found = float(np.sum(freed * penalty)), float(own @ penalty @ own)
            ratio = np.clip(max(expected, 1e-12) / max(found, 1e-12), 0.05, 20)
            self.weights[i] = float(np.clip(self.weights[i] * ratio, LIGHTEST, HEAVIEST))


@dataclass(frozen=True)
class Estimate:
    beta: Floats
    covariance: Floats
    information: Floats
    """Of the likelihood alone."""
    precision: Floats
    """Of the penalties."""
    log_odds: Floats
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
    misfit, information = deviance(log_odds, bad, weight), _Information(design)
    staleness = STALENESS if rounds and len(bad) > MANY_ROWS else 0.0
    precision, scratch = np.zeros((2, len(beta), len(beta)))
    for step_number in range(rounds + MAX_STEPS):
        _fill_precision(precision, priors, beta)
        pd = sigmoid(log_odds)
        is_fresh = step_number > rounds or not staleness
        information.update(weight * pd * (1 - pd), 0.0 if is_fresh else staleness)
        gradient = design.transposed_times(weight * (bad - pd)) - precision @ beta
        inverse = Inverse(information.lower, precision, free, scratch)
        step = inverse.times(gradient)
        if step_number >= rounds and is_fresh and step @ gradient < (1e-3 if rounds else 1e-13):
            converged = bool(priors) or np.abs(log_odds).max() < 30
            break
        before, change = misfit + beta @ precision @ beta, design.times(step)
        for size in 0.5 ** np.arange(30):
            trial, misfit = beta + size * step, deviance(log_odds + size * change, bad, weight)
            if misfit + trial @ precision @ trial <= before + 1e-9:
                break
        beta, log_odds = trial, log_odds + size * change
        if step_number < rounds:
            for prior, own in zip(priors, inverse.blocks([p.block for p in priors]), strict=True):
                prior.update(beta, own)
    if monotone := [prior for prior in priors if prior.direction]:
        for prior in monotone:
            rising = np.maximum.accumulate(prior.direction * beta[prior.block])
            beta[prior.block] = prior.direction * rising
        log_odds = design.times(beta)
    covariance, whole = inverse.whole(), mirrored(information.lower)
    log_likelihood = -deviance(log_odds, bad, weight) / 2
    return Estimate(beta, covariance, whole, precision, log_odds, log_likelihood, converged)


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


def _fill_precision(precision: Floats, priors: Sequence[Prior], beta: Floats) -> None:
    """A monotone block is held by a heavy penalty on each step that goes the wrong way."""
    for prior in priors:
        precision[prior.block, prior.block] = prior.precision
        if prior.direction:
            steps = np.diff(np.eye(len(prior.fixed)), axis=0)
            wrong = steps[prior.direction * (steps @ beta[prior.block]) < 0]
            precision[prior.block, prior.block] += MONOTONE_WEIGHT * wrong.T @ wrong
