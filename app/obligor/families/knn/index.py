"""A design laid out for searching, in such a way that a small revision is small work."""

import copy
from typing import Self

import numpy as np

from obligor.arrays import Floats, Ints, Slots, Words
from obligor.families.knn.design import Design
from obligor.families.knn.search import BOX, nearest, placed

MOST_RECENT = 2_048
"""Once more loans than this have come or gone, the boxes are drawn again."""
USUAL_STRETCH = 10.0
_SPREAD_SAMPLE = 256


class Index:
    """The boxes suit `stretch`, but a search with any other is as exact."""

    def __init__(
        self,
        design: Design,
        woe: Floats,
        direction: Floats,
        window: int | None,
        stretch: float = USUAL_STRETCH,
    ) -> None:
        self._settings = woe, direction, window, stretch
        self._woe, self._direction = woe, direction
        self._settled, self._gone = design, np.zeros(0, np.int64)
        mass = design.cell_mass(window)
        occupied = np.flatnonzero(mass[:, 0])
        points = placed(design.cells[occupied], woe, direction)
        order, self._starts = _into_boxes(points * np.append(stretch**0.5, np.ones(len(direction))))
        self._coordinates = np.ascontiguousarray(points[order].T)
        self._bounds = np.array(
            [
                end.reduceat(self._coordinates, self._starts[:-1], 1)
                for end in (np.minimum, np.maximum)
            ]
        )
        self._mass = mass[occupied[order]]
        self._place = np.zeros(len(mass), np.int64)
        self._place[occupied[order]] = np.arange(len(order))
        self._settled_by_slot = self._by_slot(design.cells, mass)
        self._take_recent(design.emptied())

    def _by_slot(self, cells: Slots, mass: Floats) -> Floats:
        total = np.zeros((len(self._woe), 4))
        for slots in cells.T:
            total += np.column_stack([np.bincount(slots, part, len(total)) for part in mass.T])
        return total

    def _take_recent(self, recent: Design) -> None:
        self._recent, self._recent_mass = recent, recent.cell_mass(None)
        points = placed(recent.cells, self._woe, self._direction)
        self._recent_coordinates = np.ascontiguousarray(points.T)
        self.by_slot = self._settled_by_slot + self._by_slot(recent.cells, self._recent_mass)
        """[slots, 4]: the mass in each bin."""
        self.total: Floats = self.by_slot.sum(axis=0) / len(self._direction)

    @property
    def design(self) -> Design:
        if not len(self._gone) and not len(self._recent.key):
            return self._settled
        return self._settled.revised(self._recent, self._settled.key[self._gone]).compacted()

    def revised(self, added: Design, removed: Words) -> Self:
        """Without the loans whose keys are `removed`, then with those `added`."""
        later = copy.copy(self)
        recent = self._recent.revised(added, removed)
        leaving = np.setdiff1d(self._settled.rows_of(removed), self._gone)
        later._gone, later._recent = np.append(self._gone, leaving), recent
        # In a window, each loan that comes or goes changes which others count.
        if self._settings[2] is not None or len(later._gone) + len(recent.cells) > MOST_RECENT:
            return type(self)(later.design, *self._settings)
        if len(leaving):
            cells, mass = self._settled.cell[leaving], self._settled.mass_of(leaving)
            later._mass = self._mass.copy()
            np.subtract.at(later._mass, self._place[cells], mass)
            lost = self._by_slot(self._settled.cells[cells], mass)
            later._settled_by_slot = self._settled_by_slot - lost
        later._take_recent(recent)
        return later

    def search(self, slots: Slots, stretch: float, ks: Floats, own: Floats | None = None) -> Floats:
        return nearest(
            placed(slots, self._woe, self._direction),
            np.zeros((len(slots), 4)) if own is None else own,
            self._coordinates,
            self._mass,
            self._starts,
            self._bounds,
            self._recent_coordinates,
            self._recent_mass,
            stretch,
            ks,
        )


def _into_boxes(points: Floats) -> tuple[Ints, Ints]:
    """An order of the points, and where in it each box starts and the last one ends.

    A box is cut across its widest spread, near the mean. All but one are full.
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
        boxes = -(-len(own) // BOX)
        under = round(np.count_nonzero(values < values.mean()) / BOX)
        cut = BOX * min(max(under, 1, boxes // 8), boxes - max(1, boxes // 8))
        order[start:stop] = own[values.argpartition(cut)]
        waiting += [(start, start + cut), (start + cut, stop)]
    return order, np.append(np.arange(0, len(points), BOX), len(points))
