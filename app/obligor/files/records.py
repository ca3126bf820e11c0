"""Delimited text as rows of cells, which polars parses.

polars does not report a row of the wrong width, and one stray quotation mark makes it refuse the
whole text. So the records are counted, and their quoting made standard, before it sees them.
"""

import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import polars as pl

from obligor.files.cells import nulls, trimmed
from obligor.files.decode import MAX_LINE, TextFile
from obligor.files.formulas import restored
from obligor.files.names import BLANKS
from obligor.files.source import FAULT, ROW, Block, numbered

ALIGNED = "  "
"""As a separator, any run of spaces."""

_SHORT_CHUNK = 400
"""polars cuts a wide block into chunks of fewer rows, and gives each column of each 8 KB."""
_OPEN_QUOTE = "a quotation mark opens a field and is never closed"
_QUOTED = '(?:[^"]|"")*'


class _Lines(NamedTuple):
    """Records with standard quoting, in UTF-8, and their outline as `signs.py` describes it."""

    data: bytes
    outline: str

    @staticmethod
    def of(text: str) -> "_Lines":
        data = text.encode()
        return _Lines(data, data.translate(None, b"0123456789").decode())

    @staticmethod
    def joining(records: pl.DataFrame) -> "_Lines":
        return _Lines.of(pl.concat([records["text"], pl.Series([""])]).str.join("\n").item())


class Dialect:
    """How the records of a text with this separator are written."""

    def __init__(self, separator: str) -> None:
        self.mark, self.aligned = separator[0], separator == ALIGNED
        mark = rf"\x{ord(self.mark):02x}"
        pad = "\ufeff" if self.mark == " " else " \ufeff"
        standard = rf'(?:"{_QUOTED}"|[^"{mark}]*)'
        # People also write `5" disk` and `"Big" Bob`, and put spaces around quotes.
        loose = (
            rf'[{pad}]*(?:"{_QUOTED}"[{pad}]*|"(?:[^"\r\n]|"")*"[^"{mark}\r\n]*'
            rf'|[^"{pad}{mark}\r\n][^{mark}\r\n]*)?'
        )
        self._standard = rf"^{standard}(?:{mark}{standard})*\r?$"
        self._closed = f"(?:{loose}{mark})*{loose}"
        self._open = rf'(?:{loose}{mark})*[{pad}]*"{_QUOTED}\z'
        self._field = re.compile(rf'[{pad}]*(?:"({_QUOTED})")?([^{mark}]*){mark}')
        self._inside_fields = bytes({*range(256)} - {*f"{self.mark}\r\n".encode()})

    def records(self, file: TextFile, size: int) -> Iterator[pl.DataFrame]:
        """In blocks, each record's `text`, number of `fields`, ROW and FAULT."""
        first, rest = 1, ""
        for text, _ in chain(file.lines(size), [("", 1.0)]):
            found, rest = self._split(rest, text, first)
            yield found
            first += found.height

    def blocks(
        self, file: TextFile, size: int, width: int, above: int
    ) -> Iterator[tuple[Block, str]]:
        """The cells of the records below the first `above`, and the outline of their text.

        A record of another `width` has a fault, or is dropped if it is blank.
        """
        first, rest = 1, ""
        for text, done in chain(file.lines(size), [("", 1.0)]):
            if first > above and not rest and (lines := self._if_regular(text, width)):
                frame = numbered(self._parsed(lines, width), first=first)
                first += frame.height
            else:
                found, rest = self._split(rest, text, first)
                data = self._judged(found.slice(max(above + 1 - first, 0)), width)
                lines = _Lines.joining(data)
                frame = self._parsed(lines, width).hstack([data[ROW], data[FAULT]])
                first += found.height
            yield Block(frame, done), lines.outline

    def cells(self, records: pl.DataFrame, width: int) -> pl.DataFrame:
        """The records' fields, cut or padded to `width`."""
        return self._parsed(_Lines.joining(records), width)

    def _if_regular(self, text: str, width: int) -> _Lines | None:
        """The lines as they stand, if each has `width` fields and no quotes."""
        if self.aligned or '"' in text or not text.endswith("\n"):
            return None
        lines, end = _Lines.of(text), "\r\n" if "\r" in text else "\n"
        marks = lines.outline.encode().translate(None, self._inside_fields)
        of_one = (self.mark * (width - 1) + end).encode()
        count = len(marks) // len(of_one)
        is_regular = marks == of_one * count and (end == "\n" or text.count(end) == count)
        return lines if is_regular else None

    def _parsed(self, lines: _Lines, width: int) -> pl.DataFrame:
        # A header of our own keeps polars from taking the first bytes for a compression's mark.
        header = f"{self.mark.join(map(str, range(width)))}\n".encode()
        cells = pl.read_csv(
            header + lines.data, separator=self.mark, infer_schema=False, truncate_ragged_lines=True
        )
        if cells.height < _SHORT_CHUNK * (cells.n_chunks() - 1):
            cells = cells.rechunk().select(pl.all() + "")  # The sum packs the text anew.
        outline = lines.outline
        if "'" in outline or ('"' in outline and '="' in outline):
            cells = cells.select(restored(pl.all()))
        if any(character in outline for character in {*BLANKS, '"'} - {self.mark, "\r", "\n"}):
            cells = cells.select(trimmed(pl.all()))
        return cells

    def _judged(self, records: pl.DataFrame, width: int) -> pl.DataFrame:
        if (records["fields"] == width).all():
            return records
        fields, fits = pl.col("fields"), pl.col("fields") == width
        noun = pl.when(fields == 1).then(pl.lit("field")).otherwise(pl.lit("fields"))
        fault = pl.format(f"the row has {{}} {{}}, but the table has {width}", fields, noun)
        kept = records.filter(
            fits | (pl.col("text").str.strip_chars(f'{BLANKS}{self.mark}"') != "")
        )
        return kept.with_columns(pl.col(FAULT).fill_null(pl.when(~fits).then(fault)))

    def _split(self, begun: str, more: str, first: int) -> tuple[pl.DataFrame, str]:
        """The records from row `first`, and the text of a last one that may go on in further lines.

        `begun` is that text from the block before.
        """
        text, may_go_on = begun + more, bool(more) and len(begun) < MAX_LINE
        lines = pl.Series([text.removesuffix("\n")]).str.split("\n").explode().head(len(text))
        faults, rest = nulls(lines, pl.String()), ""
        lone_returns = "\r" in text and text.count("\r") > text.count("\r\n")
        if lone_returns or ('"' in text and not lines.str.contains(self._standard).all()):
            # A record with broken quoting ends with its first line, and so swallows no other row.
            end = r"(?:\r*\n|\r|\z)"
            forms = [self._closed + end, *[self._open] * may_go_on, rf"[^\r\n]*{end}"]
            lines = pl.Series([text]).str.extract_all("|".join(forms)).explode()
            if may_go_on:
                lines, rest = lines[:-1], lines[-1]
            lines, faults = self._standardised(lines.str.strip_chars_end("\r\n"))
        if self.aligned:
            lines = lines.str.strip_chars(" \r").str.replace_all('("[^"]*")|( ) +', "${1}${2}")
        bare = lines.str.replace_all('"[^"]*"', "") if '"' in text else lines
        fields = bare.str.count_matches(self.mark, literal=True) + 1
        rows = pl.int_range(first, first + len(lines), dtype=pl.Int64, eager=True)
        return pl.DataFrame({"text": lines, "fields": fields, FAULT: faults, ROW: rows}), rest

    def _standardised(self, records: pl.Series) -> tuple[pl.Series, pl.Series]:
        """The records with standard quoting, and the fault of each that cannot have it."""
        broken = (~records.str.contains(f"^{self._closed}$")).arg_true()
        records.scatter(broken, records.gather(broken).str.replace_all('"', ""))
        loose = (~records.str.contains(self._standard)).arg_true()
        mended = [self._field.sub(self._quote, each + self.mark)[:-1] for each in records[loose]]
        faults = nulls(records, pl.String()).scatter(broken, _OPEN_QUOTE)
        return records.scatter(loose, pl.Series(mended, dtype=pl.String)), faults

    def _quote(self, field: re.Match[str]) -> str:
        text = (field[1] or "") + field[2].replace('"', '""')
        return f'"{text}"{self.mark}' if text or field[1] is not None else self.mark
