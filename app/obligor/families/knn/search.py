"""Exact search for the nearest weight of loans, among cells that lie in boxes.

A point has p + 1 coordinates: its place along the regression line, then its WOE values.

    d² = stretch × (gap along the line)² + Σ (gap in WOE)²

coordinates: [p + 1, cells]. mass: [cells, 4]. Box b holds the cells from starts[b] to
starts[b + 1], and bounds: [2, p + 1, boxes] are its lowest and highest coordinates. Cells added
since the boxes were drawn are in `recent` and `recent_mass`, and are numbered after the others.

Nothing is sorted. Distances fall into buckets by their leading bits, which rise with them.
"""

import numpy as np

from obligor.arrays import Floats, Ints, Slots
from obligor.kernels import kernel

# What a cell holds. Weights are multiples of 2⁻¹⁶, so their sums are exact in any order.
WEIGHT, BAD_WEIGHT, LOANS, BAD_LOANS = range(4)

BOX = 64
BUCKETS = 640
_SHIFT = 52 - 5
_FIRST = (1023 - 10) << 5
"""There are 32 buckets to each doubling of d², from 2⁻¹⁰ to 2¹⁰. The outer two have no end."""


@kernel
def _bucket(bits: int) -> int:
    return min(max((bits >> _SHIFT) - _FIRST, 0), BUCKETS - 1)


@kernel
def _limit(bucket: int) -> int:
    """The bits of the first distance beyond it."""
    return (bucket + 1 + _FIRST) << _SHIFT if bucket < BUCKETS - 1 else 2**63 - 1


@kernel
def nearest(
    queries: Floats,
    own: Floats,
    coordinates: Floats,
    mass: Floats,
    starts: Ints,
    bounds: Floats,
    recent: Floats,
    recent_mass: Floats,
    stretch: float,
    ks: Floats,
) -> Floats:
    """[n, len(ks), 4]: the mass of the nearest k of weight, for each query and each k.

    Cells tied at the k-th distance share what weight remains. queries: [n, p + 1]. own: [n, 4],
    the query's own mass, to leave out at distance 0. ks: rising.

    Boxes are read nearest first, until the next is beyond the bucket that completes the weight.
    """
    found = np.zeros((len(queries), len(ks), 4))
    settled, boxes = len(mass), len(starts) - 1
    reach, block = np.empty(boxes), np.empty(max(BOX, len(recent_mass)))
    reach_bits, block_bits = reach.view(np.int64), block.view(np.int64)
    # A linked list of boxes for each bucket.
    first_box, next_box = np.empty(BUCKETS, np.int64), np.empty(boxes, np.int64)
    distance, histogram = np.empty(settled + len(recent_mass) + 1), np.empty(BUCKETS)
    distance_bits, cell = distance.view(np.int64), np.empty(len(distance), np.int64)
    for i in range(len(queries)):
        x, need = queries[i], ks[-1] + own[i, WEIGHT]
        _box_distances(x, bounds, stretch, reach)
        first_box[:], histogram[:] = -1, 0
        for b in range(boxes):
            bucket = _bucket(reach_bits[b])
            next_box[b], first_box[bucket] = first_box[bucket], b

        last, held, count, at, b = BUCKETS - 1, 0.0, 0, 0, first_box[0]
        while True:
            while b < 0 and at < last:
                at += 1
                b = first_box[at]
            is_recent = b < 0 or at > last
            start, size = (0, len(recent_mass)) if is_recent else (starts[b], starts[b + 1])
            size -= start
            _distances(x, recent if is_recent else coordinates, start, size, stretch, block)
            before, limit, number = count, _limit(last), start + settled * is_recent
            for c in range(size):
                distance[np.uint64(count)], cell[np.uint64(count)] = block[c], number + c
                count += block_bits[c] < limit
            for c in range(before, count):
                weight = (
                    recent_mass[cell[c] - settled, WEIGHT] if is_recent else mass[cell[c], WEIGHT]
                )
                histogram[_bucket(distance_bits[c])] += weight
                held += weight
            while held - histogram[last] >= need:
                held -= histogram[last]
                last -= 1
            if is_recent:
                break
            b = next_box[b]
        kept, limit = np.uint64(0), _limit(last)
        for c in range(count):
            distance[kept], cell[kept] = distance[c], cell[c]
            kept += np.uint64(distance_bits[c] < limit)
        _share_out(distance[:kept], cell[:kept], mass, recent_mass, own[i], ks, found[i])
    return found


@kernel
def _distances(
    x: Floats, coordinates: Floats, start: int, size: int, stretch: float, squares: Floats
) -> None:
    # Indices are unsigned, since the test for a negative one would keep loops from vectorising.
    offset, cells = np.uint64(start), np.uint64(size)
    for c in range(cells):
        squares[c] = stretch * (coordinates[0, offset + c] - x[0]) ** 2
    for j in range(1, len(x)):
        value = x[j]
        for c in range(cells):
            squares[c] += (coordinates[j, offset + c] - value) ** 2


@kernel
def _box_distances(x: Floats, bounds: Floats, stretch: float, squares: Floats) -> None:
    """In the order of `_distances`, so that rounding cannot put a cell nearer than its box."""
    squares[:] = 0
    for j in range(len(x)):
        value, factor = x[j], 1.0 if j else stretch
        for b in range(len(squares)):
            low, high = bounds[0, j, b], bounds[1, j, b]
            inside = low if value < low else value
            inside = high if inside > high else inside
            squares[b] += factor * (inside - value) ** 2


@kernel
def _share_out(
    distance: Floats,
    cell: Ints,
    mass: Floats,
    recent_mass: Floats,
    own: Floats,
    ks: Floats,
    found: Floats,
) -> None:
    """Fill found [len(ks), 4] from the cells that are near enough.

    They go into narrow, even buckets, and only one in which some k falls is looked into.
    """
    farthest, buckets = 1e-290, 2 + len(cell) // 4
    for value in distance:
        farthest = max(farthest, value)
    scale, histogram = (buckets - 1) / farthest, np.zeros((buckets, 4))
    first, following = np.full(buckets, -1), np.empty(len(cell), np.int64)
    for c in range(len(cell)):
        slot, place = np.uint64(distance[c] * scale), cell[c] - len(mass)
        following[c], first[slot] = first[slot], c
        for m in range(4):
            histogram[slot, m] += mass[cell[c], m] if place < 0 else recent_mass[place, m]

    held, tied, q = -own, np.zeros(4), 0
    for bucket in range(len(histogram)):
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
                    place = cell[c] - len(mass)
                    for m in range(4):
                        tied[m] += mass[cell[c], m] if place < 0 else recent_mass[place, m]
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


@kernel
def placed(slots: Slots, woe: Floats, direction: Floats) -> Floats:
    """[n, p + 1]: the points of slots [n, p]."""
    points = np.zeros((len(slots), len(direction) + 1))
    for i in range(len(slots)):
        for j in range(len(direction)):
            points[i, j + 1] = woe[slots[i, j]]
            points[i, 0] += points[i, j + 1] * direction[j]
    return points
