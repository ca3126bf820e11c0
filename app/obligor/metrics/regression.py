"""Weighted logistic regression by Newton's method, shared by families and calibration."""

from dataclasses import dataclass

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.metrics.probability import sigmoid

MAX_STEPS = 60


@dataclass(frozen=True)
class LogisticFit:
    coefficients: Floats
    covariance: Floats
    log_likelihood: float
    converged: bool


def with_intercept(inputs: Floats) -> Floats:
    return np.column_stack((np.ones(len(inputs)), inputs))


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
    sign = np.where(bad, -1.0, 1.0)

    def loss(beta: Floats) -> float:
        misfit = weight @ np.logaddexp(0.0, sign * (design @ beta + offset))
        return float(misfit + beta @ penalty @ beta / 2)

    beta = np.zeros(size)
    current, converged = loss(beta), False
    for _ in range(MAX_STEPS):
        pd = sigmoid(design @ beta + offset)
        information = (design.T * (weight * pd * (1 - pd))) @ design + penalty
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
