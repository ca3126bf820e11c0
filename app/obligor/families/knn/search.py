"""Exact search for the nearest weight of loans, among cells sorted along the regression line."""

import numpy as np

from obligor.arrays import Floats, Ints
from obligor.kernels import kernel

# What a cell holds. Weights are multiples of 2⁻¹⁶, so their sums are exact in any order.
WEIGHT, BAD_WEIGHT, LOANS, BAD_LOANS = range(4)

BLOCK = 256
BUCKETS = 512


@kernel
def nearest(
    queries: Floats,
    query_along: Floats,
    own: Floats,
    coordinates: Floats,
    along: Floats,
    mass: Floats,
    stretch: float,
    ks: Floats,
) -> Floats:
    """[n, len(ks), 4]: the mass of the nearest k of weight, for each query and each k.

    d² = |x − y|² + stretch × (along(x) − along(y))². Cells tied at the k-th distance share what
    weight remains. queries: [n, p]. own: [n, 4], the query's own mass, to leave out at distance 0.
    coordinates: [p, cells]. along: [cells], rising. mass: [cells, 4]. ks: rising.
    """
    found = np.zeros((len(queries), len(ks), 4))
    distance, cell = np.empty(len(along) + 1), np.empty(len(along) + 1, np.int64)
    for i in range(len(queries)):
        need = ks[-1] + own[i, WEIGHT]
        count = _gather(
            queries[i], query_along[i], coordinates, along, mass, stretch, need, distance, cell
        )
        if count:
            _share_out(distance[:count], cell[:count], mass, own[i], ks, found[i])
    return found


@kernel
def _gather(
    x: Floats,
    at: float,
    coordinates: Floats,
    along: Floats,
    mass: Floats,
    stretch: float,
    need: float,
    distance: Floats,
    cell: Ints,
) -> int:
    """List, in `distance` and `cell`, every cell within a radius that holds `need` of weight.

    The direction has unit length, so d² ≥ (1 + stretch) × (gap along it)²: blocks are read outward
    from the query until that bound passes the radius, which shrinks as near cells are found.
    """
    block = np.empty(BLOCK)
    low = high = int(np.searchsorted(along, at))
    radius, count, shrink_at = np.inf, 0, 0
    while low > 0 or high < len(along):
        gap_below = at - along[low - 1] if low > 0 else np.inf
        gap_above = along[high] - at if high < len(along) else np.inf
        if (1 + stretch) * min(gap_below, gap_above) ** 2 > radius * (1 + 1e-9) + 1e-12:
            break
        if gap_below < gap_above:
            start, stop = max(low - BLOCK, 0), low
            low = start
        else:
            start, stop = high, min(high + BLOCK, len(along))
            high = stop

        size, places = stop - start, along[start:stop]
        for c in range(size):
            block[c] = stretch * (places[c] - at) ** 2
        for j in range(len(x)):
            values, value = coordinates[j, start:stop], x[j]
            for c in range(size):
                block[c] += (values[c] - value) ** 2
        for c in range(size):
            distance[count], cell[count] = block[c], start + c
            count += block[c] <= radius
        if count > shrink_at:
            count, radius = _shrink(distance, cell, count, mass, need, radius)
            shrink_at = 2 * count
    return _shrink(distance, cell, count, mass, need, radius)[0]


@kernel
def _buckets_per_unit(distance: Floats) -> float:
    farthest = 1e-300
    for value in distance:
        farthest = max(farthest, value)
    return (BUCKETS - 1) / farthest


@kernel
def _shrink(
    distance: Floats, cell: Ints, count: int, mass: Floats, need: float, radius: float
) -> tuple[int, float]:
    """Keep the nearest buckets of a histogram of distances that hold `need`; give their radius."""
    scale = _buckets_per_unit(distance[:count])
    histogram = np.zeros(BUCKETS)
    for c in range(count):
        histogram[int(distance[c] * scale)] += mass[cell[c], WEIGHT]
    held = 0.0
    for last in range(BUCKETS):
        held += histogram[last]
        if held >= need:
            kept = 0
            for c in range(count):
                inside = int(distance[c] * scale) <= last
                distance[kept], cell[kept] = distance[c], cell[c]
                kept += inside
            return kept, min(radius, (last + 1) / scale * (1 + 1e-12))
    return count, radius


@kernel
def _share_out(
    distance: Floats, cell: Ints, mass: Floats, own: Floats, ks: Floats, found: Floats
) -> None:
    """Fill found [len(ks), 4]. Only a bucket in which some k falls is looked into."""
    scale = _buckets_per_unit(distance)
    histogram = np.zeros((BUCKETS, 4))
    first, following = np.full(BUCKETS, -1), np.empty(len(cell), np.int64)
    for c in range(len(cell)):
        bucket = int(distance[c] * scale)
        following[c], first[bucket] = first[bucket], c
        for m in range(4):
            histogram[bucket, m] += mass[cell[c], m]

    held, tied, q = -own, np.zeros(4), 0
    for bucket in range(BUCKETS):
        if q == len(ks):
            return
        if held[WEIGHT] + histogram[bucket, WEIGHT] < ks[q]:
            for m in range(4):
                held[m] += histogram[bucket, m]
            continue
        passed = -1.0
        while True:
            level, c = np.inf, first[bucket]
            while c >= 0:
                if passed < distance[c] <= level:
                    if distance[c] < level:
                        level = distance[c]
                        tied[:] = 0
                    for m in range(4):
                        tied[m] += mass[cell[c], m]
                c = following[c]
            if level == np.inf:
                break
            if level == 0:
                for m in range(4):
                    tied[m], held[m] = tied[m] + held[m], 0
            while q < len(ks) and held[WEIGHT] + tied[WEIGHT] >= ks[q]:
                for m in range(4):
                    found[q, m] = held[m] + tied[m] * (ks[q] - held[WEIGHT]) / tied[WEIGHT]
                q += 1
            for m in range(4):
                held[m] += tied[m]
            passed = level
    for rest in range(q, len(ks)):
        for m in range(4):
            found[rest, m] = held[m]
