"""The columns that trees split on."""

import numpy as np

from obligor.arrays import Floats, Ints
from obligor.features.cells import number_text
from obligor.features.encoder import Encoder, Rows
from obligor.features.transforms import coordinates, indicators, odd_slots, stand_ins

TINY = 1e-3
LARGEST = 1e30
"""Libraries fit in single precision, which ends soon after."""


class TreeColumns:
    """One column per characteristic, then a flag for each gap and special code that training saw.

    A number is itself, or NaN where one of its flags is set. A category is its WOE. `owner` gives
    each column's characteristic.
    """

    def __init__(self, encoder: Encoder) -> None:
        self.encoder, self.odd = encoder, odd_slots(encoder)
        self.owner: Ints = np.concatenate((np.arange(len(encoder)), encoder.owner[self.odd]))
        self._stand_in = stand_ins(encoder, raw=True)
        self._is_odd = np.isin(np.arange(len(encoder.bins)), self.odd)
        # scikit-learn takes values within 1e-7 for equal. A power of two rescales them exactly.
        size = np.fmax.reduceat(np.abs(encoder.typical), encoder.first_slot[:-1])
        extreme = (size > 0) & ((size < TINY) | (size > LARGEST**0.5))
        self._factor = np.ldexp(1.0, np.where(extreme, -np.frexp(size)[1], 0).clip(-900, 900))

    def __len__(self) -> int:
        return len(self.owner)

    def of(self, rows: Rows) -> Floats:
        columns = np.empty((len(rows), len(self)))
        largest = LARGEST / np.maximum(self._factor, 1e-270)
        values = (
            np.minimum(np.maximum(coordinates(rows, self._stand_in), -largest), largest)
            * self._factor
        )
        columns[:, : len(self.encoder)] = np.where(self._is_odd[rows.slots], np.nan, values)
        columns[:, len(self.encoder) :] = indicators(rows, self.encoder, self.odd)
        return columns

    def condition(self, row: Rows, column: int, threshold: float) -> str:
        """What a split on `column` finds true of `row`, in the user's units."""
        j = self.owner[column]
        characteristic, value = self.encoder.characteristics[j], self.of(row)[0, column]
        name, own_bin = characteristic.name, self.encoder.bins[row.slots[0, j]]
        if column >= len(self.encoder):
            label = self.encoder.bins[self.odd[column - len(self.encoder)]].label
            return f"{name} is {label}" if value else f"{name} is not {label}"
        if own_bin.kind != "ordinary":
            return f"{name} is {own_bin.label}"
        if characteristic.type == "category":
            alike = (b for b in characteristic.bins if (b.woe <= threshold) == (value <= threshold))
            levels = ", ".join(f'"{level}"' for each in alike for level in each.levels)
            return f"{name} is one of {levels}"
        if threshold >= LARGEST:
            return f"{name} is a plain number"
        edge = number_text(threshold / float(self._factor[j]))
        return f"{name} {'<=' if value <= threshold else '>'} {edge}"
