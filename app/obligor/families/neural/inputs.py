"""The networks' input layer, which turns applicants into numeric vectors."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from obligor.arrays import Floats, Ints
from obligor.documents import Document
from obligor.families.sample import Sample
from obligor.features.encoder import Encoder, Rows
from obligor.features.transforms import (
    NormalScores,
    Scaling,
    Standardiser,
    coordinates,
    indicators,
    missing_or_special_slots,
    slot_coordinates,
)

RAW_TAIL = 0.01

Kind = Literal["woe", "ranks", "both", "raw"]
InputOption = Annotated[
    Kind,
    Field(
        description="WOE, rank-normalised values, or both. raw is standardised values, winsorised "
        "at 1% and 99% unless the recipe sets limits."
    ),
]


class InputLayer(Document):
    kind: Kind
    scalings: tuple[Scaling, ...] = ()
    ranks: tuple[NormalScores, ...] = ()
    """One for each number."""


class Inputs:
    """The columns are values, then a flag for each missing value and special code, then WOE.

    A kind has only those that it needs. Under `ranks` a category is its WOE.
    """

    def __init__(self, encoder: Encoder, layer: InputLayer) -> None:
        self.encoder, self.layer = encoder, layer
        numbers, everything = _numbers(encoder), np.arange(len(encoder))
        self._flagged = everything[:0] if layer.kind == "woe" else missing_or_special_slots(encoder)
        self._valued, self._by_woe = {
            "woe": (everything[:0], everything),
            "ranks": (numbers, np.setdiff1d(everything, numbers)),
            "both": (numbers, everything),
            "raw": (everything, everything[:0]),
        }[layer.kind]
        flags = encoder.owner[self._flagged]
        self.owner: Ints = np.concatenate((self._valued, flags, self._by_woe))
        """Each column's characteristic."""

        self._scaler = Standardiser(encoder, layer.scalings) if layer.kind == "raw" else None
        self.imputes = self._scaler.imputes if self._scaler else frozenset()
        self._ranks = [(np.array(each.values), np.array(each.scores)) for each in layer.ranks]
        if len(layer.scalings if self._scaler else layer.ranks) != len(self._valued):
            raise ValueError("the input layer does not fit the model")
        self._stand_in = slot_coordinates(encoder, raw=True)
        self._is_flagged = np.isin(np.arange(len(encoder.bins)), self._flagged)
        self._is_missing = self._is_flagged & (encoder.kinds == "missing")

    @classmethod
    def fit(cls, sample: Sample, kind: Kind) -> "Inputs":
        encoder, rows = sample.encoder, sample.rows
        if kind == "woe":
            return cls(encoder, InputLayer(kind=kind))
        if kind == "raw":
            scaler = Standardiser.fit(encoder, rows, sample.own_weight, sample.recipe, RAW_TAIL)
            return cls(encoder, InputLayer(kind=kind, scalings=scaler.scalings))
        known = ~np.isin(rows.slots, missing_or_special_slots(encoder))
        ranks = (
            NormalScores.fit(rows.values[known[:, j], j], sample.own_weight[known[:, j]])
            for j in _numbers(encoder)
        )
        return cls(encoder, InputLayer(kind=kind, ranks=tuple(ranks)))

    def __len__(self) -> int:
        return len(self.owner)

    def of(self, rows: Rows, *, open_gaps: bool = False) -> Floats:
        """[rows, columns]. A missing value takes the median, or stays NaN with `open_gaps`."""
        if self.layer.kind == "woe":
            return self.encoder.woe[rows.slots]
        slots = rows.slots[:, self._valued]
        if self._scaler:
            values = self._scaler.z(rows)
        else:
            values = coordinates(rows, self._stand_in)[:, self._valued]
            for j, knots in enumerate(self._ranks):
                values[:, j] = np.interp(values[:, j], *knots)
            values[self._is_flagged[slots]] = 0.0
        if open_gaps:
            values[self._is_missing[slots]] = np.nan
        flags = indicators(rows, self.encoder, self._flagged)
        woe = self.encoder.woe[rows.slots[:, self._by_woe]]
        return np.ascontiguousarray(np.column_stack((values, flags, woe)), np.float64)


def _numbers(encoder: Encoder) -> Ints:
    return np.flatnonzero([each.type == "number" for each in encoder.characteristics])
