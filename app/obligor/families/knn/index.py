"""A spatial index of kNN's loans, which takes small changes without being rebuilt."""

import copy
from typing import Self

import numpy as np

from obligor.arrays import Floats, Ints, Slots, Words
from obligor.families.knn.search import BOX, CRATE, nearest, to_points
from obligor.families.knn.stored_loans import StoredLoans

MAX_PENDING_CHANGES = 2_048
"""The index is rebuilt once more loans than this have been added or removed."""
USUAL_STRETCH = 10.0
_SPREAD_SAMPLE = 256


class Index:
    """A two-level tree of bounding boxes: cells are grouped in boxes, and boxes in crates.

    `stretch` is the metric's D. The layout is tuned to it, but a search with any D is exact.
    """

    def __init__(
        self,
        design: StoredLoans,
        woe: Floats,
        direction: Floats,
        window: int | None,
        stretch: float = USUAL_STRETCH,
    ) -> None:
        self._woe, self._direction, self._window, self._stretch = woe, direction, window, stretch
        self._indexed, self._removed = design, np.zeros(0, np.int64)
        mass = design.cell_mass(window)
        occupied = np.flatnonzero(mass[:, 0])
        points = to_points(design.cells[occupied], woe, direction)
        order = _into_boxes(points * np.append(stretch**0.5, np.ones(len(direction))))
        low = high = points = points[order]
        self._coordinates, self._bounds = _in_rows(points, BOX), []
        for size in (BOX, CRATE):
            starts = np.arange(0, len(low), size)
            low, high = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
            self._bounds.append(np.stack((_in_rows(low, CRATE), _in_rows(high, CRATE)), axis=1))
        self._mass = mass[occupied[order]]
        self._place = np.zeros(len(mass), np.int64)
        self._place[occupied[order]] = np.arange(len(order))
        self._indexed_by_slot = self._by_slot(design.cells, mass)
        self._take_recent(design.emptied())

    def _by_slot(self, cells: Slots, mass: Floats) -> Floats:
        total = np.zeros((len(self._woe), 4))
        for slots in cells.T:
            total += np.column_stack([np.bincount(slots, part, len(total)) for part in mass.T])
        return total

    def _take_recent(self, recent: StoredLoans) -> None:
        self._recent, self._recent_mass = recent, recent.cell_mass(None)
        points = to_points(recent.cells, self._woe, self._direction)
        self._recent_coordinates = _in_rows(points, BOX)
        self.by_slot = self._indexed_by_slot + self._by_slot(recent.cells, self._recent_mass)
        """[slots, 4]: the mass in each bin."""
        self.total: Floats = self.by_slot.sum(axis=0) / len(self._direction)

    @property
    def design(self) -> StoredLoans:
        if not len(self._removed) and not len(self._recent.key):
            return self._indexed
        return self._indexed.revised(self._recent, self._indexed.key[self._removed]).compacted()

    def revised(self, added: StoredLoans, removed: Words) -> Self:
        """Without the loans whose keys are `removed`, then with those `added`."""
        later = copy.copy(self)
        recent = self._recent.revised(added, removed)
        leaving = np.setdiff1d(self._indexed.rows_of(removed), self._removed)
        later._removed, later._recent = np.append(self._removed, leaving), recent
        # In a window, each loan that comes or goes changes which others count.
        pending = len(later._removed) + len(recent.cells)
        if self._window is not None or pending > MAX_PENDING_CHANGES:
            return type(self)(later.design, self._woe, self._direction, self._window, self._stretch)
        if len(leaving):
            cells, mass = self._indexed.cell[leaving], self._indexed.mass_of(leaving)
            later._mass = self._mass.copy()
            np.subtract.at(later._mass, self._place[cells], mass)
            lost = self._by_slot(self._indexed.cells[cells], mass)
            later._indexed_by_slot = self._indexed_by_slot - lost
        later._take_recent(recent)
        return later

    def search(self, slots: Slots, stretch: float, ks: Floats, own: Floats | None = None) -> Floats:
        """What `nearest` finds for slots [n, p]."""
        queries = to_points(slots, self._woe, self._direction)
        own = np.zeros((len(slots), 4)) if own is None else own
        boxes, crates = self._bounds
        settled = self._coordinates, self._mass, boxes, crates
        recent = self._recent_coordinates, self._recent_mass
        if len(slots) == 1:
            return nearest(queries, own, *settled, *recent, stretch, ks)
        # In order along the line, each query finds most of its boxes in the cache.
        order, found = queries[:, 0].argsort(), np.empty((len(slots), len(ks), 4))
        found[order] = nearest(queries[order], own[order], *settled, *recent, stretch, ks)
        return found


def _in_rows(points: Floats, size: int) -> Floats:
    """[rows, p + 1, size], of points [n, p + 1]. The last row is filled up with empty places."""
    filled = np.zeros((len(points) + -len(points) % size, points.shape[1]))
    filled[: len(points)], filled[len(points) :, 1] = points, np.inf
    return np.ascontiguousarray(filled.reshape(-1, size, points.shape[1]).transpose(0, 2, 1))


def _into_boxes(points: Floats) -> Ints:
    """An order of the points in which those of each box, and of each crate, are consecutive.

    As in a k-d tree, a group is split near the mean of its coordinate of greatest variance. Every
    box but the last is full.
    """
    columns, order = np.ascontiguousarray(points.T), np.arange(len(points))
    waiting = [(0, len(points))]
    while waiting:
        start, stop = waiting.pop()
        if stop - start <= BOX:
            continue
        own = order[start:stop]
        some = points[own[:: 1 + len(own) // _SPREAD_SAMPLE]]
        values = columns[some.var(axis=0).argmax(), own]
        size = BOX * CRATE if len(own) > BOX * CRATE else BOX
        runs, under = -(-len(own) // size), round(np.count_nonzero(values < values.mean()) / size)
        cut = size * min(max(under, 1, runs // 8), runs - max(1, runs // 8))
        order[start:stop] = own[values.argpartition(cut)]
        waiting += [(start, start + cut), (start + cut, stop)]
    return order
