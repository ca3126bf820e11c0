"""Data quality: missing values, percentiles, repeated rows and bad rates by vintage."""

import numpy as np
import polars as pl

from obligor.arrays import Bools, Floats
from obligor.documents import Document
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.validation.periods import by_period, finest_period

MAX_VINTAGES = 24
PERCENTILES = (0.01, 0.5, 0.99)
ROWS_FOR_PERCENTILES = 100
"""With fewer rows, the outer percentiles would show one borrower's own values."""


class ColumnQuality(Document):
    """`missing` and `special` are shares of the rows. `percentiles` leave both kinds out."""

    name: str
    type: str
    missing: float
    special: float
    distinct: int
    percentiles: tuple[float, ...]
    bad_rate_if_missing: float | None


class Vintage(Document):
    period: str
    rows: int
    bad_rate: float


class DataQuality(Document):
    rows: int
    bads: int
    weighted: bool
    repeated: int
    """Rows equal to an earlier one in every input and the outcome."""
    undated: int
    columns: tuple[ColumnQuality, ...]
    vintages: tuple[Vintage, ...]


def assess_quality(loans: Loans, recipe: Recipe) -> DataQuality:
    weight, undated = loans.weight, int(np.isnan(loans.day).sum())
    periods = by_period(loans.day, finest_period(loans.day, MAX_VINTAGES))
    hashes = pl.Series(loans.hashes(loans.inputs.columns, in_full=False))
    return DataQuality(
        rows=len(loans),
        bads=int(loans.bad.sum()),
        weighted=bool(np.ptp(weight) > 0),
        repeated=len(loans) - hashes.n_unique(),
        undated=undated if periods else 0,
        columns=tuple(_column(values, recipe, loans.bad, weight) for values in loans.inputs),
        vintages=tuple(
            Vintage(
                period=name,
                rows=len(rows),
                bad_rate=np.average(loans.bad[rows], weights=weight[rows]),
            )
            for name, rows in periods.items()
        ),
    )


def _column(values: pl.Series, recipe: Recipe, bad: Bools, weight: Floats) -> ColumnQuality:
    rule, missing = recipe.rule(values.name), values.is_null().to_numpy()
    is_number, percentiles = values.dtype != pl.String, []
    if is_number:
        rising = np.sort(values.to_numpy())[: values.count()]
        distinct = int((rising[1:] != rising[:-1]).sum()) + bool(len(rising))
        ordinary = rising[~np.isin(rising, rule.special_numbers)]
        special = len(rising) - len(ordinary)
        if len(ordinary) >= ROWS_FOR_PERCENTILES:
            part, at = np.modf(np.multiply(PERCENTILES, len(ordinary) - 1))
            below, above = (ordinary[at.astype(np.int64) + step] for step in (0, 1))
            percentiles = (below + (above - below) * part).tolist()
    else:
        present, codes = values.drop_nulls(), [code.lower() for code in rule.special]
        distinct = present.n_unique()
        special = int(present.str.to_lowercase().is_in(codes).sum()) if codes else 0
    return ColumnQuality(
        name=values.name,
        type="number" if is_number else "category",
        missing=missing.mean(),
        special=special / len(values),
        distinct=distinct,
        percentiles=tuple(float(f"{value:.3g}") for value in percentiles),
        bad_rate_if_missing=np.average(bad[missing], weights=weight[missing])
        if missing.any()
        else None,
    )
