"""The columns that trees split on."""

from collections.abc import Sequence

import numpy as np

from obligor.arrays import Floats, Ints, Slots
from obligor.features.characteristic import Bin
from obligor.features.encoder import Encoder, Rows
from obligor.features.transforms import missing_or_special_slots, slot_coordinates
from obligor.kernels import kernel
from obligor.recipe.values import number_text

TINY = 1e-3
LARGEST = 1e30
"""Values are clipped to this, since the libraries fit in single precision."""


class TreeColumns:
    """One column per characteristic, then a flag for each trained missing or special bin.

    A number is itself, or NaN where one of its flags is set. A category is its WOE. `owner` gives
    each column's characteristic. `scaled_by_codes` is for stored models whose thresholds are in a
    unit that special codes helped to choose.
    """

    def __init__(self, encoder: Encoder, *, scaled_by_codes: bool = False) -> None:
        self.encoder, self.missing_or_special = encoder, missing_or_special_slots(encoder)
        flagged = encoder.owner[self.missing_or_special]
        self.owner: Ints = np.concatenate((np.arange(len(encoder)), flagged))
        self._stand_in = slot_coordinates(encoder, raw=True)
        self._flag = np.zeros(len(encoder.bins), np.int64)
        self._flag[self.missing_or_special] = len(encoder) + np.arange(len(self.missing_or_special))
        # scikit-learn takes values within 1e-7 for equal. A power of two rescales them exactly.
        amounts = np.where((encoder.kinds == "ordinary") | scaled_by_codes, encoder.typical, np.nan)
        size = np.fmax.reduceat(np.abs(amounts), encoder.first_slot[:-1])
        extreme = (size > 0) & ((size < TINY) | (size > LARGEST**0.5))
        self._factor = np.ldexp(1.0, np.where(extreme, -np.frexp(size)[1], 0).clip(-900, 900))

    def __len__(self) -> int:
        return len(self.owner)

    def of(self, rows: Rows) -> Floats:
        return _columns(
            rows.values, rows.slots, self._stand_in, self._flag, self._factor, len(self)
        )

    def condition(self, row: Rows, column: int, threshold: float) -> str:
        """The side of a split that `row` takes, as text in the user's units."""
        j = self.owner[column]
        own_bin = self.encoder.bins[row.slots[0, j]]
        if column < len(self.encoder) and own_bin.kind != "ordinary":
            return f"{self.encoder.names[j]} is {own_bin.label}"
        left = bool(self.of(row)[0, column] <= threshold)
        return self._side(column, threshold, self.encoder.characteristics[j].bins, left=left)

    def left_of(self, column: int, threshold: float, *, missing_left: bool) -> str:
        """The condition for going left at a split, as text in the user's units.

        `missing_left` says whether missing values and special codes go left.
        """
        j = self.owner[column]
        ordinary = [b for b in self.encoder.characteristics[j].bins if b.kind == "ordinary"]
        # A flag is never missing, so only a characteristic's own column sends such values left.
        flagged = self.missing_or_special[self.owner[len(self.encoder) :] == column]
        others = (self.encoder.bins[slot].label for slot in flagged if missing_left)
        return ", or is ".join((self._side(column, threshold, ordinary, left=True), *others))

    def _side(self, column: int, threshold: float, bins: Sequence[Bin], *, left: bool) -> str:
        """One side of a split as text. For a category, it names the levels of `bins` there."""
        j = self.owner[column]
        name = self.encoder.names[j]
        if column >= len(self.encoder):
            label = self.encoder.bins[self.missing_or_special[column - len(self.encoder)]].label
            return f"{name} is not {label}" if left else f"{name} is {label}"
        if self.encoder.characteristics[j].type == "category":
            levels = (f'"{v}"' for b in bins if (b.woe <= threshold) == left for v in b.levels)
            return f"{name} is one of {', '.join(levels)}"
        if threshold >= LARGEST:
            return f"{name} is a plain number"
        return f"{name} {'<=' if left else '>'} {number_text(threshold / float(self._factor[j]))}"


@kernel
def _columns(
    values: Floats, slots: Slots, slot_coordinate: Floats, flag: Ints, factor: Floats, count: int
) -> Floats:
    """[n, count]. slot_coordinate, flag: [slots]. A flag is the column that a slot sets, or 0."""
    columns = np.zeros((len(slots), count))
    for i in range(len(slots)):
        for j in range(len(factor)):
            slot, largest = slots[i, j], LARGEST / max(factor[j], 1e-270)
            x = values[i, j] if np.isnan(slot_coordinate[slot]) else slot_coordinate[slot]
            if flag[slot]:
                x, columns[i, flag[slot]] = np.nan, 1.0
            columns[i, j] = x if np.isnan(x) else min(max(x, -largest), largest) * factor[j]
    return columns
