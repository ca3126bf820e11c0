"""Reasons by rescoring: the mean gain when one characteristic takes the baseline's values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obligor.arrays import Bools, Floats, Ints
from obligor.features.encoder import Encoder, Rows

PARTS = 4
CELLS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Swaps:
    """Swap s gives the characteristic position[s] the value that it has in row s of `donors`."""

    position: Ints
    """The characteristic that each swap replaces, in rising order."""
    weight: Floats
    """Each swap's weight. The weights of one characteristic's swaps sum to 1."""
    donors: Rows

    @classmethod
    def of(cls, encoder: Encoder, share: Floats) -> "Swaps":
        """Split the baseline into quarters by WOE, and swap in the commonest bin of each."""
        replaced = []
        for own in map(encoder.slots_of, range(len(encoder))):
            order = own.start + np.argsort(encoder.woe[own], kind="stable")
            ends = np.append(0, np.cumsum(share[order])) * PARTS
            inside = np.diff(np.clip(ends - np.arange(PARTS)[:, None], 0, 1))
            replaced += order[inside.round(9).argmax(axis=1)].tolist()
        slots, times = np.unique(replaced, return_counts=True)
        position = encoder.owner[slots]
        donors = np.tile(slots[position.searchsorted(range(len(encoder)))], (len(slots), 1))
        donors[np.arange(len(slots)), position] = slots
        return cls(position, times / PARTS, encoder.typical_rows(donors.astype(np.int32)))

    def risks(self, rows: Rows, risk: Callable[[Rows], Floats]) -> Floats:
        """[rows, swaps + 1]: the risk after each swap, and lastly with no swap."""
        size, (swapped, donors) = rows.slots.shape[1], self._changes
        risks, step = np.empty((len(rows), len(swapped))), 1 + CELLS_AT_ONCE // swapped.size
        for start in range(0, len(rows), step):
            some = rows.take(slice(start, start + step))
            variants = Rows(
                np.where(swapped, donors.values, some.values[:, None]).reshape(-1, size),
                np.where(swapped, donors.slots, some.slots[:, None]).reshape(-1, size),
            )
            risks[start : start + step] = risk(variants).reshape(len(some), -1)
        return risks

    def gains(self, log_odds: Floats) -> Floats:
        """[rows, characteristics]: the mean fall in log-odds, from an array shaped like `risks`."""
        weighted = (log_odds[:, -1:] - log_odds[:, :-1]) * self.weight
        gains: Floats = np.add.reduceat(weighted, self._firsts, axis=1)
        return gains

    @cached_property
    def _changes(self) -> tuple[Bools, Rows]:
        """[swaps + 1, characteristics]: which one each swap replaces, and its donor."""
        swapped = np.append(self.position, -1)[:, None] == np.arange(self.donors.slots.shape[1])
        return swapped, self.donors.take(np.arange(len(swapped)) % len(self.position))

    @cached_property
    def _firsts(self) -> Ints:
        """Each characteristic's first swap."""
        return np.flatnonzero(np.diff(self.position, prepend=-1))
