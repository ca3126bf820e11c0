"""The working set of goods and bads, as ranks and bitsets, and the boxes drawn from it."""

import numpy as np

from obligor.arrays import Floats, Ints, Words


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
        ranks = np.empty((*points.shape, 2), np.int64)
        for j, grid in enumerate(self.grids):
            ranks[:, j, 0] = grid.searchsorted(points[:, j], side="left")
            ranks[:, j, 1] = grid.searchsorted(points[:, j], side="right")
        located: Ints = ranks + self.first_rank[:-1, None]
        return located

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

    def holding(self, j: int, low: float, high: float) -> int:
        """The loans with low <= coordinate j <= high, as the bits of one integer."""
        lo = self.first_rank[j] + self.grids[j].searchsorted(low, side="left")
        hi = self.first_rank[j] + self.grids[j].searchsorted(high, side="right")
        return int.from_bytes((self.below[hi] & ~self.below[lo]).astype("<u8").tobytes(), "little")

    def count(self, loans: int) -> tuple[int, int]:
        """The goods and the bads among the bits of `loans`."""
        bads = (loans >> (64 * self.split)).bit_count()
        return loans.bit_count() - bads, bads
