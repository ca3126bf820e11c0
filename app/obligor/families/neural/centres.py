"""Where a radial network's centres go (Qiu, §6.4 and §6.5)."""

from collections.abc import Callable

import numpy as np

from obligor.arrays import Floats
from obligor.families.neural.descent import Points
from obligor.families.neural.least_squares import RecursiveLeastSquares, final_prediction_error
from obligor.metrics.frequencies import distinct_rows
from obligor.metrics.splits import capped_sample

CLUSTERED_ROWS = 20_000
CLUSTER_STEPS = 20
BLOCK = 4_096
RIDGE = 1e-7


def cluster_means(loans: Points, clusters: int, rng: np.random.Generator) -> Floats:
    """k-means from randomly picked loans. Where there are no more than `clusters`, the loans."""
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    loans = loans.take(rng.permutation(len(loans))[:CLUSTERED_ROWS])
    first, kind = distinct_rows(loans.x, by_content=True)
    points = loans.x[first]
    if len(points) <= clusters:
        return points
    start = points[rng.choice(len(points), clusters, replace=False)]
    means = KMeans(clusters, init=start, n_init=1, max_iter=CLUSTER_STEPS)
    with threadpool_limits(1, user_api="openmp"):  # So that its sums are reproducible.
        means.fit(points, sample_weight=np.bincount(kind, loans.weight))
    return np.array(means.cluster_centers_)


def drawn_points(loans: Points, count: int, rng: np.random.Generator) -> Floats:
    """At most `count` distinct points, half of them bads' where there are that many."""
    first, _ = distinct_rows(np.column_stack((loans.x, 1.0 * loans.bad)), by_content=True)
    points = loans.x[first[capped_sample(loans.bad[first], loans.weight[first], count, rng)[0]]]
    return points[distinct_rows(points, by_content=True)[0]]


def selected(
    loans: Points, candidates: Floats, units: Callable[[Floats], Floats], *, forward: bool
) -> Floats:
    """The candidates whose least-squares fit has the least final prediction error.

    `units` gives the outputs [n, candidates] of some points.
    """
    size = loans.effective_size
    fit = RecursiveLeastSquares(len(candidates) + 1, RIDGE * size)
    root = np.sqrt(loans.weight * size / loans.weight.sum())
    for start in range(0, len(loans), BLOCK):
        rows = slice(start, start + BLOCK)
        design = np.column_stack((root[rows], units(loans.x[rows]) * root[rows, None]))
        fit.add(design, loans.bad[rows] * root[rows])
    order, residuals = fit.forward() if forward else fit.backward()
    count = max(1, int(final_prediction_error(residuals, size).argmin()))
    return candidates[order[1 : count + 1] - 1]
