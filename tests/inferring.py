"""Inferring a recipe from a frame, as training would, without fitting anything."""

import numpy as np
import polars as pl

from obligor.training.inputs import recipe_and_loans, table_of

ROWS = 600
BAD = np.arange(ROWS) % 4 == 0


def loans_with(**columns):
    """Loans with one plain input and the outcomes `BAD`, and `columns`."""
    return pl.DataFrame({"term": np.arange(ROWS) % 7 * 12, "bad": BAD.astype(int), **columns})


def inferred(frame, recipe=None, settings=None, *, target="bad", bad=None):
    return recipe_and_loans(
        table_of(frame), recipe, settings or {}, target=target, bad=bad, refuse_leaks=True
    )[0]
