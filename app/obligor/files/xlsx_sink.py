"""Writing xlsx with XlsxWriter, in constant memory. Text is never made a formula or a link."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime
from pathlib import Path

import polars as pl
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from obligor.errors import DataError
from obligor.files.sinks import Write

MAX_ROWS = 1_048_576
MAX_COLUMNS = 16_384
MAX_TEXT = 32_767

_FIRST_SAFE_DAY = date(1900, 3, 1)


class _Exact(float):
    """XlsxWriter formats numbers to 16 digits, and a double can need 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self)).removesuffix(".0")


class _Sheet:
    def __init__(self, path: Path) -> None:
        settings = {"constant_memory": True, "tmpdir": str(path.parent), "use_zip64": True}
        self._book = xlsxwriter.Workbook(path, settings)
        self._sheet = self._book.add_worksheet()
        self._sheet.freeze_panes(1, 0)
        self._day = self._book.add_format({"num_format": "yyyy-mm-dd"})
        self._moment = self._book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})
        self._row = 0

    def write(self, frame: pl.DataFrame) -> None:
        if max(self._row, 1) + frame.height > MAX_ROWS or frame.width > MAX_COLUMNS:
            raise DataError(
                f"An xlsx sheet holds at most {MAX_ROWS - 1:,} rows under its header, and "
                f"{MAX_COLUMNS:,} columns. Write .csv or .parquet instead."
            )
        if self._row == 0:
            self._sheet.set_column(0, frame.width - 1, 18)
            self._append(frame.columns)
        widened = pl.col(pl.Float32).cast(pl.String).cast(pl.Float64)
        for values in frame.with_columns(widened).iter_rows():
            self._append(values)

    def close(self) -> None:
        try:
            self._book.close()
        except FileCreateError as error:
            raise OSError(str(error)) from error

    def abandon(self) -> None:
        self._sheet.row_data_fh.close()

    def _append(self, values: Sequence[object]) -> None:
        for column, value in enumerate(values):
            match value:
                case None:
                    pass
                case float() if math.isnan(value):
                    pass
                case bool():
                    self._sheet.write_boolean(self._row, column, value)
                case float() if math.isfinite(value):
                    self._sheet.write_number(self._row, column, _Exact(value))
                case int() if abs(value) < 10**15:
                    self._sheet.write_number(self._row, column, value)
                case datetime() if value.tzinfo is None and value.date() >= _FIRST_SAFE_DAY:
                    self._sheet.write_datetime(self._row, column, value, self._moment)
                case date() if not isinstance(value, datetime) and value >= _FIRST_SAFE_DAY:
                    self._sheet.write_datetime(self._row, column, value, self._day)
                case _:
                    self._write_text(column, str(value))
        self._row += 1

    def _write_text(self, column: int, text: str) -> None:
        if len(text) > MAX_TEXT:
            raise DataError(
                f"Row {self._row + 1} has a text of over {MAX_TEXT:,} characters, "
                "more than an xlsx cell holds. Write .csv or .parquet instead."
            )
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would copy such text into the sheet as XML, where it could add a formula.
            self._sheet.write_rich_string(self._row, column, text[0], text[1], text[2:])
        else:
            self._sheet.write_string(self._row, column, text)


@contextmanager
def xlsx_sink(path: Path) -> Iterator[Write]:
    sheet = _Sheet(path)
    try:
        yield sheet.write
    except BaseException:
        sheet.abandon()
        raise
    sheet.close()
