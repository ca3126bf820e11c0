"""Rows as they were read. Nothing has a type until a caller asks for text, numbers or dates."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import polars as pl

from obligor.errors import DataError
from obligor.files.cells import (
    MIXED,
    as_text,
    is_filled,
    is_missing,
    nulls,
    stored_numbers,
    written,
)
from obligor.files.conventions import Convention
from obligor.files.dates import half_converted, needs_order, needs_stated_order, parse_dates
from obligor.files.headers import place
from obligor.files.missing import MISSING_VALUES
from obligor.files.names import header_key, loose_key
from obligor.files.numbers import DASHES, as_plain, needs_decimal, parse_numbers, units_of
from obligor.files.source import Variable

_LEAST_COMPACT_DATE = 190001


@dataclass(frozen=True)
class Parsed:
    """`values` is null for a missing value or a failure, and `failed` tells the two apart."""

    values: pl.Series
    failed: pl.Series


@dataclass(frozen=True, eq=False)
class Table:
    """A file, a chunk of one, or a frame.

    `notes` says what was skipped, `faults` why the row at an index is malformed, and `done` what
    share of the file has been read. The `nameless` columns had no header, and were given one.
    """

    source: str
    notes: tuple[str, ...]
    faults: Mapping[int, str]
    done: float
    nameless: frozenset[str]
    _cells: Mapping[str, Callable[[], pl.Series]] = field(repr=False)
    _rows: pl.Series = field(repr=False)
    _decimal: Convention = field(repr=False)
    _date_order: Convention = field(repr=False)
    _dash: str | None = field(repr=False)
    _variables: Mapping[str, Variable] = field(repr=False)
    _unabridged: "Table | None" = field(default=None, repr=False)
    _texts: dict[str, pl.Series] = field(default_factory=dict, init=False, repr=False)
    _parsed: dict[str, pl.Series] = field(default_factory=dict, init=False, repr=False)
    _plain_numbers: dict[str, Parsed] = field(default_factory=dict, init=False, repr=False)
    """The columns of text that hold only plain numbers, which need not be unpacked again."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._cells)

    @property
    def height(self) -> int:
        return len(self._rows)

    def find(self, name: str) -> str | None:
        """The header that matches `name`, ignoring letter case and spare spaces; or else the only
        one that has the same words, joined otherwise."""
        exact, loose = self._headers
        return exact.get(header_key(name)) or loose.get(loose_key(name))

    @cached_property
    def _headers(self) -> tuple[dict[str, str], dict[str, str]]:
        alike = Counter(map(loose_key, self.names))
        return (
            {header_key(header): header for header in self.names},
            {key: header for header in self.names if alike[key := loose_key(header)] == 1},
        )

    def row(self, index: int) -> int:
        """The number of a row as the user sees it in the file."""
        return int(self._rows[int(index)])

    def place(self, index: int, column: str) -> str:
        return place(self.source, self.row(index), column)

    def text(self, column: str) -> pl.Series:
        """Trimmed text, null only where the cell is empty. Typed cells are spelled canonically."""
        cells = self._column(column)
        if cells.dtype == pl.String:
            return cells
        if cells.name not in self._texts:
            self._texts[cells.name] = as_text(cells)
        return self._texts[cells.name]

    def holds_only_numbers(self, column: str) -> bool:
        """True if the file or the frame itself gives the column a type of numbers."""
        return column not in self._plain_numbers and self._column(column).dtype.is_numeric()

    def numbers(self, column: str, missing: frozenset[str] = MISSING_VALUES) -> Parsed:
        """Finite doubles. Raises DataError if the column is numbers with an open decimal mark."""
        if (known := self._plain_numbers.get(column)) and not _may_parse(missing):
            return known
        cells = self._column(column)
        if self.holds_only_numbers(column) and not _may_parse(missing):
            values = cells.cast(pl.Float64)
            if math.isfinite(values.sum()):
                return Parsed(values, _no_failures(cells))
        text = written(cells)
        if text.count():
            is_asked = self._decimal.given or needs_decimal(text)
            decimal = self._decimal.of(cells.name) if is_asked else "."
            parsed = parse_numbers(text, decimal, self._plain(cells))
            values = stored_numbers(cells).fill_null(parsed) if cells.dtype == MIXED else parsed
            if self._dash == "zero":
                values = values.set(text.is_in(DASHES).fill_null(False), 0.0)
        else:
            values = stored_numbers(cells)
        missing = missing | DASHES if self._dash == "gap" else missing
        if not math.isfinite(values.sum()):
            values = values.set(~values.is_finite().fill_null(True), None)
        judged = _judge(cells, values, missing, labelled=bool(self.value_labels(column)))
        if cells.dtype == pl.String and not self.value_labels(column):
            gaps = {each.null_count() for each in (cells, self._plain(cells), judged.values)}
            if len(gaps) == 1:
                self._plain_numbers[column] = judged
        return judged

    def dates(self, column: str, missing: frozenset[str] = MISSING_VALUES) -> Parsed:
        """Dates. Raises DataError if the column is dates whose day and month could be swapped."""
        cells = self._column(column)
        if cells.dtype == pl.Date:
            values = cells
        elif cells.dtype.is_numeric() and not (cells.cast(float) >= _LEAST_COMPACT_DATE).any():
            values = nulls(cells, pl.Date())
        else:
            values = self._written_dates(cells)
        return _judge(cells, values, missing)

    def _written_dates(self, cells: pl.Series) -> pl.Series:
        text, stated = as_text(cells), self._date_order.given is not None
        if not needs_order(text):
            return parse_dates(text, None)
        if not stated and 2 * (dashed := needs_stated_order(text)).sum() > text.count():
            row = dashed.arg_true()[0]
            raise DataError(
                f'{self.place(row, cells.name)}: "{text[row]}" may have the day, the month or the '
                "year first. Pass --date-order dmy, mdy or ymd."
            )
        dates = parse_dates(text, self._date_order.of(cells.name), stated=stated)
        if cells.dtype == MIXED and half_converted(text, dates):
            raise DataError(
                f'{self.source}, column "{cells.name}": days up to the 12th are stored as dates '
                "and later ones as text, so a spreadsheet has swapped day and month in the former. "
                "Use the original export."
            )
        return dates

    def units(self, column: str) -> set[str]:
        """The percent and currency signs of a column of numbers. "" stands for a number other
        than 0 that has none, beside some that have."""
        if column in self._plain_numbers:
            return set()
        cells = self._column(column)
        if cells.dtype.is_numeric():
            return set()
        text, plain = written(cells), self._plain(cells)
        is_plain = plain.null_count() == text.null_count()
        return set() if is_plain else units_of(text, stored_numbers(cells), plain)

    def _plain(self, cells: pl.Series) -> pl.Series:
        if cells.name not in self._parsed:
            self._parsed[cells.name] = as_plain(written(cells))
        return self._parsed[cells.name]

    def variable_label(self, column: str) -> str:
        """The description that a SAS, Stata or SPSS file gives the column, if any."""
        return self._variable(column).label

    def value_labels(self, column: str) -> Mapping[float, str]:
        """The file's labels for the column's codes. `text` gives a label, `numbers` its code."""
        return self._variable(column).value_labels

    def missing_codes(self, column: str) -> tuple[float, ...]:
        """The numbers in the column that the file declares missing. They are read as numbers."""
        return self._variable(column).missing_codes

    def _variable(self, column: str) -> Variable:
        return self._variables.get(self._header(column), Variable())

    def with_empty_rows(self) -> "Table":
        """With the rows that were skipped for being empty. In scoring, each is an applicant."""
        return self._unabridged or self

    def with_column(self, cells: pl.Series) -> "Table":
        return replace(self, _cells={**self._cells, cells.name: cells.clone})

    def _column(self, column: str) -> pl.Series:
        name = self._header(column)
        return self._cells[name]().alias(name)

    def _header(self, column: str) -> str:
        name = column if column in self._cells else self.find(column)
        if name is None:
            raise DataError(f'{self.source} has no column "{column}".')
        return name


def _may_parse(missing: frozenset[str]) -> bool:
    """Only a missing value with a digit, such as -999, can hide among the cells that parsed."""
    return any(character.isdigit() for value in missing for character in value)


def _no_failures(cells: pl.Series) -> pl.Series:
    return pl.Series(cells.name, [False]).new_from_index(0, len(cells))


def _judge(
    cells: pl.Series, values: pl.Series, missing: frozenset[str], *, labelled: bool = False
) -> Parsed:
    """A code that is `labelled` like a missing value is one."""
    may_parse = _may_parse(missing) or labelled
    only_empty = cells.dtype != MIXED and values.null_count() == cells.null_count()
    if not may_parse and (only_empty or not values.has_nulls()):
        return Parsed(values.alias(cells.name), _no_failures(cells))
    filled = is_filled(cells)
    failed = filled & values.is_null()
    suspects = (filled if may_parse else failed).arg_true()
    if cells.dtype.is_numeric() and not may_parse and missing.isdisjoint({"inf", "-inf"}):
        suspects = suspects.clear()
    if len(suspects):
        found = suspects.filter(is_missing(as_text(cells.gather(suspects)), missing))
        values, failed = values.clone().scatter(found, None), failed.scatter(found, False)
    return Parsed(values.alias(cells.name), failed.alias(cells.name))
