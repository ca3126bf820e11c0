"""The working set of goods and bads, as ranks and bitsets, and the boxes drawn from it."""

import numpy as np

from obligor.arrays import Floats, Ints, Words
from obligor.families.qbca import counting


def _words(loans: int) -> int:
    """The 64-bit words for a bitset of `loans`, padded to a multiple of eight for vectorising."""
    return 8 * -(-loans // 512)


class WorkingSet:
    """The loans in which premises are counted (the paper's context).

    points: [loans, characteristics], with the first `goods` rows good and the rest bad.
    """

    def __init__(self, points: Floats, goods: int) -> None:
        self.points = points
        self.sizes: Ints = np.array([goods, len(points) - goods])
        self.split = _words(goods)
        self.grids = [np.unique(column) for column in points.T]
        self.first_rank = np.cumsum([0] + [len(grid) + 1 for grid in self.grids])
        self._values = np.concatenate([np.append(grid, np.inf) for grid in self.grids])

        bit = np.arange(len(points))
        bit[goods:] += 64 * self.split - goods
        self.below: Words = np.zeros(
            (self.first_rank[-1], self.split + _words(len(points) - goods)), np.uint64
        )
        self._ranks = self.locate(points)
        for j in range(len(self.grids)):
            marks = np.uint64(1) << (bit % 64).astype(np.uint64)
            np.bitwise_or.at(self.below, (self._ranks[:, j, 1], bit // 64), marks)
            own = self.below[self.first_rank[j] : self.first_rank[j + 1]]
            np.bitwise_or.accumulate(own, axis=0, out=own)

    def locate(self, points: Floats) -> Ints:
        """[n, p, 2]: the range of ranks that equal each value; it is empty if no loan's does."""
        return counting.ranks(np.ascontiguousarray(points), self._values, self.first_rank)

    def boxes(self, members: Ints, sides: Ints) -> Ints:
        """[boxes, sides, 3]: the smallest box around each row of `members`, on its `sides`."""
        lo, hi = np.full(sides.shape, self.first_rank[-1]), np.zeros(sides.shape, np.int64)
        for member in members.T:
            ranks = self._ranks[member[:, None], sides]
            lo, hi = np.minimum(lo, ranks[..., 0]), np.maximum(hi, ranks[..., 1])
        return np.ascontiguousarray(np.stack((sides, lo, hi), axis=-1))

    def most_of_other_class(self, alpha: float) -> Ints:
        """How many loans of the other class a good premise, and a bad premise, may hold."""
        return (alpha * self.sizes[::-1] + 1e-9).astype(np.int64)

    def holding(self, j: int, low: float, high: float) -> Words:
        """The loans with low <= coordinate j <= high, as a bitset."""
        lo = self.first_rank[j] + self.grids[j].searchsorted(low, side="left")
        hi = self.first_rank[j] + self.grids[j].searchsorted(high, side="right")
        loans: Words = self.below[hi] & ~self.below[lo]
        return loans
