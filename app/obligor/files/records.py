"""Delimited text as rows of cells, which polars parses.

polars does not report a row of the wrong width, and one stray quotation mark makes it refuse the
whole text. So the records are counted, and their quoting made standard, before it sees them.
"""

import re
from collections.abc import Iterator
from itertools import chain

import polars as pl

from obligor.files.cells import nulls, trimmed
from obligor.files.decode import MAX_LINE, TextFile
from obligor.files.formulas import restored
from obligor.files.names import BLANKS
from obligor.files.source import FAULT, ROW

ALIGNED = "  "
"""As a separator, any run of spaces."""

_OPEN_QUOTE = "a quotation mark opens a field and is never closed"
_QUOTED = '(?:[^"]|"")*'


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

    def records(self, file: TextFile, size: int) -> Iterator[tuple[pl.DataFrame, float]]:
        """In blocks, each record's `text`, number of `fields`, ROW and FAULT."""
        first, rest = 1, ""
        for text, done in chain(file.lines(size), [("", 1.0)]):
            found, rest = self._split(rest + text, may_go_on=bool(text) and len(rest) < MAX_LINE)
            rows = pl.int_range(first, first + found.height, dtype=pl.Int64, eager=True)
            yield found.with_columns(rows.alias(ROW)), done
            first += found.height

    def cells(self, records: pl.DataFrame, width: int) -> pl.DataFrame:
        """The records' fields, cut or padded to `width`."""
        # A header of our own keeps polars from taking the first bytes for a compression's mark.
        header = self.mark.join(map(str, range(width)))
        lines = pl.concat([pl.Series([header]), records["text"], pl.Series([""])])
        text: str = lines.str.join("\n").item()
        cells = pl.read_csv(
            text.encode(), separator=self.mark, infer_schema=False, truncate_ragged_lines=True
        )
        if "'" in text or '="' in text:
            cells = cells.select(restored(pl.all()))
        if any(character in text for character in {*BLANKS, '"'} - {self.mark, "\r", "\n"}):
            cells = cells.select(trimmed(pl.all()))
        return cells

    def _split(self, text: str, *, may_go_on: bool) -> tuple[pl.DataFrame, str]:
        """The records, and the text of a last one that further lines may belong to."""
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
        return pl.DataFrame({"text": lines, "fields": fields, FAULT: faults}), rest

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
