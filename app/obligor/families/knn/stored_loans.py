"""The loans that a kNN model searches, and adding and removing them."""

import hashlib
from dataclasses import dataclass, fields, replace

import numpy as np

from obligor.arrays import Array, Bools, Floats, Ints, Slots, Texts, Words
from obligor.families.sample import Identities
from obligor.metrics.frequencies import distinct_rows

_STEPS_PER_UNIT = 2.0**16


def loan_keys(ids: Texts) -> Words:
    """A 64-bit hash of each id, by which a loan can be removed without storing its id."""
    digests = (hashlib.blake2b(text.encode(), digest_size=8).digest() for text in ids.tolist())
    return np.frombuffer(b"".join(digests), "<u8").astype(np.uint64)


@dataclass(frozen=True)
class StoredLoans:
    """Loans grouped into cells. A cell is a combination of bins, one of each characteristic.

    `cells` is [cells, characteristics]. Every other array has one entry per loan.
    """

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
    ) -> "StoredLoans":
        first, cell = distinct_rows(slots)
        exact = np.maximum(np.rint(weight * _STEPS_PER_UNIT), 1) / _STEPS_PER_UNIT
        order = who if windowed else Identities(np.zeros(0, "U1"), np.zeros(0, np.int64))
        return cls(slots[first], cell, bad, exact, loan_keys(who.ids), order.recency, order.ids)

    def arrays(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def emptied(self) -> "StoredLoans":
        return StoredLoans(*(getattr(self, field.name)[:0] for field in fields(self)))

    def rows_of(self, keys: Words) -> Ints:
        return np.flatnonzero(np.isin(self.key, keys)) if len(keys) else np.zeros(0, np.int64)

    def revised(self, added: "StoredLoans", removed: Words) -> "StoredLoans":
        """Remove and add loans. A cell may then appear twice, which searching treats as a tie."""
        stays = ~np.isin(self.key, removed)
        ordered = stays[: len(self.ids)]
        return StoredLoans(
            np.concatenate((self.cells, added.cells)),
            np.concatenate((self.cell[stays], added.cell + len(self.cells))),
            np.concatenate((self.bad[stays], added.bad)),
            np.concatenate((self.weight[stays], added.weight)),
            np.concatenate((self.key[stays], added.key)),
            np.concatenate((self.recency[ordered], added.recency)),
            np.concatenate((self.ids[ordered], added.ids)),
        )

    def compacted(self) -> "StoredLoans":
        """The same loans, with duplicate cells merged."""
        first, kind = distinct_rows(self.cells)
        return replace(self, cells=self.cells[first], cell=kind[self.cell])

    def mass_of(self, rows: Ints | slice) -> Floats:
        """[rows, 4]: each loan's mass, which is its weight, bad weight, count and bad count."""
        weight, bad = self.weight[rows], self.bad[rows]
        return np.column_stack((weight, weight * bad, np.ones(len(bad)), bad))

    def loan_mass(self, window: int | None) -> Floats:
        """[loans, 4]: each loan's mass, or zero if it is not among the `window` newest."""
        mass = self.mass_of(slice(None))
        if window is not None:
            mass[np.lexsort((self.ids, self.recency))[:-window]] = 0
        return mass

    def cell_mass(self, window: int | None) -> Floats:
        """[cells, 4]: the total mass of each cell's loans."""
        parts = [np.bincount(self.cell, m, len(self.cells)) for m in self.loan_mass(window).T]
        return np.column_stack(parts).astype(np.float64)
