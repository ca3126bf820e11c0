"""The text of a file, which is UTF-8 unless its byte-order mark or the user says otherwise."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from obligor.errors import DataError
from obligor.files.names import BLANKS
from obligor.files.unpack import measure_gzip, open_content

MAX_LINE = 4 * 2**20

_UTF16_MARKS = codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE
_CONTROL = re.compile("[\x02-\x08\x0e-\x19\x1c-\x1e]")


@dataclass(frozen=True)
class Lines:
    """Open text, with its line ends as they are. `done` gives the share that has been read."""

    name: str
    stream: io.TextIOWrapper
    done: Callable[[], float]

    def line(self) -> str:
        line = self.stream.readline(MAX_LINE)
        if len(line) == MAX_LINE:
            raise DataError(f"{self.name} has a line of over {MAX_LINE // 2**20} MB: not a table.")
        return line

    def whole_lines(self, characters: int) -> str:
        return self.stream.read(characters) + self.line()


@dataclass(frozen=True)
class TextFile:
    """`start` is the beginning of the text."""

    path: Path
    encoding: str
    start: str

    @contextmanager
    def open(self) -> Iterator[Lines]:
        encoding = "utf-8-sig" if codecs.lookup(self.encoding).name == "utf-8" else self.encoding
        with (
            open_content(self.path) as content,
            io.TextIOWrapper(content.stream, encoding, newline="") as stream,
        ):
            try:
                yield Lines(self.path.name, stream, content.done)
            except UnicodeError as error:
                raise _wrong_encoding(self.path, self.encoding) from error


def text_file(path: Path, encoding: str | None) -> TextFile:
    with open_content(path) as content:
        head = content.stream.read(2**16)
    encoding = encoding or ("utf-16" if head.startswith(_UTF16_MARKS) else "utf-8")
    try:
        start = head.decode(encoding, errors="replace").lstrip("\ufeff")
    except UnicodeError as error:
        raise _wrong_encoding(path, encoding) from error
    if len(_CONTROL.findall(start)) > len(start) / 50 or "\0" in start[:2]:
        raise DataError(
            f"{path.name} is not text, xlsx or Parquet. Export it as CSV, or pass --encoding."
        )
    if len(head) < 2**16 and not start.strip(BLANKS):
        raise DataError(f"{path.name} is empty.")
    measure_gzip(path)
    return TextFile(path, encoding, start)


def _wrong_encoding(path: Path, encoding: str) -> DataError:
    return DataError(
        f"{path.name} is not {encoding} text throughout. Pass its encoding with --encoding, such "
        "as cp1252 for Excel in western Europe, or save it as UTF-8."
    )
