"""The applicants whom reasons compare with, and made-up ones who stand for them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from obligor.arrays import Floats, Slots
from obligor.families.swaps import Swaps
from obligor.features.encoder import Encoder, Rows

REFERENCES = 8


@dataclass(frozen=True)
class Baseline:
    """The applicants whom reasons compare with, as the share of them in each slot."""

    encoder: Encoder
    share: Floats
    _parts: dict[tuple[str, ...], "Baseline"] = field(default_factory=dict, repr=False)

    def on(self, encoder: Encoder) -> "Baseline":
        """The same applicants, known by only some of the characteristics."""
        if encoder.names not in self._parts:
            own = (self.encoder.slots_of(self.encoder.names.index(n)) for n in encoder.names)
            share = np.concatenate([self.share[slots] for slots in own])
            self._parts[encoder.names] = Baseline(encoder, share)
        return self._parts[encoder.names]

    def mean(self, per_slot: Floats) -> Floats:
        """Per characteristic, their mean of a table that has one entry per slot."""
        return np.bincount(self.encoder.owner, self.share * per_slot).astype(np.float64)

    @cached_property
    def mean_woe(self) -> Floats:
        return self.mean(self.encoder.woe)

    def made_up(self, count: int, seed: int) -> Rows:
        """`count` applicants who, characteristic by characteristic, are spread like them."""
        rng = np.random.default_rng(seed)
        slots = np.empty((count, len(self.encoder)), np.int32)
        for j in range(len(self.encoder)):
            own = self.encoder.slots_of(j)
            picks = np.searchsorted(np.cumsum(self.share[own]), (np.arange(count) + 0.5) / count)
            slots[:, j] = own.start + picks[np.argsort(rng.random(count))]
        return self.encoder.typical_rows(slots)

    @cached_property
    def references(self) -> Rows:
        """The made-up applicants against whom Shapley values are taken."""
        return self.made_up(REFERENCES, seed=0)

    @cached_property
    def swaps(self) -> Swaps:
        return Swaps.of(self.encoder, self.share)

    @cached_property
    def typical(self) -> Rows:
        """One made-up applicant, in the bins of theirs whose WOE is nearest to their mean."""
        gap = np.abs(self.encoder.woe - self.mean_woe[self.encoder.owner])
        gap[self.share == 0] = np.inf
        spans = map(self.encoder.slots_of, range(len(self.encoder)))
        slots: Slots = np.array([[own.start + gap[own].argmin() for own in spans]], np.int32)
        return self.encoder.typical_rows(slots)
