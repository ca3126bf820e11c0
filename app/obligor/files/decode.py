"""The text of a file, in whatever encoding it was saved."""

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

_CHUNK = 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile("[\x02-\x08\x0e-\x19\x1c-\x1e]")
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}")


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
    notes: tuple[str, ...]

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
    declared = encoding or _marked_encoding(head)
    try:
        start = head.decode(declared or "utf-8", errors="replace").lstrip("\ufeff")
    except UnicodeError as error:
        raise _wrong_encoding(path, declared or "utf-8") from error
    if len(_CONTROL.findall(start)) > len(start) / 50 or start.startswith("\0"):
        raise DataError(
            f"{path.name} is not text, xlsx or Parquet. Export it as CSV, or pass --encoding."
        )
    if len(head) < 2**16 and not start.strip(BLANKS):
        raise DataError(f"{path.name} is empty.")
    if declared:  # Otherwise the next step reads it all.
        measure_gzip(path)
    if declared or _is_utf8(path):
        return TextFile(path, declared or "utf-8", start, ())
    note = "Read as Windows-1252, since it is not UTF-8. If letters look wrong, pass --encoding."
    return TextFile(path, "cp1252", start, (note,))


def _marked_encoding(head: bytes) -> str | None:
    """By the byte-order mark, or by the zero bytes that Latin letters have in UTF-16."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(path: Path) -> bool:
    """Reads the whole file, since its one accent may be on the last line. False means cp1252."""
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    valid = invalid = 0
    western = True
    with open_content(path) as content:
        while chunk := content.stream.read(_CHUNK):
            text = decoder.decode(chunk)
            if not text.isascii():
                decoded = len(text.encode(errors="ignore").decode())
                invalid += len(text) - decoded
                valid += decoded - len(text.encode("ascii", errors="ignore"))
                western = western and not _NOT_WESTERN.search(chunk)
    invalid += len(decoder.decode(b"", final=True))
    if invalid and (valid >= invalid or not western):
        raise _wrong_encoding(path, "UTF-8 or Windows-1252")
    return not invalid


def _wrong_encoding(path: Path, encoding: str) -> DataError:
    return DataError(
        f"{path.name} is not {encoding} text throughout. Pass its encoding with --encoding, such "
        "as cp1250, or save it as UTF-8."
    )
