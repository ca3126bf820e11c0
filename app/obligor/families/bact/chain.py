"""A Markov chain over sums of trees, the draws that are kept from it, and whether chains agree."""

from dataclasses import dataclass

import numpy as np

from obligor.arrays import Bools, Floats, Ints
from obligor.families.bact import moves
from obligor.families.bact.moves import ABSENT, LEAF, MISSING, NODES, UNIT, Bytes

SPREAD_FREEDOM = 3
"""A learned σμ's hyperprior: the sum of trees has the variance m σμ² ~ 3 / χ²(3), about 1."""
WIDEST_SPREAD = 10.0
"""Of that sum. Where the classes can be told apart perfectly, the loans set it no limit."""


@dataclass(frozen=True)
class RankedColumns:
    """Each value as its rank among its column's cuts.

    Cuts are observed values, so only the order of a column's values matters.
    """

    codes: Bytes
    cuts: list[Floats]

    @classmethod
    def of(cls, points: Floats, most_cuts: int) -> "RankedColumns":
        codes, all_cuts = np.empty(points.shape[::-1], np.uint8), []
        for j, column in enumerate(points.T):
            ordered = np.sort(column[~np.isnan(column)])
            cuts = np.unique(ordered)[:-1]
            if len(cuts) > most_cuts:
                places = np.arange(1, most_cuts + 1) * len(ordered) // (most_cuts + 1)
                cuts = np.intersect1d(cuts, ordered[places])
            codes[j] = np.where(np.isnan(column), MISSING, cuts.searchsorted(column))
            all_cuts.append(cuts)
        return cls(codes, all_cuts)


@dataclass(frozen=True)
class Draw:
    """A copy of the chain's trees: one entry per node, in order of tree and node."""

    tree: Ints
    node: Ints
    rule: Ints
    mu: Floats
    changes: Ints


class Chain:
    """The sampler's state, as `moves.py` describes it. With no rows it samples the prior."""

    def __init__(
        self,
        data: RankedColumns,
        bad: Bools,
        *,
        trees: int,
        alpha: float,
        beta: float,
        offset: float,
        seed: list[int],
    ) -> None:
        self._rng, self._data, self._bad = np.random.default_rng(seed), data, bad
        self._prior, self._offset = (alpha, beta), offset
        self._cuts = np.array([len(cuts) for cuts in data.cuts])
        self._rules = np.full((trees, NODES, 3), ABSENT)
        self._mu, self._count = np.zeros((2, trees, NODES), np.int64)
        self._rules[:, 1, 0], self._count[:, 1] = LEAF, len(bad)
        self._leaf_of = np.ones((trees, len(bad)), np.uint8)
        self._changes, self._leaves = np.zeros(trees, np.int64), (trees, 0.0)
        self._latent, self._residual = np.zeros((2, len(bad)), np.int32)
        moves.draw_latents(self._rng, bad, offset, self._latent, self._residual)

    def sweep(self, sigma_mu: float) -> None:
        codes, prior = self._data.codes, (*self._prior, sigma_mu**2)
        trees = self._rules, self._leaf_of, self._mu, self._count, self._changes
        self._leaves = moves.draw_trees(
            self._rng, codes, self._cuts, *trees, self._residual, *prior
        )
        moves.draw_latents(self._rng, self._bad, self._offset, self._latent, self._residual)

    def draw_sigma_mu(self) -> float:
        """A Gibbs step, given the leaves of the last sweep."""
        (count, squares), trees = self._leaves, len(self._rules)
        variance = (trees * squares + SPREAD_FREEDOM) / self._rng.chisquare(count + SPREAD_FREEDOM)
        return float(np.sqrt(min(variance, WIDEST_SPREAD**2) / trees))

    def sigma_mu_from_latents(self) -> float:
        """§2.2: two prior standard deviations of the sum of trees cover the latents' range."""
        return float(np.abs(self._latent).max() / UNIT / (2 * np.sqrt(len(self._rules))))

    def fit(self) -> Floats:
        """[rows]: the probit of each row's PD."""
        return self._offset + (self._latent - self._residual) / UNIT

    def leaf_counts(self) -> Ints:
        counts: Ints = (self._rules[..., 0] == LEAF).sum(axis=1)
        return counts

    def draw(self) -> Draw:
        tree, node = np.nonzero(self._rules[..., 0] != ABSENT)
        mu = self._mu[tree, node] / UNIT
        return Draw(tree, node, self._rules[tree, node], mu, self._changes[tree])


def r_hat_and_effective_size(trace: Floats) -> tuple[float, float]:
    """Split R-hat and the effective sample size of a trace [chains, draws] (Gelman, BDA3)."""
    length = trace.shape[1] // 2
    halves = np.concatenate((trace[:, :length], trace[:, -length:]))
    within = halves.var(axis=1, ddof=1).mean()
    pooled = within * (length - 1) / length + halves.mean(axis=1).var(ddof=1)
    if not within:
        return 1.0, float(halves.size)

    centred = halves - halves.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(centred, 2 * length)) ** 2
    autocovariance = np.fft.irfft(power)[:, :length].mean(axis=0) / length
    correlation = np.append(1, 1 - (within - autocovariance[1:]) / pooled)
    # Geyer's rule: sum the correlations in pairs, never rising, until a pair is negative.
    pairs = np.minimum.accumulate(correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1))
    steps_per_draw = max(2 * pairs[pairs > 0].sum() - 1, 1.0)
    return float(np.sqrt(pooled / within)), float(halves.size / steps_per_draw)
