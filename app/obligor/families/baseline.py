"""The baseline: the group of applicants that reasons compare an applicant with."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from obligor.arrays import Floats, Slots
from obligor.families.swaps import Swaps
from obligor.features.encoder import Encoder, Rows

REFERENCES = 8

T = TypeVar("T")


@dataclass(frozen=True)
class Baseline:
    """The baseline applicants, described by the share of them in each slot."""

    encoder: Encoder
    share: Floats
    _parts: dict[tuple[str, ...], "Baseline"] = field(default_factory=dict, repr=False)
    _derived: dict[object, object] = field(default_factory=dict, repr=False)

    def cached(self, derive: Callable[["Baseline"], T]) -> T:
        """`derive(self)`, computed once. Pass a method of a predictor, never a new lambda."""
        if derive not in self._derived:
            self._derived[derive] = derive(self)
        return cast(T, self._derived[derive])

    def on(self, encoder: Encoder) -> "Baseline":
        """The same baseline for an encoder that has only some of the characteristics."""
        if encoder.names not in self._parts:
            own = (self.encoder.slots_of(self.encoder.names.index(n)) for n in encoder.names)
            share = np.concatenate([self.share[slots] for slots in own])
            self._parts[encoder.names] = Baseline(encoder, share)
        return self._parts[encoder.names]

    def mean(self, per_slot: Floats) -> Floats:
        """Per characteristic, the baseline's mean of a quantity that is given per slot."""
        return np.bincount(self.encoder.owner, self.share * per_slot).astype(np.float64)

    @cached_property
    def mean_woe(self) -> Floats:
        return self.mean(self.encoder.woe)

    def synthetic_applicants(self, count: int, seed: int) -> Rows:
        """`count` made-up applicants with the baseline's distribution of each characteristic."""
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
        return self.synthetic_applicants(REFERENCES, seed=0)

    @cached_property
    def swaps(self) -> Swaps:
        return Swaps.of(self.encoder, self.share)

    @cached_property
    def typical(self) -> Rows:
        """One made-up applicant, in the occupied bins whose WOE is nearest the baseline's mean."""
        distance = np.abs(self.encoder.woe - self.mean_woe[self.encoder.owner])
        distance[self.share == 0] = np.inf
        spans = map(self.encoder.slots_of, range(len(self.encoder)))
        slots: Slots = np.array([[own.start + distance[own].argmin() for own in spans]], np.int32)
        return self.encoder.typical_rows(slots)
