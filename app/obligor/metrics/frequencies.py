"""Which values and rows are distinct, and how much weight each has."""

import numpy as np
from numpy.typing import NDArray

from obligor.arrays import Bools, Floats, Ints, Slots, Words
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


def sorted_distinct(values: Floats | Ints) -> tuple[Ints, Ints]:
    """Like `np.unique`: each distinct value's first index, in rising order, and the inverse.

    It sorts only the distinct values, which is faster when most values repeat.
    """
    first, kind = distinct_rows(values[:, None])
    _, earliest, place = np.unique(values[first], return_index=True, return_inverse=True)
    return first[earliest], place[kind]


def distinct_rows(
    table: Slots | Ints | Floats | Words, *, by_content: bool = False
) -> tuple[Ints, Ints]:
    """The first index of each distinct row, and for every row the number of its distinct row.

    Distinct rows are numbered as they appear. With `by_content` they are numbered in an order that
    does not depend on the order of the table.
    """
    if len(table) < 2:
        return np.arange(len(table)), np.arange(len(table))
    words = np.require(table, requirements=("C", "W")).view(np.uint32)
    first, kind = _number_distinct_rows(words)
    if not by_content:
        return first, kind
    order = words[first].view(f"V{words.shape[1] * words.itemsize}").ravel().argsort()
    return first[order], order.argsort()[kind]


@kernel
def _number_distinct_rows(words: NDArray[np.uint32]) -> tuple[Ints, Ints]:
    """`distinct_rows` of words [n, width], by a hash table with open addressing."""
    bits = 1 + int(np.ceil(np.log2(len(words))))
    hash_table, last = np.full(1 << bits, -1, np.int32), np.uint64((1 << bits) - 1)
    first, kind, count = np.empty(len(words), np.int64), np.empty(len(words), np.int64), 0
    for i in range(len(words)):
        mixed = np.uint64(0)
        for j in range(words.shape[1]):
            mixed = (mixed ^ (mixed >> np.uint64(29)) ^ words[i, j]) * np.uint64(0x9E3779B97F4A7C15)
        entry = mixed >> np.uint64(64 - bits)
        while hash_table[entry] >= 0:
            other, differing = first[hash_table[entry]], 0
            for j in range(words.shape[1]):
                differing += words[i, j] != words[other, j]
            if not differing:
                break
            entry = (entry + np.uint64(1)) & last
        if hash_table[entry] < 0:
            hash_table[entry], first[count], count = count, i, count + 1
        kind[i] = hash_table[entry]
    return first[:count].copy(), kind


def rarer_class(bad: Bools) -> int:
    """How many goods or bads there are, whichever are fewer."""
    return int(min(bad.sum(), (~bad).sum()))
