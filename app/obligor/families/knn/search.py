"""Exact search for the nearest loans of total weight k, in the index that `index.py` builds.

A point has p + 1 coordinates: its place along the regression line, then its WOE values.

    d² = stretch × (distance along the line)² + Σ (difference in WOE)²

coordinates: [boxes, p + 1, BOX]. mass: [cells, 4]. Boxes lie in crates. box_bounds:
[crates, 2, p + 1, CRATE] are each box's lowest and highest coordinates, and crate_bounds, laid out
alike, each crate's. Cells added since the boxes were drawn are in `recent` and `recent_mass`, and
are numbered after the others. A place that is empty lies infinitely far away.

Nothing is sorted. Distances fall into buckets by their leading bits, which rise with them.
"""

import numpy as np

from obligor.arrays import Floats, Ints, Slots
from obligor.kernels import kernel

# What a cell holds. Weights are multiples of 2⁻¹⁶, so their sums are exact in any order.
WEIGHT, BAD_WEIGHT, LOANS, BAD_LOANS = range(4)

BOX, CRATE = 64, 16
BUCKETS = 640
_INFINITY = 2047 << 52
_SHIFT = 52 - 5
_FIRST = (1023 - 10) << 5
"""There are 32 buckets to each doubling of d², from 2⁻¹⁰ to 2¹⁰. The outer two have no end."""


@kernel
def _bucket(bits: int) -> int:
    return min(max((bits >> _SHIFT) - _FIRST, 0), BUCKETS - 1)


@kernel
def _limit(bucket: int) -> int:
    """The bit pattern of the smallest distance beyond `bucket`."""
    return (bucket + 1 + _FIRST) << _SHIFT if bucket < BUCKETS - 1 else _INFINITY


@kernel
def nearest(
    queries: Floats,
    own: Floats,
    coordinates: Floats,
    mass: Floats,
    box_bounds: Floats,
    crate_bounds: Floats,
    recent: Floats,
    recent_mass: Floats,
    stretch: float,
    ks: Floats,
) -> Floats:
    """[n, len(ks), 4]: the mass of the nearest k of weight, for each query and each k.

    Cells tied at the k-th distance share what weight remains. queries: [n, p + 1]. own: [n, 4],
    the query's own mass, to leave out at distance 0. ks: rising.

    Crates and boxes are opened nearest first, until the next is beyond the bucket that completes
    the weight.
    """
    found = np.zeros((len(queries), len(ks), 4))
    settled, crates = len(mass), len(box_bounds)
    block = np.empty(BOX)
    block_bits = block.view(np.int64)
    # For each bucket, a linked list of what waits: crates, and boxes numbered after them.
    first, following = np.empty(BUCKETS, np.int32), np.empty(crates * (1 + CRATE), np.int32)
    distance, histogram = np.empty(settled + len(recent_mass) + 1), np.empty(BUCKETS)
    distance_bits, cell = distance.view(np.int64), np.empty(len(distance), np.int64)
    whole, sure = np.empty(len(cell), np.int64), np.empty(4)
    for i in range(len(queries)):
        x, need = queries[i], ks[-1] + own[i, WEIGHT]
        first[:], histogram[:] = -1, 0
        for row in range(len(crate_bounds)):
            _box_distances(x, crate_bounds, row, stretch, block)
            for c in range(min(CRATE, crates - row * CRATE)):
                node, bucket = row * CRATE + c, _bucket(block_bits[c])
                following[node], first[bucket] = first[bucket], node

        last, held, count, at, recent_read = BUCKETS - 1, 0.0, np.uint64(0), 0, 0
        while True:
            while at <= last and first[at] < 0:
                at += 1
            limit, is_recent = _limit(last), at > last
            if is_recent:
                if recent_read == len(recent):
                    break
                box, recent_read = recent_read, recent_read + 1
                _distances(x, recent, box, stretch, block)
            else:
                node = int(np.int64(first[at]))
                first[at], box = following[node], node - crates
                if box < 0:
                    _box_distances(x, box_bounds, node, stretch, block)
                    for c in range(CRATE):
                        if block_bits[c] < limit:
                            inner, bucket = crates + node * CRATE + c, _bucket(block_bits[c])
                            following[inner], first[bucket] = first[bucket], inner
                    continue
                _distances(x, coordinates, box, stretch, block)

            before, start = count, box * BOX
            for c in range(BOX):
                cell[count] = c
                count += np.uint64(block_bits[c] < limit)
            for c in range(before, count):
                place = np.uint64(cell[c])
                number = np.uint64(start) + place
                weight = recent_mass[number, WEIGHT] if is_recent else mass[number, WEIGHT]
                distance[c], cell[c] = block[place], np.int64(number) + settled * is_recent
                histogram[np.uint64(_bucket(block_bits[place]))] += weight
                held += weight
            while held - histogram[last] >= need:
                held -= histogram[last]
                last -= 1

        # Cells in buckets that the smallest k takes whole need only be summed.
        below, total = 0, histogram[0]
        while below < last and total < ks[0] + own[i, WEIGHT]:
            below += 1
            total += histogram[below]
        floor, limit = _limit(below - 1) if below else 0, _limit(last)
        kept = taken = np.uint64(0)
        for c in range(count):
            bits, number = distance_bits[c], cell[c]
            distance_bits[kept], cell[kept], whole[taken] = bits, number, number
            kept += np.uint64((floor <= bits) & (bits < limit))
            taken += np.uint64(bits < floor)
        _add_up(whole[:taken], mass, recent_mass, sure)
        for m in range(4):
            sure[m] -= own[i, m]
        _fill_nearest(distance[:kept], cell[:kept], mass, recent_mass, sure, ks, found[i])
    return found


@kernel
def _add_up(cells: Ints, mass: Floats, recent_mass: Floats, total: Floats) -> None:
    a = b = c = d = 0.0
    for number in cells:
        if number < len(mass):
            row = np.uint64(number)
            a, b, c, d = a + mass[row, 0], b + mass[row, 1], c + mass[row, 2], d + mass[row, 3]
        else:
            new = recent_mass[number - len(mass)]
            a, b, c, d = a + new[0], b + new[1], c + new[2], d + new[3]
    total[0], total[1], total[2], total[3] = a, b, c, d


@kernel
def _distances(x: Floats, coordinates: Floats, box: int, stretch: float, squares: Floats) -> None:
    """Fill `squares` with the squared distance from `x` to each cell of a box."""
    value, j = x[0], 1
    for c in range(BOX):
        squares[c] = stretch * (coordinates[box, 0, c] - value) ** 2
    while j + 2 < len(x):
        u, v, w = x[j], x[j + 1], x[j + 2]
        for c in range(BOX):
            total = squares[c] + (coordinates[box, j, c] - u) ** 2
            total += (coordinates[box, j + 1, c] - v) ** 2
            squares[c] = total + (coordinates[box, j + 2, c] - w) ** 2
        j += 3
    for rest in range(j, len(x)):
        value = x[rest]
        for c in range(BOX):
            squares[c] += (coordinates[box, rest, c] - value) ** 2


@kernel
def _box_distances(x: Floats, bounds: Floats, row: int, stretch: float, squares: Floats) -> None:
    """Fill `squares` with the squared distance from `x` to each bounding box of a row.

    It sums in the same order as `_distances`, so rounding cannot put a cell nearer than its box.
    """
    for b in range(CRATE):
        squares[b] = 0
    for j in range(len(x)):
        value, factor = x[j], 1.0 if j else stretch
        for b in range(bounds.shape[3]):
            low, high = bounds[row, 0, j, b], bounds[row, 1, j, b]
            inside = low if value < low else value
            inside = high if inside > high else inside
            squares[b] += factor * (inside - value) ** 2


@kernel
def _fill_nearest(
    distance: Floats,
    cell: Ints,
    mass: Floats,
    recent_mass: Floats,
    held: Floats,
    ks: Floats,
    found: Floats,
) -> None:
    """Fill found [len(ks), 4] from the cells among which the ks fall, after the mass `held`.

    They go into narrow, even buckets, and only one in which some k falls is looked into.
    """
    least, farthest, buckets = np.inf, 0.0, 2 + len(cell) // 2
    for value in distance:
        least = value if value < least else least
        farthest = value if value > farthest else farthest
    scale, histogram = (buckets - 1) / max(farthest - least, 1e-290), np.zeros((buckets, 4))
    first, following = np.full(buckets, -1), np.empty(len(cell), np.int64)
    for c in range(len(cell)):
        slot, place = np.uint64((distance[c] - least) * scale), cell[c] - len(mass)
        following[c], first[slot] = first[slot], c
        if place < 0:
            row = np.uint64(cell[c])
            for m in range(4):
                histogram[slot, m] += mass[row, m]
        else:
            for m in range(4):
                histogram[slot, m] += recent_mass[place, m]

    tied, q = np.zeros(4), 0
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
def to_points(slots: Slots, woe: Floats, direction: Floats) -> Floats:
    """[n, p + 1]: for slots [n, p], the position along `direction`, then the WOE values."""
    points = np.zeros((len(slots), len(direction) + 1))
    for i in range(len(slots)):
        for j in range(len(direction)):
            points[i, j + 1] = woe[slots[i, j]]
            points[i, 0] += points[i, j + 1] * direction[j]
    return points
