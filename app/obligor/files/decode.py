"""The text of a file, which is UTF-8 unless its byte-order mark or the user says otherwise."""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import webencodings

from obligor.errors import DataError
from obligor.files.unpack import Content

MAX_LINE = 4 * 2**20


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str | None

    def lines(self, size: int) -> Iterator[tuple[str, float]]:
        """Whole lines, about `size` bytes at a time, with the share of the file that is read."""
        content, rest = Content(self.path, min(size, MAX_LINE)), ""
        for piece in self._decoded(content):
            text = rest + piece
            end = text.rfind("\n") + 1 or text.rstrip("\r").rfind("\r") + 1
            rest = text[end:]
            if len(rest) >= MAX_LINE:
                limit = MAX_LINE // 2**20
                raise DataError(f"{self.path.name} has a line of over {limit} MB: not a table.")
            if end:
                yield text[:end], content.done
        if rest:
            yield rest, 1.0

    def _decoded(self, content: Content) -> Iterator[str]:
        try:
            if self.encoding:
                yield from codecs.iterdecode(content, self.encoding)
            else:
                yield from webencodings.iter_decode(content, "utf-8", errors="strict")[0]
        except UnicodeError as error:
            raise wrong_encoding(self.path, self.encoding) from error


def wrong_encoding(path: Path, encoding: str | None) -> DataError:
    return DataError(
        f"{path.name} is not text in {encoding or 'UTF-8'} throughout. Pass its encoding with "
        "--encoding, such as cp1252 for Windows in western Europe or cp1250 in central Europe, or "
        "save it as CSV in UTF-8."
    )
