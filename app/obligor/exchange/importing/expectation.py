"""`--expect`: the owner's own scores or PDs, which ours must equal."""

from collections.abc import Sequence

import numpy as np

from obligor.arrays import Floats
from obligor.errors import DataError
from obligor.features.encoder import Encoder, Rows
from obligor.files.table import Table
from obligor.recipe.columns import header_of, read_inputs, refuse_cells
from obligor.recipe.recipe import Recipe

TOLERANCE = 1e-6
COARSEST_PD = 5e-5
"""PDs that are written with fewer than four decimals would prove too little."""


class Expectation:
    """It holds for every row that has a value, with or without an outcome."""

    def __init__(self, table: Table, column: str, recipe: Recipe, encoder: Encoder) -> None:
        self._table, self._header = table, header_of(table, column)
        parsed = table.numbers(self._header)
        problem = "is not a number, and --expect takes the owner's scores or PDs."
        refuse_cells(table, self._header, parsed.failed, problem)
        self._places = parsed.values.is_not_null().arg_true().to_numpy()
        self.values: Floats = parsed.values.drop_nulls().to_numpy()
        if not len(self.values):
            raise DataError(f'--expect names "{self._header}", which is empty in {table.source}.')
        inputs = read_inputs(table, encoder.fields, recipe)
        self.rows: Rows = encoder.encode_frame(inputs[self._places])
        decimals = next((d for d in range(6) if np.all(self.values.round(d) == self.values)), 99)
        self._rounded_by = 0.5 * 10.0**-decimals

    @property
    def are_probabilities(self) -> bool:
        return bool(np.all((self.values >= 0) & (self.values <= 1)))

    def misses(self, ours: Floats, coarsest: float) -> int:
        """How many differ by more than the column's rounding, of which `coarsest` is the most."""
        return len(self._wrong(ours, coarsest))

    def _wrong(self, ours: Floats, coarsest: float) -> list[int]:
        slack = min(self._rounded_by, coarsest) + TOLERANCE
        return list(np.flatnonzero(~(np.abs(ours - self.values) <= slack)))

    def check(self, candidates: Sequence[tuple[Floats, float]], hint: str) -> str:
        """A note if one of the `candidates` for what the column holds equals it, else DataError."""
        ours, coarsest = min(candidates, key=lambda each: self.misses(*each))
        if not (wrong := self._wrong(ours, coarsest)):
            largest = np.abs(ours - self.values).max()
            return (
                f'It gives the values of "{self._header}" in all {len(ours):,} rows that have one, '
                f"to within {largest:.1g}."
            )
        first, shift = wrong[0], self.values - ours
        if len(ours) > 1 and np.ptp(shift) <= 2 * (min(self._rounded_by, coarsest) + TOLERANCE):
            hint = f"Every row differs by {np.median(shift):+.10g}. {hint}"
        raise DataError(
            f'The model does not give the values of "{self._header}" in {len(wrong):,} of '
            f"{len(ours):,} rows, so it is not imported. "
            f"{self._table.place(self._places[first], self._header)} has "
            f"{self.values[first]:.10g}, and the model gives {ours[first]:.10g}. {hint}".strip()
        )
