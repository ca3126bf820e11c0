"""The population stability index of two samples that were counted into the same bins.

PSI = Σ (a − e) × ln(a / e), where e and a are a bin's expected and actual shares.
"""

from typing import Literal

import numpy as np

from obligor.arrays import Floats, Ints
from obligor.documents import Document
from obligor.metrics.frequencies import distinct_weights

Band = Literal["stable", "moderate", "large"]

MODERATE, LARGE = 0.10, 0.25
EMPTY_BIN_COUNT = 0.5
SMOOTHING = (
    "A bin that is empty in one sample counts half a row there, but never more than its share of "
    "the other sample. A bin that is empty in both is left out."
)


class Stability(Document):
    psi: float
    band: Band
    critical_value: float
    """Yurdakul's: two samples of these sizes from one population exceed it one time in twenty."""
    p_value: float
    """Of the likelihood-ratio test of one population, which holds better in thin bins."""
    empty_bins: tuple[int, ...]
    """The positions of the bins that were smoothed."""


def stability(expected: Floats | Ints, actual: Floats | Ints) -> Stability:
    """The PSI of two samples' counts by bin. Neither may be all zeros.

    Scale weights with `as_evidence` before counting, or the test will overstate significance.
    """
    from scipy.special import chdtrc, xlogy

    used = np.flatnonzero(expected + actual)
    counts = np.array([expected, actual], np.float64)[:, used]
    sizes = counts.sum(axis=1, keepdims=True)
    shares = counts / sizes
    e, a = np.where(counts > 0, shares, np.minimum(EMPTY_BIN_COUNT / sizes, shares[::-1]))
    psi = float((a - e) @ np.log(a / e))
    ratio = 2 * float(xlogy(counts, shares * sizes.sum() / counts.sum(axis=0)).sum())
    return Stability(
        psi=psi,
        band="stable" if psi < MODERATE else "moderate" if psi < LARGE else "large",
        critical_value=critical_value(sizes[0, 0], sizes[1, 0], len(used)),
        p_value=chdtrc(len(used) - 1, max(ratio, 0.0)) if len(used) > 1 else 1.0,
        empty_bins=used[(counts == 0).any(axis=0)].tolist(),
    )


def critical_value(n: float, m: float, bins: int) -> float:
    """(1/n + 1/m) × χ²(0.95, bins − 1), for samples of n and m rows."""
    from scipy.special import chdtri

    return float((1 / n + 1 / m) * chdtri(bins - 1, 0.05)) if bins > 1 else 0.0


def as_evidence(weight: Floats) -> Floats:
    """The weights, scaled to add up to Kish's effective number of rows."""
    return weight * (float(weight.sum()) / float(weight @ weight))


def quantile_edges(values: Floats, weight: Floats, bins: int = 10) -> Floats:
    """The upper edges of all bins but the last: a value's bin is `edges.searchsorted(value)`.

    The bins are about equally full. A value that fills one alone shares it with no other, and so
    does each value if there are no more than `bins`.
    """
    distinct, mass = distinct_weights(values, weight)
    if len(distinct) <= bins:
        return distinct[:-1]
    share = mass / weight.sum()
    quantiles = np.cumsum(share).searchsorted(np.arange(1, bins) / bins - 1e-12)
    last = np.union1d(quantiles, np.flatnonzero(share[1:] >= 1 / bins))
    edges: Floats = distinct[last[last < len(distinct) - 1]]
    return edges
