"""The loans that kNN searches, and how they change."""

import hashlib
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from obligor.arrays import Array, Bools, Floats, Ints, Slots, Texts, Words
from obligor.families.base import Identities
from obligor.families.knn.search import nearest
from obligor.features.encoder import distinct_rows
from obligor.features.transforms import project

_STEPS_PER_UNIT = 2.0**16


def loan_keys(ids: Texts) -> Words:
    """64 bits of a hash of each id: enough to withdraw a loan by, without holding its id."""
    digests = (hashlib.blake2b(text.encode(), digest_size=8).digest() for text in ids.tolist())
    return np.frombuffer(b"".join(digests), "<u8").astype(np.uint64)


@dataclass(frozen=True)
class Design:
    """`cells` are points in the space of bins. Every other array has one entry per loan."""

    cells: Slots
    cell: Ints
    bad: Bools
    weight: Floats
    key: Words
    recency: Ints
    ids: Texts
    """`recency` and `ids` order the loans for a window, and are empty without one."""

    @classmethod
    def of(
        cls, slots: Slots, bad: Bools, weight: Floats, who: Identities, *, windowed: bool
    ) -> "Design":
        first, cell = distinct_rows(slots)
        exact = np.maximum(np.rint(weight * _STEPS_PER_UNIT), 1) / _STEPS_PER_UNIT
        order = who if windowed else Identities(np.zeros(0, "U1"), np.zeros(0, np.int64))
        return cls(slots[first], cell, bad, exact, loan_keys(who.ids), order.recency, order.ids)

    def arrays(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def revised(self, added: "Design", removed: Texts) -> "Design":
        """A cell may now stand twice. Its copies are at one distance, so they count as one tie."""
        stays = ~np.isin(self.key, loan_keys(removed))
        ordered = stays[: len(self.ids)]
        return Design(
            np.concatenate((self.cells, added.cells)),
            np.concatenate((self.cell[stays], added.cell + len(self.cells))),
            np.concatenate((self.bad[stays], added.bad)),
            np.concatenate((self.weight[stays], added.weight)),
            np.concatenate((self.key[stays], added.key)),
            np.concatenate((self.recency[ordered], added.recency)),
            np.concatenate((self.ids[ordered], added.ids)),
        )

    def loan_mass(self, window: int | None) -> Floats:
        """[loans, 4], as `search` counts mass; zero for a loan that newer ones have displaced."""
        counted = np.ones(len(self.bad))
        if window is not None:
            counted[np.lexsort((self.ids, self.recency))[:-window]] = 0
        weight = counted * self.weight
        return np.column_stack((weight, weight * self.bad, counted, counted * self.bad))


class Index:
    """A design's occupied cells in WOE coordinates, sorted along `direction`."""

    def __init__(self, design: Design, woe: Floats, direction: Floats, window: int | None) -> None:
        loans = design.loan_mass(window)
        mass = np.column_stack([np.bincount(design.cell, m, len(design.cells)) for m in loans.T])
        occupied = np.flatnonzero(mass[:, 0])
        along = project(woe[design.cells[occupied]], direction)
        order = np.argsort(along)
        self._woe, self._direction = woe, direction
        self._cells = design.cells[occupied[order]]
        self._along = along[order]
        self._mass = mass[occupied[order]].astype(np.float64)
        self._coordinates = np.ascontiguousarray(woe[self._cells].T)

    @cached_property
    def total(self) -> Floats:
        total: Floats = self._mass.sum(axis=0)
        return total

    def per_slot(self, part: int) -> Floats:
        """One part of the mass, summed by slot."""
        spread = np.repeat(self._mass[:, part], self._cells.shape[1])
        return np.bincount(self._cells.ravel(), spread, len(self._woe)).astype(np.float64)

    def search(self, slots: Slots, stretch: float, ks: Floats, own: Floats | None = None) -> Floats:
        points = self._woe[slots]
        return nearest(
            points,
            project(points, self._direction),
            np.zeros((len(slots), 4)) if own is None else own,
            self._coordinates,
            self._along,
            self._mass,
            stretch,
            ks,
        )
