"""Inferring from its values whether a column is a number, a category, an id, or no input."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from obligor.errors import DataError
from obligor.files.dates import SERIALS, parse_dates
from obligor.files.missing import MISSING_VALUES
from obligor.files.numbers import DASHES, is_number
from obligor.files.table import Parsed, Table
from obligor.recipe.columns import read_categories
from obligor.recipe.inference import names
from obligor.recipe.inference.roles import NamedLike, named_like
from obligor.recipe.inference.special_codes import words_among

MAX_LEVELS = 1_000
MAX_CODED_LEVELS = 50
"""A column that is named like an id, with no more values than this, holds codes of a category."""

_NAMELESS_IN_PANDAS = re.compile(r"unnamed: ?\d+", re.IGNORECASE)
_SAS_DAYS = (14_610, 29_220)
_UNIX_SECONDS = (946_684_800, 2_208_988_800)
"""Both from 2000 to 2040."""
_PERIOD = (
    r"(?i)^(?:(?:0[1-9]|1[0-2])(?:\.(?:19|20)|/)[0-9]{2}|(?:19|20)[0-9]{2}(?:\.[01][0-9]|-?w[0-9]+)"
    "|[0-9]{1,2}-(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec))$"
)
"""02.2023, 02/23, 2023.02, 2023-W05 and 23-Feb: times, though too unclear to be read as dates."""
_LABELLED = "the file labels its values"
_HOW_TO_MAKE_NUMBER = 'If it is an amount, give it type = "number"'
_HOW_TO_MAKE_INPUT = "if it is an input, give it a [columns] table"


@dataclass(frozen=True)
class InferredColumn:
    """A column's inferred role, with a remark for the recipe file."""

    role: Literal["number", "category", "id", "weight", "ignore"]
    remark: str
    doubt: str | None = None
    """A warning that the inference may be wrong, worded to follow the column's name."""
    constant: bool = False


def infer_column(
    table: Table, header: str, missing_values: frozenset[str], *, declared: bool
) -> InferredColumn:
    """Infer a column's role. One that the recipe has `declared` is always an input."""
    numbers = table.numbers(header, missing_values)
    present, failures = numbers.values.drop_nulls(), int(numbers.failed.sum())
    worded = sum(words_among(table, header, numbers).values())
    numeric = _is_numeric(table, header, numbers, failures - worded)
    named = named_like(header, table.variable_label(header))
    # A weight that is the same throughout is no matter.
    if (
        numeric
        and not declared
        and named.weight
        and _distinct(present) > 1
        and (present >= 0).all()
    ):
        return InferredColumn("weight", "it is named like a sampling weight")
    why_no_number = _why_numbers_are_codes(table, header, present, named) if numeric else None
    if not numeric and len(present) > failures / 4:
        example = table.text(header).filter(numbers.failed)[0]
        why_no_number = f'{failures:,} of its cells are no numbers, such as "{example[:40]}"'
    if not numeric and (example := _in_other_notation(table.text(header).filter(numbers.failed))):
        why_no_number = f'"{example}" has another decimal mark than the option decimal names'
    role: Literal["number", "category"]
    # As a number, a 0 that came later would score as the 1s do, and without a warning.
    is_checkbox = (
        numeric and 0 < len(present) < table.height and not declared and (present == 1).all()
    )
    if numeric and not why_no_number and not is_checkbox:
        values, role = present, "number"
    else:
        values, role = read_categories(table.text(header), missing_values).drop_nulls(), "category"
        values, worded = values.str.to_lowercase(), 0

    distinct, absent = _distinct(values), table.height - len(values) - worded
    if not declared and (
        finding := _why_not_an_input(table, header, values, distinct, missing_values, why_no_number)
    ):
        return finding
    if distinct == 1 and not absent and not worded:
        return InferredColumn(role, "it has one value only", constant=not declared)
    missing_share = f"; {absent / table.height:.1%} missing values" if absent else ""
    if role == "category":
        doubt = None
        if why_no_number and why_no_number != _LABELLED:
            doubt = f"is taken for a category, since {why_no_number}. {_HOW_TO_MAKE_NUMBER}."
        if absent and "na" in missing_values and _has_code_na(table.text(header), values):
            doubt = 'has "NA", read as missing. If it is a code, list it under not_missing.'
        return InferredColumn("category", f"{distinct:,} categories{missing_share}", doubt)
    span = f", from {values.min():g} to {values.max():g}" if distinct else ""  # type: ignore[str-bytes-safe]
    return InferredColumn("number", f"{distinct:,} different numbers{span}{missing_share}")


def _is_numeric(table: Table, header: str, numbers: Parsed, failures: int) -> bool:
    """Whether a column is numeric, though `failures` cells are neither numbers nor special words.

    Such cells are reported later, when the column is read.
    """
    count = numbers.values.count()
    if failures <= 0.01 * (count + failures):
        return True
    distinct = numbers.values.drop_nulls().n_unique()
    if distinct <= 12:
        return False
    odd = table.text(header).filter(numbers.failed).unique()
    are_markers = odd.is_in(DASHES).all() or (len(odd) <= 3 and distinct > 30)
    return are_markers or failures <= 0.2 * (count + failures)


def _in_other_notation(failed: pl.Series) -> str | None:
    """An example cell, if all that failed would be numbers under the other decimal mark."""
    cells: list[str] = failed.unique(maintain_order=True).head(100).to_list()
    return cells[0] if all(map(is_number, cells)) else None


def _why_numbers_are_codes(
    table: Table, header: str, numbers: pl.Series, named: NamedLike
) -> str | None:
    """Why a numeric column holds codes, such as postcodes, or None if it holds quantities."""
    if labels := table.value_labels(header):
        coded = set(numbers.unique()) - set(table.missing_codes(header))
        if 2 * len(coded & labels.keys()) > len(coded):
            return _LABELLED
    is_coded = named.code or (named.kind and _distinct(numbers) <= 30)
    if is_coded and _distinct(numbers) > 2 and _are_whole(numbers):
        return "it is named like a code"
    if table.holds_only_numbers(header):
        return None
    cells = table.text(header)
    padded = cells.str.contains(r"^0\d+$").sum()
    if not padded or (names.is_amount(names.words_of(header)) and _distinct(numbers) > 20):
        return None
    if (
        padded > len(numbers) / 50
        or cells.filter(cells.str.contains(r"^\d+$")).str.len_chars().n_unique() == 1
    ):
        return "its numbers have leading zeros"
    return None


def _has_code_na(cells: pl.Series, levels: pl.Series) -> bool:
    """Whether "NA" appears among two-letter codes, where it may be North America or Namibia."""
    are_codes = levels.str.contains("^[a-z]{2}$").all() and levels.n_unique() > 1
    return are_codes and (cells == "NA").any()


def _why_not_an_input(
    table: Table,
    header: str,
    values: pl.Series,
    distinct: int,
    missing_values: frozenset[str],
    why_no_number: str | None,
) -> InferredColumn | None:
    """The role of a column that is empty, an id, a date or free text; otherwise None."""
    rows, words = table.height, names.words_of(header)
    if not distinct:
        return InferredColumn("ignore", "it is empty")

    is_text = values.dtype == pl.String
    nameless = header in table.nameless or _NAMELESS_IN_PANDAS.fullmatch(header) is not None
    if is_text or _are_whole(values):
        named = named_like(header, table.variable_label(header))
        is_unique, is_named = distinct == rows, named.id
        if not is_named and named.possible_id:
            many = distinct > max(MAX_CODED_LEVELS, len(values) / 5)
            is_named = (is_unique and rows >= 20) or (many and _common_length(values) >= 5)
        if is_unique and (is_named or nameless):
            return InferredColumn("id", "every row has its own value")
        if is_named and distinct > min(MAX_CODED_LEVELS, rows / 2):
            return InferredColumn("ignore", "it looks like an id, though not of one row each")
    if nameless:
        return InferredColumn("ignore", "it has no name")
    if distinct > 6 and _holds_periods(table, header, len(values)):
        why: str | None = f"it looks like months or weeks of the calendar ({_HOW_TO_MAKE_INPUT})"
    elif not is_text:
        why = _counter_or_date(values, distinct, rows, words)
    elif _holds_dates(table, header, missing_values):
        why = "it holds dates (if they are application dates, name it as date)"
    elif distinct > MAX_LEVELS or (distinct > 20 and distinct > len(values) / 2):
        why = f"it is free text or an id, with {distinct:,} different values"
        if why_no_number:
            why += f". It is not read as numbers, since {why_no_number}. {_HOW_TO_MAKE_NUMBER}"
    else:
        why = None
    return InferredColumn("ignore", why) if why else None


def _are_named_dates(words: list[str], least: float, most: float) -> bool:
    """Whether the name and range suggest dates: issue_date, but not days_past_due_date."""
    if not ({*words[-1:]} & {"date", "dt", "datum"} or {*words[:1]} & {"date", "datum", "fecha"}):
        return False
    if names.is_measure(words) or {*words} & {"to", "at"}:
        return _SAS_DAYS[0] <= least <= most <= _SAS_DAYS[1]
    return most >= 1_000


def _counter_or_date(values: pl.Series, distinct: int, rows: int, words: list[str]) -> str | None:
    """Why numbers are taken for row numbers, dates or ids, or None if they are not."""
    is_amount = names.is_amount(words)
    numbers = values.to_numpy()
    least, most = numbers.min(), numbers.max()
    if distinct > 20 and not is_amount and SERIALS[0] <= least <= most <= SERIALS[1]:
        return (
            "it looks like a spreadsheet's serial dates (if they are application dates, name it "
            f"as date; {_HOW_TO_MAKE_INPUT})"
        )
    if not _are_whole(values):
        return None
    if rows >= 20 and distinct == rows and most - least < 1.5 * rows:
        return "it only numbers the rows"
    digits = _common_length(values)
    may_be_dates = digits in (8, 14) or (digits == 6 and distinct > 2 and not is_amount)
    if _are_named_dates(words, least, most) or (
        may_be_dates and not parse_dates(values.cast(pl.Int64).cast(str), None).has_nulls()
    ):
        return f"it holds dates written as numbers ({_HOW_TO_MAKE_INPUT})"
    if is_amount or distinct <= max(20, len(values) / 5):
        return None
    if any(_UNIX_SECONDS[0] <= least / per <= most / per <= _UNIX_SECONDS[1] for per in (1, 1e3)):
        return f"it looks like times, counted from 1970 ({_HOW_TO_MAKE_INPUT})"
    if digits >= 8:
        return f"it looks like an id, always of {digits} digits ({_HOW_TO_MAKE_INPUT})"
    return None


def _are_whole(numbers: pl.Series) -> bool:
    values = numbers.to_numpy()
    return bool((values == np.floor(values)).all())


def _distinct(values: pl.Series) -> int:
    """The number of distinct values. NumPy is faster than polars on short numeric columns."""
    if values.dtype == pl.String:
        return values.n_unique()
    ordered = np.sort(values.to_numpy())
    return int(np.count_nonzero(ordered[1:] != ordered[:-1])) + bool(len(ordered))


def _common_length(values: pl.Series) -> int:
    """The length that all values share, or 0. Ids and dates have one; amounts seldom do."""
    if values.dtype == pl.String:
        lengths = {*values.str.len_chars().unique()}
    else:
        least, most = values.to_numpy().min(), values.to_numpy().max()
        lengths = {len(f"{least:.0f}"), len(f"{most:.0f}")} if least > 0 else {0}
    return int(lengths.pop()) if len(lengths) == 1 else 0


def _holds_periods(table: Table, header: str, filled: int) -> bool:
    if table.holds_only_numbers(header):
        return False
    cells = table.text(header).drop_nulls()
    enough_for_one = cells.head(len(cells) - filled + 1)
    is_possible = enough_for_one.str.contains(_PERIOD).any()
    return is_possible and cells.str.contains(_PERIOD).sum() >= filled


def _holds_dates(table: Table, header: str, missing_values: frozenset[str]) -> bool:
    try:
        dates = table.dates(header, missing_values | MISSING_VALUES)
    except DataError:  # Day and month are in doubt, but dates they are.
        return True
    return dates.values.count() > 4 * dates.failed.sum()
