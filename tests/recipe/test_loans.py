import numpy as np
import polars as pl
import pytest

from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe


@pytest.mark.parametrize("columns", [1, 2, 4])
def test_the_canonical_order_is_by_every_column_in_turn_with_missing_values_first(columns):
    rng, count = np.random.default_rng(columns), 400
    choices = (
        [None, "a", "B", "b"],
        [None, -0.0, 0.0, *map(float, range(60))],
        [0.5, None],
        [1, 2.0],
    )
    inputs = pl.DataFrame(
        pl.Series(name, [values[i] for i in rng.integers(len(values), size=count)], strict=False)
        for name, values in zip("abcd"[:columns], choices, strict=False)
    )
    bad, unstated = rng.random(count) < 0.5, np.full(count, np.nan)
    loans = Loans(inputs[:, ::-1], bad, unstated, unstated, np.arange(count), None)

    def key(i):
        cells = (cell.lower() if isinstance(cell, str) else cell for cell in inputs.row(i))
        return [(cell is not None, cell or 0) for cell in cells], bad[i]

    recipe = Recipe.model_validate(
        {"target": "y", "columns": {name: {} for name in inputs.columns}}
    )
    assert loans.in_canonical_order(recipe).revision.tolist() == sorted(range(count), key=key)
