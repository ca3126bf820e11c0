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
"""This many sides are tested in one pass over the words."""

Range = tuple[np.uint64, np.uint64]
"""Indices are unsigned, since the test for a negative one would keep loops from vectorising."""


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
def _side(query: Ints, boxes: Ints, box: int, side: int, below: Words) -> Range:
    """A box's side, grown to hold the query. A side beyond the last holds every loan."""
    if side >= boxes.shape[1]:
        return np.uint64(0), np.uint64(len(below) - 1)
    b, s = np.uint64(box), np.uint64(side)
    j = np.uint64(boxes[b, s, 0])
    return np.uint64(min(boxes[b, s, 1], query[j, 0])), np.uint64(max(boxes[b, s, 2], query[j, 1]))


@kernel
def _class_words(of_bads: bool, split: int, words: int) -> Range:
    return np.uint64(split if of_bads else 0), np.uint64(words if of_bads else split)


@kernel
def _loans(below: Words, side: Range, w: int) -> np.uint64:
    word: np.uint64 = below[side[1], w] & ~below[side[0], w]
    return word


@kernel
def _other_sides(
    query: Ints,
    boxes: Ints,
    box: int,
    first: int,
    below: Words,
    start: np.uint64,
    stop: np.uint64,
    rest: Words,
) -> None:
    """Fill `rest` with the loans in all of a box's sides but the FUSED from `first` on."""
    for w in range(start, stop):
        rest[w] = ~np.uint64(0)
    for s in range(boxes.shape[1]):
        if not first <= s < first + FUSED:
            side = _side(query, boxes, box, s, below)
            for w in range(start, stop):
                rest[w] &= _loans(below, side, w)


@kernel
def supports(query: Ints, boxes: Ints, which: Ints, below: Words, split: int, most: Ints) -> Ints:
    """[len(which), 2]: the loans of its own class and of the other in each of the boxes `which`,
    once it has grown to hold the query.

    most: [2], how many loans of the other class a good's and a bad's box may hold. A box that holds
    more is no premise, and its own class is left at 0.
    """
    counts = np.zeros((len(which), 2), np.int64)
    sides, words = boxes.shape[1], below.shape[1]
    rest = np.full(words, ~np.uint64(0))
    for i in range(len(which)):
        box, vote = which[i], which[i] & 1
        a, b, c, d, e = _five_sides(query, boxes, box, 0, below)
        for column in (1, 0):
            start, stop = _class_words(vote != column, split, words)
            if sides > FUSED:
                _other_sides(query, boxes, box, 0, below, start, stop, rest)
            total = 0
            for w in range(start, stop):
                inside = _loans(below, a, w) & _loans(below, b, w) & _loans(below, c, w)
                total += _popcount(inside & _loans(below, d, w) & _loans(below, e, w) & rest[w])
            counts[i, column] = total
            if total > most[vote]:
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
    query: Ints, swap: Ints, boxes: Ints, live: Ints, below: Words, split: int, most: Ints
) -> tuple[Floats, Ints]:
    """[p + 1, 2]: the votes with each characteristic in turn taken from `swap`, then with none.

    The `supports` of the `live` premises come with them, since one pass over the words counts a box
    as it is and with each of FUSED sides swapped.
    """
    p, sides, words = len(swap), boxes.shape[1], below.shape[1]
    total, unswapped = np.zeros((p + 1, 2)), np.zeros((len(live), 2), np.int64)
    rest, counts = np.full(words, ~np.uint64(0)), np.empty((2, FUSED + 1), np.int64)
    for first in range(0, sides, FUSED):
        for i, box in enumerate(live):
            vote = box & 1
            ours = _five_sides(query, boxes, box, first, below)
            theirs = _five_sides(swap, boxes, box, first, below)
            for column in (1, 0):
                start, stop = _class_words(vote != column, split, words)
                if sides > FUSED:
                    _other_sides(query, boxes, box, first, below, start, stop, rest)
                found = _swapped_counts(below, ours, theirs, rest, start, stop)
                if column and min(found) > most[vote]:
                    break
                for k in range(FUSED + 1):
                    counts[column, k] = found[k]
            else:
                before = counts[0, FUSED] * (counts[1, FUSED] <= most[vote])
                unswapped[i, 0], unswapped[i, 1] = before, counts[1, FUSED]
                total[p, vote] += before * (first == 0)
                for k in range(min(FUSED, sides - first)):
                    after = counts[0, k] * (counts[1, k] <= most[vote])
                    total[boxes[box, first + k, 0], vote] += after - before
    for j in range(p):
        total[j, 0] += total[p, 0]
        total[j, 1] += total[p, 1]
    return total, unswapped


@kernel
def _five_sides(query: Ints, boxes: Ints, box: int, first: int, below: Words) -> tuple[Range, ...]:
    return (
        _side(query, boxes, box, first, below),
        _side(query, boxes, box, first + 1, below),
        _side(query, boxes, box, first + 2, below),
        _side(query, boxes, box, first + 3, below),
        _side(query, boxes, box, first + 4, below),
    )


@kernel
def _swapped_counts(
    below: Words,
    ours: tuple[Range, ...],
    theirs: tuple[Range, ...],
    rest: Words,
    start: np.uint64,
    stop: np.uint64,
) -> tuple[int, ...]:
    """The loans of `rest` in `ours`: with each side in turn taken from `theirs`, then with none."""
    n0 = n1 = n2 = n3 = n4 = unswapped = 0
    for w in range(start, stop):
        a, b, c = _loans(below, ours[0], w), _loans(below, ours[1], w), _loans(below, ours[2], w)
        d, e = _loans(below, ours[3], w), _loans(below, ours[4], w)
        left, right = rest[w] & a & b, rest[w] & d & e
        n0 += _popcount(_loans(below, theirs[0], w) & b & c & right)
        n1 += _popcount(a & _loans(below, theirs[1], w) & c & right)
        n2 += _popcount(left & _loans(below, theirs[2], w) & right)
        n3 += _popcount(left & c & _loans(below, theirs[3], w) & e)
        n4 += _popcount(left & c & d & _loans(below, theirs[4], w))
        unswapped += _popcount(left & c & right)
    return n0, n1, n2, n3, n4, unswapped


@kernel
def best_premises(
    counts: Ints, which: Ints, sizes: Ints, vote: int, wanted: int
) -> tuple[Ints, int, int]:
    """The best premises of class `vote`, by support times evidence; how many it has; their support.

    counts: the `supports` of the boxes `which`. Of two that are as good, the earlier comes first.
    """
    best, merits = np.empty(wanted + 1, np.int64), np.zeros(wanted + 1)
    premises = support = held = 0
    for i in range(len(which)):
        if counts[i, 0] and which[i] & 1 == vote:
            premises, support = premises + 1, support + counts[i, 0]
            own, other = counts[i, 0] / sizes[vote], (counts[i, 1] + 1) / sizes[1 - vote]
            merit, at = np.rint(own * math.log(own / other) * 1e12), held
            if own > other:
                while at and merits[at - 1] < merit:
                    best[at], merits[at], at = best[at - 1], merits[at - 1], at - 1
                best[at], merits[at], held = which[i], merit, min(held + 1, wanted)
    return best[:held], premises, support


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
