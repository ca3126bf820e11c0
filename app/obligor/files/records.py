"""Splitting delimited text into fields: by polars where lines are regular, else by `csv`."""

import csv
import io
import re
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import polars as pl

from obligor.files.names import BLANKS
from obligor.files.source import FAULT, numbered

_LONE_RETURN = re.compile("\r(?!\n)")
_OPEN_QUOTE = "a quotation mark opens a field and is never closed"


@dataclass(frozen=True, slots=True)
class Record:
    fields: list[str]
    fault: str | None = None


def records(text: str, separator: str, more: Callable[[], str] = str) -> Iterator[Record]:
    """The records that start in `text`. `more` gives further lines, to finish a quoted field.

    A record with broken quoting ends with its first line, so that it swallows no other row.
    """
    waiting = deque(io.StringIO(text, newline=""))
    taken: list[str] = []

    def take() -> str:
        taken.append(waiting.popleft() if waiting else more())
        return taken[-1]

    reader = None
    while waiting:
        taken.clear()
        reader = reader or csv.reader(
            iter(take, ""), delimiter=separator, skipinitialspace=True, strict=True
        )
        try:
            yield Record(next(reader))
        except csv.Error:
            reader = None
            waiting.extendleft(line for line in reversed(taken[1:]) if line)
            yield _lenient(taken[0], separator)


def split_regular(text: str, separator: str, *, width: int, first: int) -> pl.DataFrame | None:
    """The lines as a block's frame, or None unless each is one record of `width` fields."""
    if separator == " " or _LONE_RETURN.search(text):
        return None
    lines = pl.Series([text.removesuffix("\n")]).str.split("\n").explode()
    if '"' in text:
        mark = rf"\x{ord(separator):02x}"
        field = f'(?:"(?:[^"]|"")*"|[^"{mark}]*)'
        if not lines.str.contains(f"^{field}(?:{mark}{field})*\r?$").all():
            return None
        lines = lines.str.replace_all('"[^"]*"', "")
    if (lines.str.count_matches(separator, literal=True) != width - 1).any():
        return None
    # A header of our own keeps polars from taking the first bytes for a compression's signature.
    header = separator.join(map(str, range(width)))
    cells = pl.read_csv(f"{header}\n{text}".encode(), separator=separator, infer_schema=False)
    return numbered(cells, first=first) if cells.height == len(lines) else None


def split_irregular(found: Iterator[Record], *, width: int, first: int) -> pl.DataFrame:
    """The records as a block's frame. One of another width is cut or padded, and has a fault."""
    rows, faults = [], []
    for record in found:
        fields, fault = record.fields, record.fault
        if len(fields) != width:
            if not fault and "".join(fields).strip(BLANKS):
                count = "1 field" if len(fields) == 1 else f"{len(fields)} fields"
                fault = f"the row has {count}, but the table has {width}"
            fields = (fields + [""] * width)[:width]
        rows.append(fields)
        faults.append(fault)
    cells = pl.DataFrame(rows, schema={str(n): pl.String for n in range(width)}, orient="row")
    return numbered(cells, first=first).with_columns(pl.Series(FAULT, faults, pl.String))


def _lenient(line: str, separator: str) -> Record:
    """Text after a closing quotation mark, as in `"Big" Bob`, is harmless if the marks pair up."""
    line = line.rstrip("\r\n")
    if len(line) > csv.field_size_limit():
        return Record(line.split(separator), "a field is too long")
    mark = re.escape(separator)
    field = f'(?: *+"(?:[^"]|"")*+"[^"{mark}]*+| *+(?!")[^{mark}]*+)'
    if not re.fullmatch(f"{field}(?:{mark}{field})*+", line):
        return Record(line.split(separator), _OPEN_QUOTE)
    return Record(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
