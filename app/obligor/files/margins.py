"""Dropping the rows of a CSV file or a sheet that are not data: empty rows, totals, footnotes."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import polars as pl

from obligor.files.cells import as_text, written
from obligor.files.missing import MISSING_VALUES
from obligor.files.numbers import is_number, parse_numbers
from obligor.files.source import ROW, Block, Source, filled_rows, positions
from obligor.files.subtotals import FOOT_ROWS, LABEL, amounts, without_subtotals

_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totaal|totale|totaux)\W*", re.IGNORECASE)
_STATISTIC = re.compile(r"(average|avg|mean|median|count|min(imum)?|max(imum)?)\W*", re.IGNORECASE)
_TRAILER = re.compile(r"\(?\d+ rows?( affected| selected)?[.)]?|```|# .*", re.IGNORECASE)

Blocks = Callable[[], Iterator[Block]]


def without_margins(source: Source) -> Source:
    """The same source, with only its data, and with notes on the rest."""
    source = without_subtotals(source)
    notes = list(source.notes)

    def blocks() -> Iterator[Block]:
        held: pl.DataFrame | None = None
        empty: list[pl.Series] = []
        for block in source.blocks():
            frame = block.frame
            filled = filled_rows(frame)
            if not filled.all():
                empty.append(frame[ROW].filter(~filled))
                frame = frame.filter(filled)
            frame = frame if held is None else pl.concat([held, frame])
            cut = max(frame.height - FOOT_ROWS - 1, 0)
            held = frame.slice(cut)
            yield Block(frame.head(cut), block.done)
        assert held is not None
        data, foot_notes = _cut_foot(held, source.blocks)
        notes[:] = [*source.notes, *_empty_row_notes(empty, data), *foot_notes]
        yield Block(data, 1.0)

    return replace(source, blocks=blocks, notes=notes)


def _empty_row_notes(empty: list[pl.Series], last_rows: pl.DataFrame) -> list[str]:
    if not empty or last_rows.is_empty():
        return []
    rows = pl.concat(empty)
    rows = rows.filter(rows < last_rows[ROW][-1])
    if len(rows) > 1:
        return [f"Skipped {len(rows):,} empty rows, the first of them row {rows[0]}."]
    return [f"Skipped row {row}, which is empty." for row in rows]


def _cut_foot(tail: pl.DataFrame, blocks: Blocks) -> tuple[pl.DataFrame, list[str]]:
    texts = pl.DataFrame([as_text(tail[position]) for position in positions(tail)])
    rows = [{at: cell for at, cell in row.items() if cell} for row in texts.iter_rows(named=True)]
    end = _end_before_footnotes(rows, tail[ROW].to_list(), texts.width)
    last = end - 1
    while last > 0 and _may_follow_totals(rows[last]):
        last -= 1
    notes = []
    if last > 0 and _is_totals(rows[last], tail[ROW][last], texts.width, blocks):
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
