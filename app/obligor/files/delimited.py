"""CSV, TSV and their like."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

import polars as pl

from obligor.errors import DataError
from obligor.files.cells import trimmed
from obligor.files.decode import Lines, TextFile
from obligor.files.formulas import restored
from obligor.files.layout import SAMPLE_ROWS, Row, count_numbers, find_data, find_header
from obligor.files.margins import without_margins
from obligor.files.names import BLANKS
from obligor.files.options import SEPARATORS, ReadOptions
from obligor.files.records import Record, records, split_irregular, split_regular
from obligor.files.source import FAULT, ROW, Block, Source, positions

BLOCK_CHARACTERS = 2**21

_CANDIDATES = "\t;|,"
_MISJUDGED = "Correct the row, or pass --separator or --header-row if the table was misjudged."
_HINT = re.compile(r'"?sep=(.)"?[,;\t]*(?:[\r\n]|$)', re.IGNORECASE)


def open_delimited(file: TextFile, options: ReadOptions) -> Source:
    name = file.path.name
    hint = _HINT.match(file.start)
    hinted = hint[1] if hint and hint[1] in SEPARATORS else None
    separator = options.separator or hinted or _detect_separator(file)
    sample = _sample(file, separator, SAMPLE_ROWS + (options.header_row or 0))
    rows = [[] if hinted and n == 0 else _cells(record) for n, record in enumerate(sample)]
    header = find_header(name, rows, options.header_row)
    if sample[header].fault:
        raise DataError(f"{name}, row {header + 1}: {sample[header].fault}. Correct the header.")
    start, notes = find_data(rows, header)
    width = _width(rows[header], rows[start:])
    headers = pl.DataFrame({"name": [*rows[header], *[""] * width][:width]})

    def blocks() -> Iterator[Block]:
        with file.open() as lines:
            yield from _blocks(lines, separator, width=width, skip=start)

    return without_margins(
        Source(
            name,
            headers.select(restored(pl.col("name"))).to_series().to_list(),
            blocks,
            usual_decimal="." if separator == "," else None,
            notes=list(notes),
            remedy=_MISJUDGED,
        )
    )


def _sample(file: TextFile, separator: str, count: int) -> list[Record]:
    sample: list[Record] = []
    with file.open() as lines:
        while len(sample) < count and (line := lines.line()):
            sample += islice(records(line, separator, lines.line), count - len(sample))
    return sample


def _cells(record: Record) -> list[str]:
    return [field.strip(BLANKS) for field in record.fields]


def _detect_separator(file: TextFile) -> str:
    """The one that splits most rows alike, under a row of words, into the most columns."""
    splits: dict[str, list[list[str]]] = {}
    for separator in _CANDIDATES:
        sample = _sample(file, separator, SAMPLE_ROWS)
        rows = [_cells(record) for record in sample if len(record.fields) > 1 and not record.fault]
        if rows:
            widths = Counter(map(len, rows))
            _, usual = max((count, width) for width, count in widths.items())
            splits[separator] = [row for row in rows if len(row) == usual]
    most = max(map(len, splits.values()), default=0)

    def merit(separator: str) -> tuple[bool, bool, bool, int]:
        rows = splits[separator]
        has_names = not count_numbers(rows[0])
        return 2 * len(rows) >= most, has_names, len(rows) >= 0.9 * most, len(rows[0])

    return max(splits, key=merit, default=",")


def _width(header: Row, below: Sequence[Row]) -> int:
    """The header's, unless it and the data differ throughout by separators at the line's end.

    An odd row gets no such allowance: its spare field may come from an unquoted comma.
    """
    rows = [row for row in below if any(row)]
    for width, count in Counter(map(len, rows)).most_common(1):
        spare = (row[len(header) :] for row in rows if len(row) == width)
        if count >= 0.9 * len(rows) and not any(header[width:]) and not any(map(any, spare)):
            return width
    return len(header)


def _blocks(lines: Lines, separator: str, *, width: int, skip: int) -> Iterator[Block]:
    above: list[Record] = []
    while len(above) < skip and (line := lines.line()):
        above += records(line, separator, lines.line)
    yield Block(_tidy(split_irregular(iter(above[skip:]), width=width, first=skip + 1)), 0.0)
    first = len(above) + 1
    untidy = set(BLANKS + "'\"") - {separator, "\r", "\n"}
    while text := lines.whole_lines(BLOCK_CHARACTERS):
        frame = split_regular(text, separator, width=width, first=first)
        if frame is None:
            found = records(text, separator, lines.line)
            frame = _tidy(split_irregular(found, width=width, first=first))
        elif any(character in text for character in untidy):
            frame = _tidy(frame)
        first += frame.height
        yield Block(frame, lines.done())


def _tidy(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.select(trimmed(restored(pl.col(positions(frame)))), ROW, FAULT)
