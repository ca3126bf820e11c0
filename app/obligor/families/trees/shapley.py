"""Exact Shapley values of a sum of trees, from a reference applicant to the one being scored.

A walker goes down from each root. Where point and reference part on a player not yet decided, it
forks: it goes on with the point's value, and a new walker with the reference's. A leaf reached with
a players taken from the point and b from the reference gives each of the a its value ×
(a − 1)! b! / (a + b)!, and takes a! (b − 1)! / (a + b)! of it from each of the b.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obligor.arrays import Floats, Ints
from obligor.families.trees.traversal import COLUMN, IF_MISSING, LEFT, Splits
from obligor.kernels import kernel

TREES_AT_ONCE = 32

Numbers = NDArray[np.uint32]
Sides = NDArray[np.uint8]

# What is known of a walker: its node, the walker that it parted from and on which player, and how
# many players it takes from the point and from the reference.
_NODE, _PARENT, _PLAYER, _FROM_POINT, _FROM_REFERENCE = range(5)
_UNDECIDED, _POINT, _REFERENCE = range(3)
_index = np.uint64
"""An unsigned index is not tested for being negative."""


class Paths(NamedTuple):
    """Trees laid out for walking. Nodes are numbered with the leaves last."""

    roots: Numbers
    tests: Numbers
    """[3 × splits]: twice the column, plus 1 if a NaN goes left; the left child; the right."""
    threshold: Floats
    value: Floats
    share: Floats
    """[a, b]: (a − 1)! b! / (a + b)!, and 0 if a is 0."""

    @classmethod
    def of(
        cls, roots: Ints, splits: Splits, threshold: Floats, value: Floats, depth: int
    ) -> "Paths":
        is_leaf = splits[:, COLUMN] < 0
        order, inner = is_leaf.argsort(kind="stable"), splits[~is_leaf]
        number = order.argsort().astype(np.uint32)
        column = 2 * inner[:, COLUMN] + (inner[:, IF_MISSING] == inner[:, LEFT])
        tests = np.column_stack((column, number[inner[:, LEFT:IF_MISSING]])).astype(np.uint32)
        a, b = np.ogrid[1 : depth + 2, : depth + 2]
        share = np.vstack((np.zeros(b.shape), np.cumprod(np.maximum(b, 1) / (a + b), axis=1)))
        return cls(number[roots], tests.ravel(), threshold[~is_leaf], value[order], share)

    def shapley(self, points: Floats, references: Floats, owner: Ints) -> Floats:
        """[n, references, players]. owner: [columns], each column's player."""
        # Each column comes twice: with its NaN, which goes right, and with −∞ in place of that.
        both = np.concatenate((points, references)).repeat(2, axis=1)
        np.fmax(both[:, 1::2], -np.inf, out=both[:, 1::2])
        found = np.zeros((len(points), len(references), int(owner.max()) + 1))
        _fill(found, both, owner.repeat(2).astype(np.uint32), *self)
        return found


@kernel
def _fill(
    found: Floats,
    both: Floats,
    owner: Numbers,
    roots: Numbers,
    tests: Numbers,
    threshold: Floats,
    value: Floats,
    share: Floats,
) -> None:
    """Fill found [n, references, players], for both [n + references, 2 × columns]."""
    room, width = 4 * TREES_AT_ONCE, 16 * (1 + found.shape[2] // 16)
    walkers, sides = np.empty((5, room), np.uint32), np.empty((room, width), np.uint8)
    for start in range(0, len(roots), TREES_AT_ONCE):
        some = roots[start : start + TREES_AT_ONCE]
        for i in range(len(found)):
            for r in range(found.shape[1]):
                x, y = both[i], both[len(found) + r]
                count = _walk(x, y, owner, some, tests, threshold, walkers, sides)
                while not count:
                    room *= 2
                    walkers = np.empty((5, room), np.uint32)
                    sides = np.empty((room, width), np.uint8)
                    count = _walk(x, y, owner, some, tests, threshold, walkers, sides)
                _credit(walkers, len(some), count, value, share, found[i, r])


@kernel
def _walk(
    point: Floats,
    reference: Floats,
    owner: Numbers,
    roots: Numbers,
    tests: Numbers,
    threshold: Floats,
    walkers: Numbers,
    sides: Sides,
) -> int:
    """Take a walker from each root to its leaf. Returns their final number, or 0 for lack of room.

    walkers: [5, room]. sides: [room, players rounded up to 16]. All step in turn, in short loops
    with no branch to guess, so that none waits for another's memory.
    """
    room, splits, words = _index(len(sides)), _index(len(threshold)), sides.view(np.uint64)
    at = walkers[_NODE]
    moving, onward, forks, forking, forked_at = np.empty((5, room), np.uint32)
    count, going = _index(len(roots)), _index(0)
    for w in range(count):
        for word in range(words.shape[1]):
            words[w, word] = _UNDECIDED
        walkers[_FROM_POINT, w] = walkers[_FROM_REFERENCE, w] = 0
        at[w], moving[going] = roots[w], w
        going += _index(roots[w] < splits)
    while going:
        if count + going >= room:
            return 0
        for k in range(going):
            walker = moving[k]
            row, cut = _index(3 * at[walker]), threshold[at[walker]]
            column = tests[row]
            ours, theirs = not point[column] <= cut, not reference[column] <= cut
            side, differs = sides[walker, owner[column]], ours != theirs
            onward[k] = tests[row + _index(1 + (ours ^ (differs & (side == _REFERENCE))))]
            forks[k] = differs & (side == _UNDECIDED)
        moved, going, new = going, _index(0), _index(0)
        for k in range(moved):
            walker, node, does_fork = moving[k], onward[k], forks[k]
            forking[new], forked_at[new], at[walker] = walker, at[walker], node
            moving[going] = walker
            going, new = going + _index(node < splits), new + does_fork
        for f in range(new):
            walker, row = forking[f], _index(3 * forked_at[f])
            node = _index(tests[row + _index(1)] + tests[row + _index(2)] - at[walker])
            a, b = walkers[_FROM_POINT, walker], walkers[_FROM_REFERENCE, walker]
            player = owner[tests[row]]
            words[count, 0], words[count, 1] = words[walker, 0], words[walker, 1]
            for word in range(2, words.shape[1]):
                words[count, word] = words[walker, word]
            sides[walker, player], walkers[_FROM_POINT, walker] = _POINT, a + 1
            sides[count, player], walkers[_FROM_POINT, count] = _REFERENCE, a
            at[count], walkers[_FROM_REFERENCE, count] = node, b + 1
            walkers[_PARENT, count], walkers[_PLAYER, count], moving[going] = walker, player, count
            going, count = going + _index(node < splits), count + _index(1)
    return int(np.int64(count))


@kernel
def _credit(
    walkers: Numbers, trees: int, count: int, value: Floats, share: Floats, found: Floats
) -> None:
    """Add to found [players] what the walkers' leaves give to each player, and take from it.

    Going back from the last fork, each side of a fork has by then gathered all the leaves under it.
    """
    gain, loss = np.empty(count), np.empty(count)
    for w in range(count):
        leaf, a, b = value[walkers[_NODE, w]], walkers[_FROM_POINT, w], walkers[_FROM_REFERENCE, w]
        gain[w], loss[w] = leaf * share[a, b], leaf * share[b, a]
    for back in range(count - 1, trees - 1, -1):
        new = _index(back)
        parent, player = walkers[_PARENT, new], walkers[_PLAYER, new]
        total, ours, theirs = found[player], gain[parent], loss[new]
        gain[parent], loss[parent] = ours + gain[new], loss[parent] + theirs
        found[player] = total + (ours - theirs)
