"""Reading a table of past loans."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from obligor.arrays import Bools, Floats
from obligor.errors import DataError
from obligor.files.table import Table
from obligor.recipe.columns import (
    check_headers,
    header_of,
    read_column,
    read_dates,
    refuse_cells,
    unit_notes,
)
from obligor.recipe.declined import DECLINED_COLUMN, is_declined
from obligor.recipe.default_year import with_outcomes
from obligor.recipe.loans import EPOCH_DAY, Loans, Screening
from obligor.recipe.outcomes import read_outcomes
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import MAX_ID, MAX_WEIGHT

EXPORT_COLUMNS = {"id": "obligor_id", "date": "obligor_date", "weight": "obligor_weight"}
"""The column that an export of a design set adds for each role that its recipe does not name."""

_FAULTS_SHOWN = 5


@dataclass(frozen=True)
class Applications:
    """Every row of a file. `rows.bad` means nothing where the outcome is not `decided`."""

    rows: Loans
    decided: Bools
    declined: Bools
    notes: list[str]


def read_loans(
    table: Table, recipe: Recipe, *, may_lack: Collection[str] = (), blank_weights: bool = False
) -> tuple[Loans, list[str]]:
    """The rows that have an outcome, and notes for the user. Any faulty cell is an error.

    The columns in `may_lack` need not be there. With `blank_weights`, a loan need not have the
    weight that the recipe names. The columns that an export added keep their roles.
    """
    read = read_applications(table, recipe, may_lack=may_lack, blank_weights=blank_weights)
    loans = read.rows.take(read.decided)
    if read.declined.any() and len(loans):
        loans = _with_rejects(loans, read.rows, read.declined)
    return loans, read.notes


def read_applications(
    table: Table, recipe: Recipe, *, may_lack: Collection[str], blank_weights: bool
) -> Applications:
    check_headers(table, recipe)
    declined = is_declined(table, recipe)
    table, labelling = with_outcomes(table, recipe)
    outcomes = read_outcomes(table, header_of(table, recipe.target), recipe)
    decided = outcomes.is_not_null()

    def present(name: str | None) -> str | None:
        if name is None or (name in may_lack and not table.find(name)):
            return None
        return header_of(table, name)

    columns = [
        read_column(table, name, recipe, most_faults=_FAULTS_SHOWN)
        for name in recipe.columns
        if present(name)
    ]
    if not columns:
        raise DataError(f"{table.source} has no column that could be an input.")
    if faults := [fault for column in columns for fault in column.faults.values()]:
        raise DataError("\n".join(faults[:_FAULTS_SHOWN]))

    notes = [*table.notes, *labelling, *unit_notes(table, recipe)]
    unstated = np.full(table.height, np.nan)
    added = export_columns(table, recipe)
    ids, day, weight = (present(getattr(recipe, r) or added.get(r)) for r in EXPORT_COLUMNS)
    weighed = decided
    if weight and (blank_weights or not recipe.weight):
        weighed = decided & table.text(weight).is_not_null()
    rows = Loans(
        inputs=pl.DataFrame([column.values for column in columns]),
        bad=outcomes.fill_null(False).to_numpy(),
        stated_weight=read_weights(table, weight, weighed) if weight else unstated,
        day=_days(table, day, notes) if day else unstated,
        revision=np.ones(table.height, np.int64),
        ids=_ids(table, ids, decided) if ids else None,
    )
    if declined.any():
        if weight:
            read_weights(table, weight, declined & table.text(weight).is_not_null())
        notes.append(f"{table.source}: {declined.sum():,} rows are declined applications.")
    if not labelling and (waiting := table.height - int((decided | declined).sum())):
        notes.append(f"{table.source}: {waiting:,} rows have no outcome yet, and are set aside.")
    return Applications(rows, decided.to_numpy(), declined.to_numpy(), notes)


def _with_rejects(loans: Loans, rows: Loans, declined: Bools) -> Loans:
    """Rejects are to the loans with outcomes as refusals were to all approvals, finished or not."""
    weight, rejects = rows.weight, rows.take(declined)
    refused_per_loan = math.fsum(weight[declined]) / math.fsum(weight[~declined])
    screening = Screening.from_file(len(loans), refused_per_loan)
    return replace(loans, screening=screening, rejects=rejects)


def export_columns(table: Table, recipe: Recipe) -> dict[str, str]:
    """By role, the columns that an export added to `table` and that `recipe` has no use for."""
    used = {None, *map(table.find, (*recipe.roles, *recipe.columns))}
    added = EXPORT_COLUMNS | {"declined": DECLINED_COLUMN}
    return {role: name for role, name in added.items() if table.find(name) not in used}


def has_outcome(table: Table, recipe: Recipe) -> pl.Series:
    """Which rows `read_loans` makes loans of."""
    table = with_outcomes(table, recipe)[0]
    return read_outcomes(table, header_of(table, recipe.target), recipe).is_not_null()


def read_weights(table: Table, header: str, decided: pl.Series) -> Floats:
    values = table.numbers(header).values
    usable = values.is_between(0, MAX_WEIGHT, closed="right").fill_null(False)
    problem = "is no weight. Give a number above 0, or remove the row."
    refuse_cells(table, header, decided & ~usable, problem)
    return values.to_numpy()


def _days(table: Table, header: str, notes: list[str]) -> Floats:
    dates, failed = read_dates(table, header, notes)
    refuse_cells(table, header, failed, "is not a date. Write it as 2026-05-31.")
    since_1970: Floats = dates.cast(pl.Int32).cast(pl.Float64).to_numpy()
    return since_1970 + EPOCH_DAY


def _ids(table: Table, header: str, decided: pl.Series) -> pl.Series:
    ids = table.text(header)
    refuse_cells(table, header, decided & ids.is_null(), "is no id. Every loan needs one.")
    unfit = (ids.str.len_chars() > MAX_ID) | ids.str.contains("\x00", literal=True)
    refuse_cells(table, header, unfit, f"is longer than {MAX_ID} characters or holds NUL.")
    repeated = decided & ~ids.set(~decided, None).is_first_distinct()
    problem = "is also the id of an earlier row. Remove one, or name no id in the recipe."
    refuse_cells(table, header, repeated, problem)
    return ids
