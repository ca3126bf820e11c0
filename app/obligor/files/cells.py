"""A column of cells, whatever format it came from.

A column is String (trimmed, null where empty), Float64, an integer type, Date, or MIXED. MIXED
keeps stored numbers apart from text, so that a decimal comma in the text cannot change them.
A cell with both parts, such as a labelled code, is its text as text and its number as a number.
"""

import json
from collections.abc import Iterable
from datetime import date, datetime, time
from decimal import Decimal

import numpy as np
import polars as pl

from obligor.files.names import BLANKS

MIXED = pl.Struct({"text": pl.String, "number": pl.Float64})


def trimmed(text: pl.Expr) -> pl.Expr:
    return text.str.strip_chars(BLANKS).replace("", None)


def is_missing(text: pl.Series, missing: frozenset[str]) -> pl.Series:
    """By a pattern, which is several times quicker than lower-casing every cell."""
    return text.str.contains(f"(?i)^(?:{'|'.join(map(pl.escape_regex, sorted(missing)))})$")


def mixed(text: pl.Series, numbers: pl.Series) -> pl.Series:
    parts = pl.DataFrame({"text": text, "number": numbers.fill_nan(None)})
    return parts.with_columns(trimmed(pl.col("text"))).to_struct(text.name)


def as_text(cells: pl.Series) -> pl.Series:
    """Each cell in its canonical spelling."""
    if cells.dtype == MIXED:
        text, numbers = cells.struct.unnest()
        return text.fill_null(as_text(numbers)).alias(cells.name)
    if cells.dtype == pl.Float64:
        if (small := cells.cast(pl.Int32, strict=False)).eq_missing(cells).all():
            return small.cast(pl.String)  # Several times quicker, for outcomes, flags and counts.
        return cells.cast(pl.String).str.strip_suffix(".0").replace("-0", "0")
    return cells.cast(pl.String)


def written(cells: pl.Series) -> pl.Series:
    """The cells that the file holds only as text; null for the others."""
    if cells.dtype == MIXED:
        text, numbers = cells.struct.unnest()
        return text.set(numbers.is_not_null(), None).alias(cells.name)
    return cells if cells.dtype == pl.String else nulls(cells, pl.String())


def stored_numbers(cells: pl.Series) -> pl.Series:
    """The cells that the file holds as numbers; null for the others."""
    if cells.dtype == MIXED:
        return cells.struct.field("number").alias(cells.name)
    return cells.cast(pl.Float64) if cells.dtype.is_numeric() else nulls(cells, pl.Float64())


def is_filled(cells: pl.Series) -> pl.Series:
    if cells.dtype == MIXED:
        text, numbers = cells.struct.unnest()
        return text.is_not_null() | numbers.is_not_null()
    return cells.is_not_null()


def nulls(like: pl.Series, dtype: pl.DataType) -> pl.Series:
    return pl.Series(like.name, [None], dtype).new_from_index(0, len(like))


def from_series(series: pl.Series) -> pl.Series:
    """A column of any polars type as cells."""
    dtype = series.dtype
    if dtype.is_integer() or dtype == pl.Date:
        return series
    if dtype == pl.Float64:
        return series.fill_nan(None)
    if dtype.is_float() or dtype.is_decimal():
        return _from_spelling(series)
    if dtype == pl.Datetime:
        local = series.dt.replace_time_zone(None).dt.to_string("%Y-%m-%dT%H:%M:%S%.f")
        return local.str.strip_suffix("T00:00:00")
    if dtype.is_nested() or dtype in (pl.Object, pl.Binary, pl.Duration):
        return from_values(series.to_list()).alias(series.name)
    return pl.select(trimmed(pl.lit(series.cast(pl.String)))).to_series().alias(series.name)


def from_values(values: Iterable[object]) -> pl.Series:
    """Python values of any types as MIXED cells."""
    texts: list[str | None] = []
    numbers: list[float | None] = []
    for value in values:
        if value is None or type(value) is float:
            texts.append(None)
            numbers.append(value)
        elif isinstance(value, (float, np.floating)):
            texts.append(None)
            numbers.append(float(str(value)))
        elif isinstance(value, Decimal) and value != value.to_integral_value():
            texts.append(None)
            numbers.append(float(value))
        else:
            texts.append(_spell(value))
            numbers.append(None)
    return mixed(pl.Series(texts, dtype=pl.String), pl.Series(numbers, dtype=pl.Float64))


def _from_spelling(series: pl.Series) -> pl.Series:
    """Through the decimal spelling, because Float32's 0.1 widens to 0.10000000149."""
    spelled = series.cast(pl.String)
    numbers = spelled.cast(pl.Float64).fill_nan(None)
    if series.dtype.is_float():
        return numbers
    return mixed(spelled.str.replace(r"(\.\d*[1-9])0+$|\.0+$", "${1}"), numbers)


def _spell(value: object) -> str:
    match value:
        case str():
            return value if value.isascii() else value.encode(errors="replace").decode()
        case bool() | np.bool_():
            return "true" if value else "false"
        case Decimal():
            return format(value.to_integral_value(), "f")
        case datetime():
            return value.replace(tzinfo=None).isoformat().removesuffix("T00:00:00")
        case date() | time():
            return value.isoformat()
        case bytes():
            return value.decode(errors="backslashreplace")
        case list() | dict():
            return json.dumps(value, default=str, skipkeys=True)
        case _:
            return str(value)
