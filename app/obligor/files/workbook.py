"""xlsx and xls workbooks, which calamine reads."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from io import BytesIO
from itertools import zip_longest
from pathlib import Path
from typing import Any

import polars as pl
import python_calamine as calamine

from obligor.errors import DataError
from obligor.files.cells import from_values, is_filled
from obligor.files.layout import SAMPLE_ROWS, Row, find_layout, likeliest_header
from obligor.files.margins import without_margins
from obligor.files.names import header_key
from obligor.files.options import ReadOptions
from obligor.files.sheets import formula_cells
from obligor.files.source import Block, Source, numbered, texts
from obligor.files.unpack import damaged

UNCALCULATED = "#UNCALCULATED!"

_MAIN_SHEET_LEAD = 5
_XLS_COLUMNS = 256


@dataclass(frozen=True, eq=False)
class _Sheet:
    """`cells` reach from A1."""

    name: str
    cells: pl.DataFrame

    @cached_property
    def filled(self) -> list[int]:
        """The number of cells in each column that has any."""
        return [count for column in self.cells if (count := int(is_filled(column).sum()))]

    @cached_property
    def header(self) -> Row:
        rows = texts(self.cells.head(SAMPLE_ROWS))
        return [*filter(None, rows[likeliest_header(rows)])] if any(map(any, rows)) else []

    def __str__(self) -> str:
        names = ", ".join(name[:30] for name in self.header[:5]) + ", ..." * (len(self.header) > 5)
        return f'"{self.name}" ({self.cells.height:,} rows: {names})'


def open_workbook(path: Path, options: ReadOptions, *, is_xlsx: bool) -> Source:
    with _explained(path):
        book = calamine.load_workbook(BytesIO(path.read_bytes()))
    sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    wanted = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
    if options.sheet:
        wanted = [_named(path, book.sheet_names, options.sheet)]
    sheet = _main(path, [_load(path, book, n, is_xlsx) for n in wanted or [s.name for s in sheets]])
    top = texts(sheet.cells.head(SAMPLE_ROWS + (options.header_row or 0)))
    layout = find_layout(path.name, top, options)
    notes = list(layout.notes)
    if not options.sheet and (skipped := [n for n in book.sheet_names if n != sheet.name]):
        notes.insert(0, f'Read sheet "{sheet.name}" and skipped {_listed(skipped)}.')
    block = Block(numbered(sheet.cells.slice(layout.start), first=layout.start + 1), 1.0)
    source = Source(path.name, list(layout.names), lambda: iter([block]), None, notes)
    return without_margins(source, layout)


def _named(path: Path, names: Sequence[str], wanted: str) -> str:
    by_number = {str(number): name for number, name in enumerate(names, 1)}
    if name := (by_number | {header_key(name): name for name in names}).get(header_key(wanted)):
        return name
    raise DataError(f'{path.name} has no sheet "{wanted}". Pass --sheet one of {_listed(names)}.')


def _main(path: Path, sheets: Sequence[_Sheet]) -> _Sheet:
    """The table that dwarfs the others, as data does a legend or a pivot table.

    A small sheet in front of it with the same columns may well be the one that is meant.
    """
    filled = [sheet for sheet in sheets if sheet.filled]
    if not filled:
        raise DataError(f"{path.name} is empty.")
    tables = [sheet for sheet in filled if 1 < len(sheet.filled) < sum(sheet.filled)] or filled
    main = max(tables, key=lambda sheet: sum(sheet.filled))
    names = set(map(header_key, main.header))
    rivals = [sheet for sheet in tables if sum(sheet.filled) * _MAIN_SHEET_LEAD > sum(main.filled)]
    for earlier in tables[: tables.index(main)]:
        if 2 * len(names & set(map(header_key, earlier.header))) > len(earlier.header):
            rivals.append(earlier)
    if len(rivals) > 1:
        raise DataError(
            f"{path.name} has tables on several sheets: {', '.join(map(str, tables))}. "
            f'Pass --sheet to choose one, such as --sheet "{main.name}".'
        )
    return main


def _listed(names: Sequence[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def _load(path: Path, book: calamine.CalamineWorkbook, name: str, is_xlsx: bool) -> _Sheet:
    formulas = formula_cells(path, name) if is_xlsx else []
    with _explained(path):
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        if not is_xlsx and sheet.end and sheet.end[1] >= _XLS_COLUMNS:
            raise damaged(path)
        rows: list[list[Any]] = sheet.to_python(
            skip_empty_area=False, preserve_errors=True, empty_as_none=True
        )
    for row, column in formulas:
        rows += ([] for _ in range(row + 1 - len(rows)))
        rows[row] += [None] * (column + 1 - len(rows[row]))
        if rows[row][column] is None:
            rows[row][column] = UNCALCULATED
    columns = {str(n): _column(cells) for n, cells in enumerate(zip_longest(*rows))}
    return _Sheet(name, pl.DataFrame(columns))


def _column(cells: Sequence[object]) -> pl.Series:
    if cells.count(None) == len(cells):  # One stray cell can bring thousands of these.
        return from_values([]).clear(len(cells))
    return from_values(cell.value if type(cell) is calamine.CellError else cell for cell in cells)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # Rust's panics on a damaged file have a class that cannot be imported.
        if isinstance(error, calamine.CalamineError) or type(error).__name__ == "PanicException":
            raise DataError(
                f"{path.name} is damaged, has a password, or is no workbook. Save it again as "
                "plain xlsx or CSV."
            ) from error
        raise
