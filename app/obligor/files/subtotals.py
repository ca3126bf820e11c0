"""Dropping the subtotal rows that a spreadsheet puts between groups of data."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import compress

import numpy as np
import polars as pl

from obligor.files import signs
from obligor.files.cells import is_missing, stored_numbers, written
from obligor.files.missing import MISSING_VALUES
from obligor.files.numbers import parse_numbers
from obligor.files.source import ROW, Block, Source, filled_rows, positions

FOOT_ROWS = 10

_WORD = r"(?:(?:sub|sous|zwischen|gesamt)[- ]?)?(?:totals?|totaal|totale|summe|ergebnis)"
LABEL = rf"(?i)^(?:{_WORD})\b|\b(?:{_WORD})\W*$"
_MOST_WORDS = 2
"""The cells of a subtotal row that may be no numbers: its label, and the name of its group."""


def without_subtotals(source: Source) -> Source:
    """The same source without them, and with a note. Only a file that has a label is read again."""
    notes = list(source.notes)
    subtotals = cache(lambda: _subtotal_rows(source))

    def blocks() -> Iterator[Block]:
        found: list[int] = []
        for block in source.blocks():
            may_have_labels = signs.TOTALS not in source.absent
            if may_have_labels and _labelled(block.frame).any() and (found := subtotals()):
                yield Block(block.frame.filter(~pl.col(ROW).is_in(found)), block.done)
            else:
                yield block
        notes[:] = source.notes
        if len(found) > 1:
            notes.append(
                f"Skipped {len(found):,} rows of totals and subtotals, "
                f"the first of them row {found[0]}."
            )
        elif found:
            notes.append(f"Skipped row {found[0]}, which holds subtotals.")

    return replace(source, blocks=blocks, notes=notes)


def amounts(cells: pl.Series, decimal: str) -> pl.Series:
    """The numbers, stored or written, that a total would add up."""
    return stored_numbers(cells).fill_null(parse_numbers(written(cells), decimal))


def _labelled(frame: pl.DataFrame) -> pl.Series:
    """The rows that have a label such as "North Total", and otherwise numbers and empty cells."""
    labelled = pl.repeat(False, frame.height, eager=True)
    texts = [written(frame[position]) for position in positions(frame)]
    hints = pl.DataFrame(texts).select(pl.all().str.contains(signs.TOTALS).any()).row(0)
    for text in compress(texts, hints):
        labelled |= text.str.contains(LABEL).fill_null(False)
    if labelled.any():
        rows = labelled.arg_true()
        words = sum(_is_word(text.gather(rows)).to_numpy().astype(np.int64) for text in texts)
        labelled = labelled.scatter(rows, pl.Series(np.asarray(words) <= _MOST_WORDS))
    return labelled


def _is_word(text: pl.Series) -> pl.Series:
    is_number = parse_numbers(text, ".").is_not_null() | parse_numbers(text, ",").is_not_null()
    return ~is_missing(text, MISSING_VALUES).fill_null(True) & ~is_number


def _subtotal_rows(source: Source) -> list[int]:
    """The labelled rows, if in one column each holds the sum of the rows since the one before.

    A borrower or a category may be called Total, so the label alone is not enough. A labelled row
    straight after a subtotal is the total of a wider group.
    """
    rows: list[int] = []
    sizes = [0]
    carried: dict[tuple[str, str], float] = {}
    disproved: set[tuple[str, str]] = set()
    telling: set[tuple[str, str]] = set()
    for block in source.blocks():
        frame = block.frame
        labelled = _labelled(frame).to_numpy()
        group, groups = np.cumsum(labelled)[~labelled], int(labelled.sum()) + 1
        filled = filled_rows(frame).to_numpy()[~labelled]
        size = np.bincount(group, filled, groups).astype(np.int64)
        size[0] += sizes.pop()
        sizes += size.tolist()
        rows += frame[ROW].filter(labelled).to_list()
        for key in {(position, mark) for position in positions(frame) for mark in ".,"} - disproved:
            values = amounts(frame[key[0]], key[1]).to_numpy()
            sums = np.bincount(group, np.where(np.isfinite(values), values, 0)[~labelled], groups)
            sums = sums.astype(np.float64)
            sums[0] += carried.get(key, 0.0)
            carried[key] = float(sums[-1])
            stated, closes = values[labelled], size[:-1] > 0
            if not np.isclose(stated, sums[:-1], rtol=1e-3, atol=0)[closes].all():
                disproved.add(key)
            elif (np.abs(stated[size[:-1] > 1]) > 1).any():
                telling.add(key)
    # A lone one is the total at the table's foot, which `margins.py` knows.
    return rows if telling - disproved and (len(rows) > 1 or sizes[-1] > FOOT_ROWS) else []
