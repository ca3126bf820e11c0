"""Applicants, ready to be scored and decided on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.features.encoder import Rows
from obligor.recipe.calculator import Calculator
from obligor.recipe.values import Cell

if TYPE_CHECKING:
    import polars as pl


@dataclass(slots=True)  # Not frozen, which would double the cost of making one.
class Encoded:
    """`rows` are what the family scores. `cells` are the cleaned values, with the scored ratios."""

    rows: Rows
    cells: "list[Mapping[str, Cell]] | pl.DataFrame"

    def cells_at(self, row: int) -> Mapping[str, Cell]:
        cells = self.cells
        return cells[row] if isinstance(cells, list) else cells.row(row, named=True)

    def in_any(self, marked: Bools) -> Bools:
        """Whether each applicant falls in any of the slots that are `marked`."""
        slots = self.rows.slots
        found = np.zeros(len(slots), np.bool_)
        found[np.flatnonzero(marked.take(slots)) // slots.shape[1]] = True
        return found

    def calculated(self, calculator: Calculator, added: Mapping[str, Sequence[Any]]) -> Floats:
        """The calculator's results, from these applicants' values and the columns `added`."""
        read = {name: values for name, values in added.items() if name in calculator.fields}
        if isinstance(self.cells, list):
            more = ({n: values[i] for n, values in read.items()} for i in range(len(self.cells)))
            return calculator.of([{**a, **b} for a, b in zip(self.cells, more, strict=True)])
        import polars as pl

        return calculator.of_frame(
            self.cells.with_columns(pl.Series(*each) for each in read.items())
        )
