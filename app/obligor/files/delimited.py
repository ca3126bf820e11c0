"""CSV, TSV, columns between spaces, and their like."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from obligor.errors import DataError
from obligor.files import signs
from obligor.files.decode import TextFile
from obligor.files.layout import SAMPLE_ROWS, Row, count_numbers, find_layout
from obligor.files.margins import without_margins
from obligor.files.numbers import is_number
from obligor.files.options import SEPARATORS, ReadOptions
from obligor.files.records import ALIGNED, Dialect
from obligor.files.source import FAULT, ROW, Block, Source

MAX_COLUMNS = 20_000

_MISJUDGED = "Correct the row, or pass --separator or --header-row if the table was misjudged."
_HINT = re.compile(r'"?sep=(.)"?[,;\t]*(?:[\r\n]|$)', re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")


@dataclass(frozen=True)
class _Sample:
    """The first records of a file, as `Dialect.records` gives them and as rows of cells."""

    records: pl.DataFrame
    rows: list[list[str]]

    @staticmethod
    def of(file: TextFile, separator: str, count: int = SAMPLE_ROWS) -> "_Sample":
        dialect, parts = Dialect(separator), []
        for part in dialect.records(file, 2**16):
            parts.append(part)
            if part.height and part[ROW][-1] >= count:
                break
        records = pl.concat(parts).head(count)
        cells = dialect.cells(records, min(max(records["fields"]), MAX_COLUMNS)).rows()
        rows = zip(cells, records["fields"], strict=True)
        return _Sample(records, [[cell or "" for cell in row[:fields]] for row, fields in rows])

    def usual_rows(self) -> list[list[str]]:
        """The rows that have the most common number of fields, among those with several."""
        sound = zip(self.rows, self.records[FAULT], strict=True)
        rows = [row for row, fault in sound if len(row) > 1 and not fault]
        widths = Counter(map(len, rows))
        usual = max(widths, key=lambda width: (widths[width], width), default=0)
        return [row for row in rows if len(row) == usual]


def open_delimited(file: TextFile, start: str, options: ReadOptions, block_size: int) -> Source:
    """`start` is the beginning of the text."""
    name, hint = file.path.name, _HINT.match(start)
    hinted = hint[1] if hint and hint[1] in SEPARATORS else None
    separator = options.separator or hinted or _detect_separator(file, start)
    if separator == " " and not _has_single_spaces(_Sample.of(file, " ").rows):
        separator = ALIGNED
    sample = _Sample.of(file, separator, SAMPLE_ROWS + (options.header_row or 0))
    rows = [[], *sample.rows[1:]] if hinted else sample.rows
    notes = []
    if separator != "," and not options.no_header and _has_row_names(sample):
        rows, notes = [["", *rows[0]], *rows[1:]], ["Column 1 holds row names, as R writes them."]
    layout = find_layout(name, rows, options)
    if layout.header is not None and (fault := sample.records[FAULT][layout.header]):
        raise DataError(f"{name}, row {layout.header + 1}: {fault}. Correct the header.")
    width = _width(layout.names, rows[layout.start :])
    dialect, absent = Dialect(separator), {signs.TOTALS, signs.DATE_ORDER}
    if separator == ",":
        absent.add(signs.DECIMAL_COMMA)
    is_searched = False

    def blocks() -> Iterator[Block]:
        nonlocal is_searched
        for block, outline in dialect.blocks(file, block_size, width, layout.start):
            if not is_searched:
                absent.difference_update(signs.found_in(outline, absent))
            yield block
        is_searched = True

    headers = [*layout.names, *[""] * width][:width]
    decimal, notes = "." if separator == "," else None, [*layout.notes, *notes]
    source = Source(name, headers, blocks, decimal, notes, _MISJUDGED, absent=absent)
    return without_margins(source, layout)


def _detect_separator(file: TextFile, start: str) -> str:
    """The one that splits most rows alike, under a row of words, into the most columns."""
    marks = [mark for mark in "\t;|," if mark in start]
    splits = {mark: rows for mark in marks if (rows := _Sample.of(file, mark).usual_rows())}
    most = max(map(len, splits.values()), default=0)

    def merit(separator: str) -> tuple[bool, bool, bool, int]:
        rows = splits[separator]
        has_names = not count_numbers(rows[0])
        return 2 * len(rows) >= most, has_names, len(rows) >= 0.9 * most, len(rows[0])

    best = max(splits, key=merit, default=",")
    if " " in start and _spaces_split_better(_Sample.of(file, ALIGNED), splits.get(best, [])):
        return " "
    return best


def _spaces_split_better(sample: _Sample, rival: Sequence[Row]) -> bool:
    """Spaces also stand inside cells, so they must set numbers apart, and clearly beat a rival."""
    rows = sample.usual_rows()
    holding = sum(any(map(is_number, row)) and not is_number(" ".join(row)) for row in rows)
    if not holding or 2 * len(rows) < sum(map(any, sample.rows)):
        return False
    if 2 * len(rival) < len(rows):
        return True
    marked = [cell for row in rows for cell in row if not {*cell}.isdisjoint("\t;|,")]
    if len(rows[0]) >= len(rival[0]) and marked and all(map(is_number, marked)):
        return True  # The rival is a decimal comma.
    header = next(row for row in sample.rows if len(row) >= len(rows[0]) - 1)
    lacks_names = count_numbers(rival[0]) or len(rival) < len(rows)
    return bool(lacks_names) and not count_numbers(header) and not set("".join(header)) & {*"\t;|,"}


def _has_single_spaces(rows: Sequence[Row]) -> bool:
    """Whether each space separates, so that two in a row have an empty cell between them."""
    filled = [row for row in rows if any(row)]
    return bool(filled) and all(filled[0][1:]) and len(set(map(len, filled))) == 1


def _has_row_names(sample: _Sample) -> bool:
    """R's write.table starts each row with its name, quoted or a number, and gives it no header.

    A cell with a separator in it, such as a date and its time, also makes a row one field longer.
    """
    header, *below = sample.rows
    rows = [row for row in below if any(row)]
    quoted = sample.records["text"][1:2].str.starts_with('"').all()
    return (
        sum(len(row) == len(header) + 1 for row in rows) > 0.9 * len(rows)
        and len({row[0] for row in rows}) == len(rows)
        and any(row[-1] for row in rows)
        and (quoted or (rows[0][0].isdigit() and not any(map(_TIME_OF_DAY.match, rows[0]))))
    )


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
