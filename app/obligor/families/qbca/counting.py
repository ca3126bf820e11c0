"""Counting the loans in boxes, with bitsets.

`below[r]` marks the loans whose rank on one characteristic is under r; the ranks of all
characteristics are numbered through, so a range of ranks [lo, hi) is `below[hi] & ~below[lo]`.
Words 0 to `split` − 1 hold the goods, the rest the bads. Boxes alternate: even ones are drawn from
goods, odd ones from bads. A box is [sides, 3]: each side's characteristic, lo and hi. A query is
[characteristics, 2]: the lo and hi of the applicant's own values.
"""

import math

import numpy as np

from obligor.arrays import Bools, Floats, Ints, Words
from obligor.kernels import kernel

FUSED = 5
"""This many sides are tested in one pass over the words; a box with fewer repeats its last."""


@kernel
def _popcount(word: np.uint64) -> int:
    """The number of set bits. LLVM knows this form, and emits the CPU's own instruction."""
    word = word - ((word >> np.uint64(1)) & np.uint64(0x5555555555555555))
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return int(np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56)))


@kernel
def ranks(points: Floats, values: Floats, first_rank: Ints) -> Ints:
    """[n, p, 2]: the queries of points [n, p].

    values: [ranks], each characteristic's distinct values, rising, and then one that is not read.
    """
    found = np.empty((len(points), points.shape[1], 2), np.int64)
    for j in range(points.shape[1]):
        grid = values[first_rank[j] : first_rank[j + 1] - 1]
        for i in range(len(points)):
            under = np.searchsorted(grid, points[i, j])
            is_held = under < len(grid) and grid[under] == points[i, j]
            found[i, j, 0], found[i, j, 1] = first_rank[j] + under, first_rank[j] + under + is_held
    return found


@kernel
def supports(query: Ints, boxes: Ints, which: Ints, below: Words, split: int, most: Ints) -> Ints:
    """[len(which), 2]: the loans of its own class and of the other in each of the boxes `which`,
    once it has grown to hold the query.

    most: [2], how many loans of the other class a good's and a bad's box may hold. A box that holds
    more is no premise, and its own class is left at 0.
    """
    counts = np.zeros((len(which), 2), np.int64)
    sides, words = boxes.shape[1], below.shape[1]
    # Indices are unsigned, since the test for a negative one would keep loops from vectorising.
    lo, hi = np.empty(max(sides, FUSED), np.uint64), np.empty(max(sides, FUSED), np.uint64)
    rest = np.full(words, ~np.uint64(0))
    for i in range(len(which)):
        b = which[i]
        for side in range(len(lo)):
            s = min(side, sides - 1)
            lo[side] = min(boxes[b, s, 1], query[boxes[b, s, 0], 0])
            hi[side] = max(boxes[b, s, 2], query[boxes[b, s, 0], 1])
        for column in (1, 0):
            of_bads = (b & 1) != column
            start, stop = np.uint64(split if of_bads else 0), np.uint64(words if of_bads else split)
            for side in range(FUSED, sides):
                fresh = ~np.uint64(0) if side == FUSED else np.uint64(0)
                under, over = lo[side], hi[side]
                for w in range(start, stop):
                    rest[w] = (rest[w] | fresh) & below[over, w] & ~below[under, w]
            total = 0
            for w in range(start, stop):
                inside = below[hi[0], w] & below[hi[1], w] & below[hi[2], w] & below[hi[3], w]
                outside = below[lo[0], w] | below[lo[1], w] | below[lo[2], w] | below[lo[3], w]
                total += _popcount(
                    rest[w] & inside & below[hi[4], w] & ~(outside | below[lo[4], w])
                )
            counts[i, column] = total
            if total > most[b & 1]:
                break
    return counts


@kernel
def votes(queries: Ints, boxes: Ints, live: Ints, below: Words, split: int, most: Ints) -> Floats:
    """[n, 2]: the total support of each query's good premises and of its bad premises.

    live: the boxes that can be premises at all.
    """
    total = np.zeros((len(queries), 2))
    for i in range(len(queries)):
        counts = supports(queries[i], boxes, live, below, split, most)
        for place, b in enumerate(live):
            total[i, b & 1] += counts[place, 0]
    return total


@kernel
def swapped_votes(
    queries: Ints,
    swap: Ints,
    boxes: Ints,
    live: Ints,
    using: Ints,
    first_using: Ints,
    below: Words,
    split: int,
    most: Ints,
) -> Floats:
    """[n, p + 1, 2]: the votes with each characteristic in turn taken from `swap`, then with none.

    Only the `live` boxes with a side on characteristic j change. They are
    using[first_using[j] : first_using[j + 1]], each with the lo and hi of that side. A box is not
    counted again if the side stays as it is, or if it widens and the box is no premise already.
    """
    p = len(swap)
    total = np.zeros((len(queries), p + 1, 2))
    before, changed = np.zeros(len(boxes), np.int64), np.empty(len(using), np.int64)
    for i in range(len(queries)):
        query = queries[i].copy()
        counts = supports(query, boxes, live, below, split, most)
        for place, b in enumerate(live):
            before[b] = counts[place, 0]
            total[i, p, b & 1] += before[b]
        for j in range(p):
            total[i, j, 0], total[i, j, 1] = total[i, p, 0], total[i, p, 1]
            if query[j, 0] != swap[j, 0] or query[j, 1] != swap[j, 1]:
                count = 0
                for use in range(first_using[j], first_using[j + 1]):
                    b, lo, hi = using[use, 0], using[use, 1], using[use, 2]
                    down = min(lo, query[j, 0]) - min(lo, swap[j, 0])
                    up = max(hi, swap[j, 1]) - max(hi, query[j, 1])
                    changed[count] = b
                    count += (min(down, up) < 0) | ((max(down, up) > 0) & (before[b] > 0))
                which = changed[:count]
                query[j, 0], query[j, 1] = swap[j, 0], swap[j, 1]
                after = supports(query, boxes, which, below, split, most)
                query[j, 0], query[j, 1] = queries[i, j, 0], queries[i, j, 1]
                for place, b in enumerate(which):
                    total[i, j, b & 1] += after[place, 0] - before[b]
    return total


@kernel
def _tally(loans: Words, kept: Bools, split: int, inside: Words) -> tuple[int, int]:
    """The goods and bads in all the `kept` of loans [conditions, words]. `inside` is scratch."""
    inside[:] = ~np.uint64(0)
    for c in range(len(kept)):
        if kept[c]:
            for w in range(len(inside)):
                inside[w] &= loans[c, w]
    goods = bads = 0
    for w in range(np.uint64(split)):
        goods += _popcount(inside[w])
    for w in range(np.uint64(split), np.uint64(len(inside))):
        bads += _popcount(inside[w])
    return goods, bads


@kernel
def _evidence(tally: tuple[int, int], sizes: Ints, vote: int) -> float:
    """A rule's log-odds in favour of `vote`, shrunk by one loan of the rarer class."""
    extra = 1 / min(sizes[0], sizes[1])
    own, other = tally[vote] / sizes[vote], tally[1 - vote] / sizes[1 - vote]
    return math.log((own + extra) / (other + extra))


@kernel
def pruned_rules(
    loans: Words, split: int, sizes: Ints, vote: int, longest: int, loss: float
) -> tuple[Bools, Ints, Floats]:
    """The conditions that each rule keeps, its goods and bads, and its support times evidence.

    loans: [rules, conditions, words], the loans that meet each condition. The least needed one is
    dropped while there are more than `longest`, or the evidence falls by at most `loss` in all.
    """
    kept = np.ones(loans.shape[:2], np.bool_)
    tallies, worth = np.empty((len(loans), 2), np.int64), np.empty(len(loans))
    inside = np.empty(loans.shape[2], np.uint64)
    for r in range(len(loans)):
        own, keeps = loans[r], kept[r]
        full = _evidence(_tally(own, keeps, split, inside), sizes, vote)
        for length in range(len(keeps), 1, -1):
            best, gone = -np.inf, 0
            for c in range(len(keeps)):
                if keeps[c]:
                    keeps[c] = False
                    without = _evidence(_tally(own, keeps, split, inside), sizes, vote)
                    keeps[c] = True
                    if without > best:
                        best, gone = without, c
            if length <= longest and best < full - loss:
                break
            keeps[gone] = False
        tally = _tally(own, keeps, split, inside)
        tallies[r, 0], tallies[r, 1] = tally
        worth[r] = tally[vote] * _evidence(tally, sizes, vote)
    return kept, tallies, worth


@kernel
def left_out_votes(
    queries: Ints,
    who: Ints,
    boxes: Ints,
    members: Ints,
    below: Words,
    split: int,
    sizes: Ints,
    most: Ints,
    iterations: Ints,
) -> Floats:
    """[n, len(iterations), alphas, 2]: votes for training loans, as if each were not one.

    who: [n, 3], each query's row in the sample, its class, and its copies in the working set.
    members: [boxes, subsample], the rows that each box was drawn from. A query's copies are taken
    off the counts, boxes drawn from it are passed over, and the votes are scaled back up for both.
    sizes: [2], the goods and bads in the working set. most: [alphas, 2]. It must not shrink with
    the query's copies, or the query's class would leak into its vote. `most` and `iterations` rise.
    """
    total = np.zeros((len(queries), len(iterations), len(most), 2))
    every = np.arange(len(boxes))
    for i in range(len(queries)):
        row, own_class, copies = who[i, 0], who[i, 1], who[i, 2]
        counts = supports(queries[i], boxes, every, below, split, most[-1] + copies)
        for c in range(2):
            ours = copies if c == own_class else 0
            theirs = copies - ours
            by_alpha, used, step = np.zeros(len(most)), 0, 0
            for t in range(iterations[-1]):
                b = 2 * t + c
                drawn_from_it = False
                for m in range(members.shape[1]):
                    drawn_from_it |= members[b, m] == row
                if not drawn_from_it:
                    used += 1
                    for a in range(len(most)):
                        if counts[b, 1] - theirs <= most[a, c]:
                            by_alpha[a] += counts[b, 0] - ours
                            break
                if t + 1 == iterations[step]:
                    scale = (t + 1) / max(used, 1) * sizes[c] / max(sizes[c] - ours, 1)
                    running = 0.0
                    for a in range(len(most)):
                        running += by_alpha[a]
                        total[i, step, a, c] = running * scale
                    step += 1
    return total
