"""Dropping the rows of a CSV file or a sheet that are not data: totals, footnotes and joins."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import polars as pl

from obligor.files.cells import written
from obligor.files.joins import Joins
from obligor.files.layout import Layout
from obligor.files.missing import MISSING_VALUES
from obligor.files.numbers import is_number, parse_numbers
from obligor.files.source import ROW, Block, Source, filled_rows, texts
from obligor.files.subtotals import FOOT_ROWS, LABEL, amounts, without_subtotals

_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totaal|totale|totaux)\W*", re.IGNORECASE)
_STATISTIC = re.compile(r"(average|avg|mean|median|count|min(imum)?|max(imum)?)\W*", re.IGNORECASE)
_TRAILER = re.compile(r"\(?\d+ rows?( affected| selected)?[.)]?|```|# .*", re.IGNORECASE)

Blocks = Callable[[], Iterator[Block]]


def without_margins(source: Source, layout: Layout) -> Source:
    """The same source, with only its data and the empty rows among it, and notes on the rest."""
    source = without_subtotals(source)
    notes = list(source.notes)

    def blocks() -> Iterator[Block]:
        held: pl.DataFrame | None = None
        joins = Joins(source, layout)
        for block in _without_spacers(source.blocks(), layout.start):
            frame = joins.removed(block.frame if held is None else pl.concat([held, block.frame]))
            last = filled_rows(frame).arg_true().tail(FOOT_ROWS + 1)
            cut = last[0] if len(last) > FOOT_ROWS else 0
            held = frame.slice(cut)
            yield Block(frame.head(cut), block.done)
        assert held is not None
        data, foot_notes = _without_foot(held, source.blocks)
        notes[:] = [*source.notes, *skipped(joins.rows, "a repeated header"), *foot_notes]
        yield Block(data, 1.0)

    return replace(source, blocks=blocks, notes=notes, has_margins=True)


def skipped(rows: Sequence[int], what: str) -> list[str]:
    """A note on the rows, if there are any."""
    if len(rows) > 1:
        return [f"Skipped {len(rows):,} rows that are {what}, the first of them row {rows[0]}."]
    return [f"Skipped row {row}, which is {what}." for row in rows]


def _without_spacers(blocks: Iterator[Block], above: int) -> Iterator[Block]:
    """An empty row under a blank line or a subtotal is spacing, and no applicant."""
    for block in blocks:
        frame, rows = block.frame, block.frame[ROW]
        if (set_off := rows - rows.shift(fill_value=above) > 1).any():
            frame = frame.filter(~set_off | filled_rows(frame))
        above = rows[-1] if len(rows) else above
        yield Block(frame, block.done)


def _without_foot(tail: pl.DataFrame, blocks: Blocks) -> tuple[pl.DataFrame, list[str]]:
    """One empty last row may be an applicant. Several are what a spreadsheet leaves below."""
    filled = tail.filter(filled_rows(tail))
    if filled.is_empty():
        return tail, []
    data, notes = _cut_foot(filled, blocks)
    last = data[ROW][-1] if data.height else 0
    below = tail[ROW].filter(tail[ROW] > last).to_list()
    if not notes and len(below) < 2:
        return tail, []
    return tail.filter(pl.col(ROW) <= last), notes or skipped(below, "empty, below the table")


def _cut_foot(tail: pl.DataFrame, blocks: Blocks) -> tuple[pl.DataFrame, list[str]]:
    cells = texts(tail)
    rows = [{str(at): cell for at, cell in enumerate(row) if cell} for row in cells]
    end = _end_before_footnotes(rows, tail[ROW].to_list(), len(cells[0]))
    last = end - 1
    while last > 0 and _may_follow_totals(rows[last]):
        last -= 1
    notes = []
    if last > 0 and _is_totals(rows[last], tail[ROW][last], len(cells[0]), blocks):
        notes.append(f"Skipped row {tail[ROW][last]}, which holds totals.")
        end = last
    below = tail[ROW][end + len(notes) :]
    return tail.head(end), notes + [f"Skipped row {row}, a note below the table." for row in below]


def _words(row: dict[str, str]) -> dict[str, str]:
    return {
        position: cell
        for position, cell in row.items()
        if not is_number(cell) and cell.lower() not in MISSING_VALUES | {"-"}
    }


def _may_follow_totals(row: dict[str, str]) -> bool:
    """A row of averages or the like, or a lone sentence."""
    words = list(_words(row).values())
    if len(words) != 1 or _TOTAL.fullmatch(words[0]):
        return False
    return _STATISTIC.fullmatch(words[0]) is not None or (len(row) == 1 and " " in words[0])


def _end_before_footnotes(rows: list[dict[str, str]], numbers: list[int], width: int) -> int:
    """A footnote is a lone cell: a known trailer, or a sentence set off by an empty row."""
    end = len(rows)
    for index in reversed(range(len(rows))):
        text, *others = list(rows[index].values()) or [""]
        if others or width == 1:
            break
        set_off = index > 0 and numbers[index] > numbers[index - 1] + 1
        is_sentence = " " in text and not is_number(text)
        if (set_off and is_sentence and width > 2) or (
            index == end - 1 and _TRAILER.fullmatch(text)
        ):
            end = index
    return end


def _is_totals(row: dict[str, str], number: int, width: int, blocks: Blocks) -> bool:
    """A borrower or a category may be called Total, so the label alone is not enough."""
    words = _words(row)
    if len(words) != 1:
        return False
    [(label_position, label)] = words.items()
    is_plain = _TOTAL.fullmatch(label) is not None
    if not is_plain and not pl.Series([label]).str.contains(LABEL).item():
        return False
    sums = {(position, mark): 0.0 for position in row.keys() - words.keys() for mark in ".,"}
    for block in blocks():
        above = block.frame.filter(pl.col(ROW) < number)
        if (written(above[label_position]) == label).any():
            return False
        for position, mark in sums:
            values = amounts(above[position], mark)
            sums[position, mark] += float(values.filter(values.is_finite()).sum())
    least = 0 if is_plain else 1  # Beside "Total loss", a 1 under a single other 1 is chance.
    return (is_plain and 2 * len(row) <= width) or any(
        abs(total) > least and math.isclose(total, _value(row[position], mark), rel_tol=1e-3)
        for (position, mark), total in sums.items()
    )


def _value(cell: str, mark: str) -> float:
    return float(parse_numbers(pl.Series([cell]), mark).fill_null(math.nan).item())
