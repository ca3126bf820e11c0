"""The Gaussian priors of a GAM's terms, whose variances are learned from the loans.

A prior has no flat direction, so a useless term shrinks to nothing. Each variance climbs the
marginal likelihood by the Fellner-Schall update (Wood and Fasiolo, 2017). A few loans say little
about one term's variance, so all those of a kind share an inverse-gamma hyperprior, whose centre is
learned too. Its heavy tail lets a strong term stand out.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from obligor.arrays import Floats
from obligor.families.gam.terms import Basis

POOLING, HALF_POOLING_TERMS = 2.0, 20
"""The hyperprior's degrees of freedom. Few terms locate its centre poorly, and get fewer."""
ANCHOR, ANCHOR_FREEDOM = 0.01, 0.3
"""A kind's variance, in squared log-odds, where the loans say nothing, and the weight of that."""
LEAST_VARIANCE, MOST_VARIANCE = 1e-6, 25.0


@dataclass
class Component:
    """One part of a prior's covariance: variance × shape."""

    kind: str
    shape: Floats
    variance: float
    searched: float = 1.0
    """The degrees of freedom that binning spent for each one that is left."""


@dataclass
class Prior:
    """The prior of the coefficients `block`. With no components it is flat."""

    block: slice
    components: list[Component]
    direction: int = 0
    """1 or −1 if the coefficients must rise or fall."""

    @property
    def precision(self) -> Floats:
        unit = np.eye(self.block.stop - self.block.start)
        if not self.components:
            return 0 * unit
        covariance = sum((c.variance * c.shape for c in self.components), LEAST_VARIANCE * unit)
        return np.linalg.inv(covariance).astype(np.float64)


def standardised(covariance: Floats, share: Floats) -> Floats:
    """The same shapes with a mean of 0 and a variance of 1, over loans spread as `share` is."""
    centring = np.eye(len(share)) - share
    centred: Floats = centring @ covariance @ centring.T
    return centred / max(float(share @ centred.diagonal()), 1e-12)


def curve_priors(basis: Basis, j: int, means: Floats, direction: int) -> list[Prior]:
    """The priors of characteristic j, given the mean of each column of the design."""
    curve, functions, levels = basis.curves[j], basis.functions[j], basis.levels[j]
    if curve.form == "levels":
        merged = _merged_levels(basis, j)
        return [Prior(levels, [Component("levels", np.diag(1 / merged), 0.1, merged.mean())])]
    if curve.form == "spline":
        components = _spline_components(means[functions])
    else:
        components = [Component("smooth", np.eye(curve.functions), 0.01)]
    priors, first_spike = [Prior(functions, components, direction)], levels.stop - len(curve.spikes)
    for kind, start, stop, variance in (
        ("missing", levels.start, first_spike, 0.3),
        ("spike", first_spike, levels.stop, 0.1),
    ):
        if stop > start:
            own = Component(kind, np.eye(stop - start), variance)
            priors.append(Prior(slice(start, stop), [own]))
    return priors


def _merged_levels(basis: Basis, j: int) -> Floats:
    """How many levels each bin of a category joins for their bad rates, and not for being rare.

    Its effect is the mean of so many, which binning chose to be alike.
    """
    extra = np.array([max(len(basis.encoder.bins[s].levels) - 1, 0) for s in basis.level_slots[j]])
    searched = (basis.encoder.characteristics[j].freedom or 0) - (len(extra) - 1)
    merged: Floats = 1 + extra * np.clip(searched / max(extra.sum(), 1), 0, 1)
    return merged


def _spline_components(mass: Floats) -> list[Component]:
    """A line and a Matérn process along the normal scores, and a random walk along the knots.

    None depends on the number's own scale, so skewness and outliers do not matter.
    """
    share = (mass + 1e-9) / (mass + 1e-9).sum()
    ranks = (np.cumsum(share) - share / 2).clip(1e-3, 1 - 1e-3)
    scores, places = np.array(list(map(NormalDist().inv_cdf, ranks))), np.arange(len(share))
    apart = np.abs(scores[:, None] - scores) / np.sqrt(np.cov(scores, aweights=share, ddof=0))
    smooth, walk = (1 + apart) * np.exp(-apart), -np.abs(places[:, None] - places)
    return [
        Component("line", standardised(np.outer(scores, scores), share), 0.01),
        Component("smooth", standardised(smooth, share), 0.01),
        Component("rough", standardised(walk, share), 0.01),
    ]


def table_variance(variance: float, beta: Floats, covariance: Sequence[Floats]) -> float:
    """One update of the variance that all the tables' weights share. It leans towards 1."""
    freedom = len(beta) - sum(float(np.trace(block)) for block in covariance) / variance
    return float(beta @ beta + 1) / (freedom + 1)


def learn_variances(
    priors: Sequence[Prior], beta: Floats, precision: Sequence[Floats], covariance: Sequence[Floats]
) -> None:
    """One update in place, given each prior's precision and its block's posterior covariance."""
    kinds = defaultdict(list)
    for prior, before, after in zip(priors, precision, covariance, strict=True):
        pull, learned = before @ beta[prior.block], before - before @ after @ before
        for c in prior.components:
            size = pull @ c.shape @ pull
            freedom = c.searched * max(float(np.vdot(learned, c.shape)), 0.0)
            kinds[c.kind].append((c, (c.variance, c.variance * size, c.variance * freedom)))
    # At the marginal likelihood's peak, a component's squared size in prior standard deviations
    # equals its degrees of freedom.
    for own in kinds.values():
        variance, size, freedom = np.array([figures for _, figures in own]).T
        centre = 1 / np.mean(1 / variance)
        centre = (centre * size.sum() + ANCHOR_FREEDOM * ANCHOR) / (freedom.sum() + ANCHOR_FREEDOM)
        pooling = POOLING * len(own) / (len(own) + HALF_POOLING_TERMS)
        variance = (variance * size + pooling * centre) / (freedom + pooling)
        for (c, _), each in zip(own, variance.clip(LEAST_VARIANCE, MOST_VARIANCE), strict=True):
            c.variance = each
