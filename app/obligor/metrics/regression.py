"""Weighted logistic regression by Newton's method, shared by families and calibration."""

from dataclasses import dataclass

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.metrics.frequencies import rarer_class
from obligor.metrics.probability import deviance, sigmoid

MAX_STEPS = 60
BLOCK = 4_096
THINNING = 16
SAFE_MOVE = 1.5
"""A Newton step that moves no log-odds further, d, lowers the loss, since exp(d) − d − 1 < d²."""


@dataclass(frozen=True)
class LogisticFit:
    coefficients: Floats
    covariance: Floats
    log_likelihood: float
    converged: bool


def with_intercept(inputs: Floats) -> Floats:
    """A column of ones, and then those of `inputs`, laid out column by column."""
    design = np.empty((len(inputs), 1 + inputs.shape[1]), order="F")
    design[:, 0] = 1
    for start in range(0, len(inputs), BLOCK):
        design[start : start + BLOCK, 1:] = inputs[start : start + BLOCK]
    return design


def cross_products(design: Floats, factor: Floats) -> Floats:
    """XᵀX, where X is `design` with each row multiplied by its `factor`."""
    total = np.zeros((design.shape[1],) * 2)
    for start in range(0, len(design), BLOCK):
        block = design[start : start + BLOCK] * factor[start : start + BLOCK, None]
        total += block.T @ block
    return total


def fit_logistic(
    design: Floats,
    bad: Bools,
    weight: Floats,
    *,
    penalty: Floats | None = None,
    offset: Floats | float = 0.0,
    start: Floats | None = None,
) -> LogisticFit:
    """Maximise Σ weight · log-likelihood − ½ βᵀ · penalty · β, for log-odds design · β + offset.

    Where the classes can be separated the coefficients never settle, and `converged` is false.
    """
    size = design.shape[1]
    penalty = np.zeros((size, size)) if penalty is None else penalty
    design = np.asfortranarray(design)

    def loss(beta: Floats, log_odds: Floats) -> float:
        return deviance(log_odds, bad, weight) + float(beta @ penalty @ beta)

    if start is None:
        start = np.zeros(size) if np.any(offset) else _start(design, bad, weight, penalty)
    beta, log_odds, converged = start, design @ start + offset, False
    for _ in range(MAX_STEPS):
        pd = sigmoid(log_odds)
        information = cross_products(design, np.sqrt(weight * pd * (1 - pd))) + penalty
        covariance = np.linalg.pinv(information, rcond=1e-13, hermitian=True).astype(np.float64)
        step = covariance @ (design.T @ (weight * (bad - pd)) - penalty @ beta)
        if np.abs(step).max() < 1e-7:  # The next would be about its square.
            beta, converged = beta + step, True
            break
        trial = design @ (beta + step) + offset
        if np.abs(trial - log_odds).max() > SAFE_MOVE:
            allowed = loss(beta, log_odds) * (1 + 1e-12)
            while loss(beta + step, trial) > allowed and np.abs(step).max() > 1e-12:
                step /= 2
                trial = design @ (beta + step) + offset
        beta, log_odds = beta + step, trial
    # The steps vanish too once separated rows' PDs, or their information, are lost in rounding.
    separated = False
    if not penalty.any():
        is_singular = np.linalg.matrix_rank(information, hermitian=True, rtol=1e-13) < size
        separated = np.abs(log_odds - offset).max() > (15 if is_singular else 30)
    log_likelihood = -deviance(log_odds, bad, weight) / 2
    return LogisticFit(beta, covariance, log_likelihood, converged and not separated)


def _start(design: Floats, bad: Bools, weight: Floats, penalty: Floats) -> Floats:
    """Starting coefficients: a fit on a subsample of many rows, or else only the intercept."""
    some = slice(None, None, THINNING)
    if rarer_class(bad[some]) >= 20 * len(penalty):
        rough = fit_logistic(design[some], bad[some], weight[some], penalty=penalty / THINNING)
        if rough.converged and np.abs(design @ rough.coefficients).max() < 15:
            return rough.coefficients
    beta, bads, total = np.zeros(len(penalty)), weight @ bad, weight.sum()
    if 0 < bads < total * (1 - 1e-9) and (design[:, 0] == 1).all():
        beta[0] = np.log(bads / (total - bads))
    return beta
