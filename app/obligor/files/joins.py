"""The places where two extracts were joined: a header again, and the titles above it."""

from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from obligor.errors import DataError
from obligor.files.cells import written
from obligor.files.layout import Layout, Row, count_numbers
from obligor.files.names import loose_key
from obligor.files.numbers import is_number
from obligor.files.source import FAULT, ROW, Source, texts
from obligor.files.subtotals import FOOT_ROWS


class Joins:
    """Finds the joins in a file's blocks, in order. `rows` are those of the repeated headers."""

    def __init__(self, source: Source, layout: Layout) -> None:
        self.rows: list[int] = []
        self._source, self._layout = source.name, layout
        self._keys = [loose_key(name) for name in source.headers]
        named = [str(position) for position, key in enumerate(self._keys) if key]
        self._watched = {*named[:1], *named[-1:]}
        self._spellings = [name.lower() for name in source.headers if name]
        self._spellings += [key.replace(" ", mark) for key in self._keys if key for mark in " _.-"]
        self._least_initial = min(["A", *(name[0] for name in self._spellings if name)])

    def removed(self, frame: pl.DataFrame) -> pl.DataFrame:
        """`frame` without its joins. It must begin with the last rows of the block before."""
        indices = {index for at in self._watched for index in self._names_in(written(frame[at]))}
        dropped: list[int] = []
        for index in sorted(indices):
            number = frame[ROW][index]
            if self._is_header(texts(frame[index])[0], number, frame[FAULT][index]):
                self.rows.append(number)
                dropped += [number, *self._titles(frame[max(index - FOOT_ROWS, 0) : index])]
        if self.rows and any(units := self._layout.units):
            below = frame.filter((pl.col(ROW) - 1).is_in(self.rows))
            rows = zip(below[ROW], texts(below), strict=True)
            dropped += [number for number, row in rows if _cells(row) == _cells(units)]
        return frame.filter(~pl.col(ROW).is_in(dropped)) if dropped else frame

    def _names_in(self, text: pl.Series) -> Iterable[int]:
        """The indices of the cells that are spelled like a column's name."""
        if str(text.max() or "") < self._least_initial:  # As in a column of numbers.
            return ()
        return text.str.to_lowercase().is_in(self._spellings).arg_true()

    def _is_header(self, row: Row, number: int, fault: str | None) -> bool:
        keys, names = [loose_key(cell) for cell in row], _cells(self._keys)
        if keys == self._keys or (fault and _cells(keys) == names):
            return True
        if 2 * len({*keys} & {*names}) > len(names) and not count_numbers(row):
            raise DataError(
                f"{self._source}, row {number}: here is a second header, whose columns differ from "
                "the first one's or are in another order. Give both extracts the same columns."
            )
        return False

    def _titles(self, above: pl.DataFrame) -> Iterator[int]:
        """The rows at the end of `above` that are like the file's titles, or are a lone remark."""
        known = {_outline(cells) for row in self._layout.titles if (cells := _cells(row))}
        empty: list[int] = []
        rows = zip(above[ROW], above[FAULT], map(_cells, texts(above)), strict=True)
        for number, fault, cells in reversed(list(rows)):
            if not cells:
                empty.append(number)
                continue
            is_remark = len(cells) == 1 and (fault or (" " in cells[0] and len(self._keys) > 2))
            if is_number(cells[0]) or not (is_remark or _outline(cells) in known):
                return
            yield from (number, *empty)


def _cells(row: Row) -> list[str]:
    return [cell for cell in row if cell]


def _outline(cells: Sequence[str]) -> tuple[str, int]:
    """What the titles of two extracts have in common: the first word, and the number of cells."""
    return cells[0].split(" ")[0].casefold(), len(cells)
