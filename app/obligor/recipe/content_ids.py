"""Ids for loans that have none, made from their content. They are stored, so must never change."""

import hashlib
import json
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from obligor.arrays import Bools, Floats
from obligor.recipe.values import Cell, number_text

CELLS_AT_ONCE, ROWS_AT_ONCE = 1_000_000, 10_000
_ID_DIGITS = 24
_PLAIN_NUMBERS = 1e-4, 1e15
"""polars spells numbers of these sizes as Python does."""


def fingerprint(
    applicant: Mapping[str, Cell], bad: bool, day: int | None, weight: float | None
) -> str:
    """A hash of one loan's content."""
    cells = ", ".join(
        f'[{json.dumps(name)}, "{_escaped(cell) if isinstance(cell, str) else number_text(cell)}"]'
        for name, cell in sorted(applicant.items())
        if cell is not None
    )
    text = f"[[{cells}], {json.dumps([bad, day, weight and float(weight)])[1:]}"
    return hashlib.sha256(text.encode()).hexdigest()[:32]


class ContentIds:
    """Names loans by their `fingerprint` and their count among identical ones."""

    def __init__(self) -> None:
        self._seen: Counter[str] = Counter()

    def __call__(self, content: str) -> str:
        self._seen[content] += 1
        return f"{content[:_ID_DIGITS]}-{self._seen[content]}"


def content_ids(inputs: pl.DataFrame, bad: Bools, day: Floats, weight: Floats) -> pl.Series:
    """What `ContentIds` names each row of a table. NaN stands for no day or no weight."""
    names = sorted(inputs.columns)
    columns = [inputs.get_column(name).alias("") for name in names]  # ^a$ would be a pattern.
    cells = [
        pl.lit(f'[{json.dumps(name)}, "') + _cell_text(pl.nth(at), column) + '"]'
        for at, (name, column) in enumerate(zip(names, columns, strict=True))
    ]
    weights = pl.Series(weight, nan_to_null=True)
    facts = [pl.Series(bad), pl.Series(day, nan_to_null=True).cast(pl.Int64), weights]
    text = pl.format(
        "[[{}], {}, {}, {}]",
        pl.concat_str(cells, separator=", ", ignore_nulls=True) if cells else pl.lit(""),
        pl.nth(-3).cast(pl.String),
        pl.nth(-2).cast(pl.String).fill_null("null"),
        _spelled(pl.nth(-1), weights, repr).fill_null("null"),
    )
    digests = [pl.Series(dtype=pl.String)]
    for texts in in_slices([*columns, *facts], text.cast(pl.Binary)):
        digests.append(pl.Series([hashlib.sha256(each).hexdigest() for each in texts]))
    contents = pl.concat(digests).str.head(_ID_DIGITS)
    numbers = pl.ones(len(contents), pl.Int64, eager=True)
    if len(rows := contents.is_duplicated().arg_true()):
        counting = pl.int_range(1, pl.len() + 1).over(pl.first())
        numbers.scatter(rows, contents.gather(rows).to_frame().select(counting).to_series())
    return contents + "-" + numbers.cast(pl.String)


def in_slices(columns: list[pl.Series], text: pl.Expr) -> Iterator[list[Any]]:
    """The `text` of each row, a slice at a time, since all of it is many times the table's size."""
    frame = pl.DataFrame({str(at): column for at, column in enumerate(columns)})
    for part in frame.iter_slices(min(CELLS_AT_ONCE // frame.width + 1, ROWS_AT_ONCE)):
        yield part.select(text).to_series().to_list()


def _escaped(text: str) -> str:
    return json.dumps(text.casefold())[1:-1]


def _cell_text(cell: pl.Expr, column: pl.Series) -> pl.Expr:
    """Each `cell` of `column` as `fingerprint` spells it."""
    if not column.dtype.is_numeric():
        return _spelled(cell, column, _escaped)
    values, (least, most) = column.to_numpy(), _PLAIN_NUMBERS
    size = np.abs(values)
    if not ((size >= most) | (np.floor(size) < size)).any():
        return cell.cast(pl.Int64).cast(pl.String)
    plain = cell.cast(pl.String).str.strip_suffix(".0")
    others = column.filter((size >= most) | ((size < least) & ((values != 0) | np.signbit(values))))
    return _spelled(cell, others, number_text).fill_null(plain) if len(others) else plain


def _spelled(cell: pl.Expr, among: pl.Series, spell: Callable[[Any], str]) -> pl.Expr:
    """Each `cell` that is `among` some values as `spell` gives it, which sees each value once."""
    if not len(distinct := among.drop_nulls().unique()):
        return pl.lit(None, pl.String)
    return cell.replace_strict(distinct, pl.Series(map(spell, distinct.to_list())), default=None)
