"""Turning a file's rows into the records that are stored. `stored_loans` describes their values."""

from collections.abc import Iterator

import polars as pl
from pydantic_core import to_json

from obligor.arrays import Bools
from obligor.errors import DataError
from obligor.files.cells import as_text, nulls
from obligor.files.table import Table
from obligor.progress import Progress, silent
from obligor.recipe.content_ids import in_slices
from obligor.recipe.loan_table import has_outcome
from obligor.recipe.loans import EPOCH_DAY, Loans
from obligor.recipe.recipe import Recipe
from obligor.service.design_set.store import Record

_EXACT_INTEGERS = 2**53


def to_records(
    table: Table,
    recipe: Recipe,
    loans: Loans,
    progress: Progress = silent,
    *,
    rows: Bools | None = None,
) -> Iterator[Record]:
    """The records to store for `loans`, which `recipe` has read from `table`.

    They are its `rows`, by default those with outcomes.
    """
    progress(0.0, "storing the loans")
    chosen = has_outcome(table, recipe) if rows is None else pl.Series(rows)
    ids, columns, pieces = loans.loan_ids(), list[pl.Series](), list[pl.Expr]()
    for read in loans.inputs:
        if recipe.columns[read.name].type == "date":
            own = ['"' + read + '"']
        else:
            own = [each.filter(chosen) for each in _cells(table, read.name, recipe)]
        cell = pl.coalesce(pl.nth(len(columns) + at).cast(pl.String) for at in range(len(own)))
        key = f"{',' if columns else '{'}{to_json(read.name).decode()}:"
        pieces += [pl.lit(key), cell.fill_null("null")]
        columns += own

    dates = pl.Series(loans.day - EPOCH_DAY, nan_to_null=True).cast(pl.Int32).cast(pl.Date)
    facts = pl.Series(loans.bad), dates, pl.Series(loans.stated_weight, nan_to_null=True)
    done = 0
    for applicants in in_slices(columns, pl.concat_str(*pieces, pl.lit("}"))):
        progress(done / len(loans), "storing the loans")
        own_ids, *others = (each.slice(done, len(applicants)).to_list() for each in (ids, *facts))
        yield from map(Record, own_ids, applicants, *others)
        done += len(applicants)


def _cells(table: Table, name: str, recipe: Recipe) -> list[pl.Series]:
    """One or two columns, of JSON texts or of numbers. A cell is the first that is not null."""
    try:
        parsed = table.numbers(name, frozenset({""}))
        numbers, failed = parsed.values, parsed.failed
    except DataError:  # Categories that could be numbers under either decimal mark.
        text = table.text(name)
        numbers, failed = nulls(text, pl.Float64()), text.is_not_null()
    is_number = recipe.columns[name].type == "number"
    is_typed = is_number and table.holds_only_numbers(name) and not failed.any()
    if is_typed and not (abs(numbers.to_numpy()) >= _EXACT_INTEGERS).any():
        return [numbers]

    text = table.text(name)
    is_kept = text.is_not_null()
    if is_number:
        is_kept &= ~_says_no_more(text, numbers)
    if not len(rows := is_kept.arg_true()):
        return [numbers]
    kept = _as_json(text.gather(rows), numbers.gather(rows), failed.gather(rows))
    spelled = nulls(text, pl.String()).scatter(rows, kept)
    return [spelled, numbers] if is_number else [spelled]


def _as_json(text: pl.Series, numbers: pl.Series, failed: pl.Series) -> pl.Series:
    """Each text, paired with its number where only the file's conventions make it one."""
    is_plain = (text.cast(float, strict=False) == numbers).fill_null(False)
    if is_plain.all():
        return '"' + text + '"'
    cells = pl.DataFrame({"text": text, "number": numbers, "alone": failed | is_plain})
    written = cells.unique(["text", "number"])
    spelled = [
        to_json(cell if alone else [cell, number]).decode()
        for cell, number, alone in written.iter_rows()
    ]
    known = written.select("text", "number", json=pl.Series(spelled))
    found = cells.join(known, ["text", "number"], "left", nulls_equal=True, maintain_order="left")
    return found["json"]


def _says_no_more(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """Whether each text is its number's own spelling, but for zeros that end its decimals."""
    own = as_text(numbers)
    if (same := (own == text).fill_null(False)).all():
        return same
    is_padded = text.str.contains(r"^-?[0-9]+\.[0-9]*0$")
    unpadded = text.str.strip_chars_end("0").str.strip_suffix(".")
    return same | (is_padded & (own == unpadded)).fill_null(False)
