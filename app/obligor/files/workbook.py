"""xlsx workbooks."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import fastexcel
import polars as pl

from obligor.errors import DataError
from obligor.files.cells import as_text, mixed
from obligor.files.layout import SAMPLE_ROWS, find_data, find_header
from obligor.files.margins import without_margins
from obligor.files.names import header_key
from obligor.files.options import ReadOptions
from obligor.files.sheets import Sheet, survey_sheets
from obligor.files.source import Block, Source, numbered
from obligor.files.unpack import damaged

MAX_CELLS = 50_000_000

_MAIN_SHEET_LEAD = 5


def open_workbook(path: Path, options: ReadOptions) -> Source:
    sheets = survey_sheets(path)
    sheet = _named(path, sheets, options.sheet) if options.sheet else _main_sheet(path, sheets)
    if sheet.height * sheet.width > MAX_CELLS:
        raise DataError(
            f'{path.name}: sheet "{sheet.name}" spans over {MAX_CELLS:,} cells, which is the '
            "limit. Delete stray cells far from the table, or save it as CSV."
        )
    cells = _load(path, sheet)
    top = cells.head(SAMPLE_ROWS + (options.header_row or 0))
    rows = pl.DataFrame([as_text(column).fill_null("") for column in top.get_columns()]).rows()
    header = find_header(path.name, rows, options.header_row)
    start, notes = find_data(rows, header)
    if skipped := [other for other in sheets if other is not sheet and not options.sheet]:
        notes.insert(0, f'Read sheet "{sheet.name}" and skipped {_listed(skipped)}.')
    block = Block(numbered(cells.slice(start), first=start + 1), 1.0)
    return without_margins(
        Source(path.name, list(rows[header]), lambda: iter([block]), None, notes)
    )


def _named(path: Path, sheets: Sequence[Sheet], wanted: str) -> Sheet:
    by_number = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    by_name = {header_key(sheet.name): sheet for sheet in sheets}
    if sheet := (by_number | by_name).get(header_key(wanted)):
        return sheet
    raise DataError(f'{path.name} has no sheet "{wanted}". Pass --sheet one of {_listed(sheets)}.')


def _main_sheet(path: Path, sheets: Sequence[Sheet]) -> Sheet:
    """The first visible table, provided that it dwarfs the others, as data does a legend."""
    visible = [sheet for sheet in sheets if sheet.visible] or sheets
    if not visible:
        raise DataError(f"{path.name} has no sheets.")
    filled = [sheet for sheet in visible if sheet.cells] or visible[:1]
    first, *others = [sheet for sheet in filled if sheet.is_table] or filled
    if any(other.cells * _MAIN_SHEET_LEAD > first.cells for other in others):
        raise DataError(
            f"{path.name} has tables on several sheets: {_listed([first, *others])}. "
            "Pass --sheet to choose one."
        )
    return first


def _listed(sheets: Sequence[Sheet]) -> str:
    return ", ".join(f'"{sheet.name}"' for sheet in sheets)


def _load(path: Path, sheet: Sheet) -> pl.DataFrame:
    """Every cell from A1 on. It takes three readings, since fastexcel gives a column one type.

    As text, numbers are rounded. As floats, the text "007" is 7. As booleans, text and dates are
    null, which tells the cells apart.
    """
    text, numbers, typed = (_read(path, sheet, kind) for kind in ("string", "float", "boolean"))
    columns = {}
    for position in range(max(text, default=-1) + 1):
        if position not in text:
            columns[str(position)] = text[max(text)].clear(len(text[max(text)]))
            continue
        is_number = typed[position].is_not_null() & ~text[position].is_in(["true", "false"])
        is_number = is_number.fill_null(False)
        words = text[position].set(is_number, None)
        words = words.str.replace(r"^(\d{4}-\d\d-\d\d) (\d\d:\d\d:[\d.]+)$", "${1}T${2}")
        words = words.str.strip_suffix("T00:00:00")
        errors = {row: error for (row, at), error in sheet.errors.items() if at == position}
        if errors:
            words = words.scatter(list(errors), list(errors.values()))
        columns[str(position)] = mixed(words, numbers[position].set(~is_number, None))
    return pl.DataFrame(columns)


def _read(
    path: Path, sheet: Sheet, kind: Literal["string", "float", "boolean"]
) -> dict[int, pl.Series]:
    """The columns by position, stretched to reach every error cell."""
    try:
        loaded = fastexcel.read_excel(path.read_bytes()).load_sheet(
            sheet.name, header_row=None, skip_rows=0, dtypes=kind
        )
        frame = loaded.to_polars()
    except fastexcel.FastExcelError as error:
        raise damaged(path) from error
    height = max([frame.height, *(row + 1 for row, _ in sheet.errors)])
    dtype = {"string": pl.String, "float": pl.Float64, "boolean": pl.Boolean}[kind]
    columns = {position: pl.Series(dtype=dtype) for _, position in sheet.errors}
    for info, column in zip(loaded.selected_columns, frame.get_columns(), strict=True):
        columns[info.absolute_index] = column
    return {at: cells.extend_constant(None, height - len(cells)) for at, cells in columns.items()}
