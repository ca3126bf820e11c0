"""Weighted logistic regression by Newton's method, shared by families and calibration."""

from dataclasses import dataclass

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.metrics.probability import deviance, sigmoid

MAX_STEPS = 60
BLOCK = 4_096


@dataclass(frozen=True)
class LogisticFit:
    coefficients: Floats
    covariance: Floats
    log_likelihood: float
    converged: bool


def with_intercept(inputs: Floats) -> Floats:
    return np.column_stack((np.ones(len(inputs)), inputs))


def _cross_products(design: Floats, factor: Floats) -> Floats:
    """Of the rows of `design`, each times its factor; in blocks that stay in the cache."""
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
) -> LogisticFit:
    """Maximise Σ weight · log-likelihood − ½ βᵀ · penalty · β, for log-odds design · β + offset.

    Where the classes can be separated the coefficients never settle, and `converged` is false.
    """
    size = design.shape[1]
    penalty = np.zeros((size, size)) if penalty is None else penalty
    design = np.asfortranarray(design)

    def loss(beta: Floats) -> float:
        return (deviance(design @ beta + offset, bad, weight) + float(beta @ penalty @ beta)) / 2

    beta, bads, total = np.zeros(size), weight @ bad, weight.sum()
    if not np.any(offset) and 0 < bads < total * (1 - 1e-9) and (design[:, 0] == 1).all():
        beta[0] = np.log(bads / (total - bads))
    current, converged = loss(beta), False
    for _ in range(MAX_STEPS):
        pd = sigmoid(design @ beta + offset)
        information = _cross_products(design, np.sqrt(weight * pd * (1 - pd))) + penalty
        covariance = np.linalg.pinv(information, rcond=1e-13, hermitian=True).astype(np.float64)
        step = covariance @ (design.T @ (weight * (bad - pd)) - penalty @ beta)
        if np.abs(step).max() < 1e-9:
            converged = True
            break
        while (trial := loss(beta + step)) > current * (1 + 1e-12) and np.abs(step).max() > 1e-12:
            step /= 2
        beta, current = beta + step, trial
    # Once separated rows have PDs of 0 or 1 to machine precision, the steps vanish too.
    separated = not penalty.any() and np.abs(design @ beta).max() > 30
    log_likelihood = float(beta @ penalty @ beta / 2) - current
    return LogisticFit(beta, covariance, log_likelihood, converged and not separated)
