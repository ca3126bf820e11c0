"""A Gaussian process as a Bayesian linear regression, and its marginal likelihood.

    C(x, x′) = α exp(−|x − x′|² / 2σ²) + a₀ + a₁ x · x′ + β δ

The Gaussian part is spanned by some inducing points (Titsias, 2009). If those are all the training
points, everything here is exact.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from obligor.arrays import Floats
from obligor.families.distances import spread_of, squared_distances
from obligor.families.neural.descent import Points

BLOCK = 4_096
LEAST_EIGENVALUE = 1e-9
LOG_BOUNDS = (-14.0, 3.0)


class Basis:
    """Features whose weights are independent a priori: the Gaussian part's, then 1, then x."""

    def __init__(self, inducing: Floats, width: float) -> None:
        self.inducing, self.width = inducing, width
        values, vectors = np.linalg.eigh(self.similarity(inducing))
        kept = values > LEAST_EIGENVALUE * values[-1]
        self.whitening: Floats = vectors[:, kept] / np.sqrt(values[kept])
        self.part = np.repeat([0, 1, 2], [kept.sum(), 1, inducing.shape[1]])
        """Which of α, a₀ and a₁ is each feature's prior variance."""

    def similarity(self, x: Floats) -> Floats:
        return np.exp(-np.minimum(squared_distances(x, self.inducing) / (2 * self.width**2), 100))

    def blocks(self, x: Floats) -> Iterator[tuple[slice, Floats]]:
        for start in range(0, len(x), BLOCK):
            rows = slice(start, start + BLOCK)
            gaussian = self.similarity(x[rows]) @ self.whitening
            yield rows, np.column_stack((gaussian, np.ones(len(gaussian)), x[rows]))


@dataclass(frozen=True)
class Evidence:
    """All that the likelihood needs of the loans. `variances` below are (α, a₀, a₁, β)."""

    basis: Basis
    gram: Floats
    moment: Floats
    bads: int
    unspanned: float
    """How much of the Gaussian part's prior the inducing points miss, over α."""
    loans: int

    @classmethod
    def of(cls, basis: Basis, loans: Points) -> "Evidence":
        gram, moment = np.zeros((len(basis.part),) * 2), np.zeros(len(basis.part))
        for rows, features in basis.blocks(loans.x):
            moment += loans.bad[rows] @ features
            gram += features.T @ features
        unspanned = len(loans) - float(np.diag(gram)[basis.part == 0].sum())
        return cls(basis, gram, moment, int(loans.bad.sum()), unspanned, len(loans))

    def posterior(self, variances: Floats) -> tuple[Floats, Floats]:
        """The weights' mean, and an upper triangle T such that their covariance is T Tᵀ."""
        from scipy.linalg import cholesky
        from scipy.linalg.lapack import dtrtri

        precision = self.gram / variances[3] + np.diag(1 / variances[self.basis.part])
        root: Floats = dtrtri(cholesky(precision))[0]
        return root @ (self.moment @ root) / variances[3], root

    def loss(self, log_variances: Floats) -> tuple[float, Floats]:
        """−ln of the marginal likelihood (a bound, if points are unspanned), and its gradient."""
        variances, part = np.exp(log_variances), self.basis.part
        (mean, root), noise = self.posterior(variances), variances[3]
        prior = variances[part]
        misfit = (self.bads - mean @ self.moment) / noise
        missed = variances[0] * self.unspanned / noise
        log_determinant = np.log(prior).sum() - 2 * np.log(np.diag(root)).sum()
        log_determinant += self.loans * np.log(2 * np.pi * noise)

        determined, size = 1 - np.einsum("ij,ij->i", root, root) / prior, mean**2 / prior
        by_noise = self.loans - determined.sum() - (misfit - size.sum()) - missed
        gradient = np.append(np.bincount(part, determined - size), by_noise)
        gradient[0] += missed
        return float(log_determinant + misfit + missed) / 2, gradient / 2

    def best_variances(self, start: Floats) -> tuple[float, Floats]:
        from scipy.optimize import minimize

        found = minimize(
            self.loss,
            np.log(start),
            jac=True,
            method="L-BFGS-B",
            bounds=[LOG_BOUNDS] * 4,
            options={"ftol": 1e-6, "maxiter": 50},
        )
        return float(found.fun), np.exp(found.x)


def starting_variances(loans: Points) -> Floats:
    variance = float(np.var(loans.bad))
    start: Floats = variance * np.array([0.2, 1, 0.1 / spread_of(loans.x) ** 2, 0.8])
    return start.clip(*np.exp(LOG_BOUNDS))


def best_width(inducing: Floats, loans: Points) -> float:
    """The σ at which the marginal likelihood, maximised over the variances, is greatest."""
    from scipy.optimize import minimize_scalar

    start, around = starting_variances(loans), np.log(spread_of(loans.x))

    def loss(log_width: float) -> float:
        return Evidence.of(Basis(inducing, np.exp(log_width)), loans).best_variances(start)[0]

    bounds = around - 2.5, around + 2
    return float(np.exp(minimize_scalar(loss, bounds=bounds, options={"xatol": 0.1}).x))
