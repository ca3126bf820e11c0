"""Which values and rows are distinct, and how much weight each has."""

import numpy as np
from numpy.typing import NDArray

from obligor.arrays import Floats, Ints, Slots, Words
from obligor.kernels import kernel


def distinct_weights(values: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The distinct values, rising, and the weight of each."""
    if (values[1:] > values[:-1]).all():
        return values, weight.astype(np.float64)
    if (weight == 1).all():  # Sorting values is many times quicker than sorting their places.
        distinct, counts = np.unique(values, return_counts=True)
        return distinct, counts.astype(np.float64)
    distinct, kind = np.unique(values, return_inverse=True)
    return distinct, np.bincount(kind, weight).astype(np.float64)


def few_distinct(values: Floats | Ints) -> tuple[Ints, Ints]:
    """The index of each distinct value, by rising value, and for every value its place among them.

    Only those are sorted, which pays where most values repeat.
    """
    first, kind = distinct_rows(values[:, None])
    _, earliest, place = np.unique(values[first], return_index=True, return_inverse=True)
    return first[earliest], place[kind]


def distinct_rows(
    table: Slots | Ints | Floats | Words, *, by_content: bool = False
) -> tuple[Ints, Ints]:
    """The index of the first row of each kind, and for every row the number of its kind.

    Kinds are numbered as they appear, or `by_content` in an order that no shuffling changes.
    """
    if len(table) < 2:
        return np.arange(len(table)), np.arange(len(table))
    words = np.require(table, requirements=("C", "W")).view(np.uint32)
    first, kind = _kinds(words)
    if not by_content:
        return first, kind
    order = words[first].view(f"V{words.shape[1] * words.itemsize}").ravel().argsort()
    return first[order], order.argsort()[kind]


@kernel
def _kinds(words: NDArray[np.uint32]) -> tuple[Ints, Ints]:
    """`distinct_rows` of words [n, width], by a hash table with open addressing."""
    bits = 1 + int(np.ceil(np.log2(len(words))))
    seats, last = np.full(1 << bits, -1, np.int32), np.uint64((1 << bits) - 1)
    first, kind, count = np.empty(len(words), np.int64), np.empty(len(words), np.int64), 0
    for i in range(len(words)):
        mixed = np.uint64(0)
        for j in range(words.shape[1]):
            mixed = (mixed ^ (mixed >> np.uint64(29)) ^ words[i, j]) * np.uint64(0x9E3779B97F4A7C15)
        seat = mixed >> np.uint64(64 - bits)
        while seats[seat] >= 0:
            other, differing = first[seats[seat]], 0
            for j in range(words.shape[1]):
                differing += words[i, j] != words[other, j]
            if not differing:
                break
            seat = (seat + np.uint64(1)) & last
        if seats[seat] < 0:
            seats[seat], first[count], count = count, i, count + 1
        kind[i] = seats[seat]
    return first[:count].copy(), kind
