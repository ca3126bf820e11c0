"""SAS, Stata and SPSS data sets, which pyreadstat reads."""

import codecs
import mmap
import re
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl
import pyreadstat
from pyreadstat._readstat_parser import parser_entry_point

from obligor.errors import DataError
from obligor.files.cells import from_series, mixed
from obligor.files.decode import wrong_encoding
from obligor.files.source import Block, Source, Variable, numbered
from obligor.files.unpack import check_size, damaged

Metadata = pyreadstat.metadata_container

# read_xport and read_por turn missing codes into empty cells, and have no option to keep them.
_READERS: dict[str, Callable[..., tuple[Any, Metadata]]] = {
    "sas7bdat": pyreadstat.read_sas7bdat,
    "xpt": partial(parser_entry_point, parser_format="xport"),
    "dta": pyreadstat.read_dta,
    "sav": pyreadstat.read_sav,
    "por": partial(parser_entry_point, parser_format="por"),
}
_MAKERS = {"sas7bdat": "SAS", "xpt": "SAS", "dta": "Stata", "sav": "SPSS", "por": "SPSS"}
_DAY = 86_400
_CLOCKS: dict[str, dict[str, float | str]] = {
    "SAS": {
        r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]|(E|B|IS)8601(DT|DN|DZ|DX|LX)|NLDATM|EURDFDT": 1,
        r"DATE|DDMMYY|MMDDYY|YYMM|MMYY|MONYY|YYMON|YYQ|WEEKDAT|WORDDAT|JULIAN|YEAR\d*\.?$"
        r"|(E|B|IS)8601DA|NLDATE|EURDF": _DAY,
    },
    "Stata": {"%-?t[cC]": 0.001, "%-?t?d": _DAY, "%-?tw": "w", "%-?tm": "m", "%-?tq": "q"},
    "SPSS": {"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR": 1},
}
"""The display formats that make a number a date, and its unit: seconds, or a part of a year."""
_PERIODS = {"w": 52, "m": 12, "q": 4}
_ORIGINS = {
    "SAS": datetime(1960, 1, 1),
    "Stata": datetime(1960, 1, 1),
    "SPSS": datetime(1582, 10, 14),
}
_MOST_SECONDS = 10_000 * 366 * _DAY
_BLOCK_CELLS = 2_000_000
_NONSENSE = (OverflowError, ValueError, IndexError, TypeError, OSError)
"""What pyreadstat raises on the numbers of a damaged file."""


def open_statistical(path: Path, form: str, encoding: str | None, block_rows: int) -> Source:
    """`form` is the usual extension of the file's format."""
    if form == "xpt":
        _check_transport(path)
    if form == "sav":
        _check_dictionary(path)
    read = partial(_read, path, form, encoding)
    meta = read(metadataonly=True)[1]
    names = meta.column_names
    if not names or not all(names):
        raise damaged(path)
    check_size(path, (meta.number_rows or 0) * len(names))
    variables = {str(position): _variable(meta, name) for position, name in enumerate(names)}
    step = min(block_rows, _BLOCK_CELLS // len(names) + 1)

    def blocks() -> Iterator[Block]:
        for start in count(0, step):
            values, columns = read(row_offset=start, row_limit=step)[0], {}
            for (position, variable), name in zip(variables.items(), names, strict=True):
                columns[position], codes = _column(values[name], meta, name, _MAKERS[form])
                met = tuple(sorted({*variable.missing_codes, *codes}))
                variables[position] = replace(variable, missing_codes=met)
            cells = pl.DataFrame(columns)
            end = start + cells.height
            yield Block(numbered(cells, first=start + 1), end / (meta.number_rows or end + step))
            if cells.height < step or end == meta.number_rows:
                return

    return Source(path.name, names, blocks, ".", variables=variables)


def _read(path: Path, form: str, encoding: str | None, **part: int) -> tuple[Any, Metadata]:
    # Before Stata 14 a file does not name its encoding, and pyreadstat would guess Windows-1252.
    stated = encoding or ("utf-8" if form == "dta" else None)
    try:
        return _READERS[form](
            str(path.absolute()),
            encoding=stated and codecs.lookup(stated).name,
            user_missing=True,
            disable_datetime_conversion=True,
            output_format="dict",
            **part,
        )
    except UnicodeError as error:
        raise wrong_encoding(path, encoding) from error
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, *_NONSENSE) as error:
        if "encoding" in str(error) or "character set" in str(error):
            raise wrong_encoding(path, encoding) from error
        raise DataError(
            f"{path.name} is damaged, cut short, or a kind of {_MAKERS[form]} file that cannot be "
            f"read ({error}). Export it again, or as CSV."
        ) from error


def _check_transport(path: Path) -> None:
    """A transport file does not count its rows, so the reader takes what follows for more."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if len(content) % 80:
            raise damaged(path)
        if content.find(b"HEADER RECORD*******MEMB", 320) >= 0:
            raise DataError(
                f"{path.name} holds several data sets. Export one to a file of its own."
            )


def _check_dictionary(path: Path) -> None:
    """A damaged list of value labels crashes pyreadstat, so another process reads it first."""
    trial = "import sys, pyreadstat; pyreadstat.read_sav(sys.argv[1], metadataonly=True)"
    ended = subprocess.run([sys.executable, "-P", "-c", trial, path], capture_output=True)
    if ended.returncode not in (0, 1):  # 1 is an exception, which `_read` will explain.
        raise damaged(path)


def _variable(meta: Metadata, name: str) -> Variable:
    labels = meta.variable_value_labels.get(name, {}).items()
    of_codes = {float(code): text.strip() for code, text in labels if not isinstance(code, str)}
    return Variable((meta.column_names_to_labels[name] or "").strip(), of_codes)


def _column(
    values: Sequence[Any], meta: Metadata, name: str, maker: str
) -> tuple[pl.Series, list[float]]:
    """The cells, and the numbers among them that the file declares missing."""
    kind = meta.readstat_variable_types[name]
    if kind == "string":
        return _labelled_text(from_series(pl.Series(values, dtype=pl.String)), meta, name)
    words = None
    if str in set(map(type, values)):  # The letters of .A to .Z and ._, or of Stata's .a to .z
        words = pl.Series([f".{v}" if type(v) is str else None for v in values], dtype=pl.String)
        values = [None if type(v) is str else v for v in values]
    numbers = from_series(pl.Series(values, dtype=pl.Float32 if kind == "float" else pl.Float64))
    declared = pl.repeat(False, len(numbers), eager=True)
    for span in meta.missing_ranges.get(name, []):
        assert isinstance(span, dict)
        declared |= numbers.is_between(span["lo"], span["hi"]).fill_null(False)
    for pattern, unit in _CLOCKS[maker].items():
        if re.match(pattern, meta.original_variable_types[name] or ""):
            return _dates(numbers.set(declared, None), _ORIGINS[maker], unit), []
    if labels := _variable(meta, name).value_labels:
        labelled = numbers.replace_strict(labels, default=None, return_dtype=pl.String)
        words = labelled if words is None else words.fill_null(labelled)
    return numbers if words is None else mixed(words, numbers), [*numbers.filter(declared).unique()]


def _labelled_text(cells: pl.Series, meta: Metadata, name: str) -> tuple[pl.Series, list[float]]:
    """SPSS also labels texts, and declares some missing. Those stay levels of their own."""
    labels = meta.variable_value_labels.get(name, {}).items()
    declared = [span["lo"] for span in meta.missing_ranges.get(name, []) if isinstance(span, dict)]
    codes = pl.Series(declared, dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls()
    return cells.replace({str(code).strip(): text.strip() for code, text in labels}), [*codes]


def _dates(numbers: pl.Series, origin: datetime, unit: float | str) -> pl.Series:
    """As text, in which a time of day can stay."""
    number = pl.col("number")
    if isinstance(unit, str):
        periods = number.clip(-1e4, 1e4).floor().cast(pl.Int64)
        year, part = origin.year + periods // _PERIODS[unit], periods % _PERIODS[unit]
        month, weeks = (1, part) if unit == "w" else (part * (12 // _PERIODS[unit]) + 1, 0)
        moment = pl.datetime(year, month, 1) + pl.duration(weeks=weeks)
    else:
        seconds = (number * unit).clip(-_MOST_SECONDS, _MOST_SECONDS)
        moment = origin + pl.duration(milliseconds=(seconds * 1000).round().cast(pl.Int64))
    return from_series(numbers.to_frame("number").select(moment).to_series())
