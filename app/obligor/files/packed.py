"""Holding all the rows of a file, and those of a wide one in little memory.

polars gives each cell of text 16 bytes beside its characters, and each piece of a column a buffer
with room to spare, so a wide file would take nearly three times its size.
"""

import binascii
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

import polars as pl

from obligor.files.source import FAULT, ROW, Frame, stacked

WIDE = 200
"""From this many columns on, text is packed."""
ROWS_AT_ONCE = 2_000
"""A wide file's blocks have fewer rows than this, and each would slow all work on its columns."""
_BETWEEN = "\x1f"
_IN_NUMBERS, _HEX = f"0123456789.-+eE{_BETWEEN}".encode(), b"0123456789abcdef"
_OTHERS = bytes({*range(256)} - {*_IN_NUMBERS})
_TO_HEX = bytes.maketrans(_IN_NUMBERS + _OTHERS, _HEX.ljust(256, b"?"))
_FROM_HEX = bytes.maketrans(_HEX, _IN_NUMBERS)


class _Text(NamedTuple):
    """Cells end to end. Plain numbers have only 16 different characters, so two fit in a byte."""

    data: bytes
    is_halved: bool = False
    padding: int = 0

    @staticmethod
    def of(text: str) -> "_Text":
        data = text.encode()
        if b"?" in (digits := data.translate(_TO_HEX)):
            return _Text(data)
        padding = len(digits) % 2
        return _Text(binascii.unhexlify(b"0" * padding + digits), True, padding)

    def unpacked(self) -> str:
        if not self.is_halved:
            return self.data.decode()
        return binascii.hexlify(self.data).translate(_FROM_HEX).decode()[self.padding :]


class _Part(NamedTuple):
    """Consecutive rows. A column is in `frame`, or else in `texts`."""

    frame: pl.DataFrame
    texts: dict[str, _Text]

    @staticmethod
    def of(frames: Sequence[pl.DataFrame]) -> "_Part":
        frame = stacked(frames)
        written = pl.col(pl.String).exclude(FAULT)
        texts = {
            joined.name: _Text.of(text)
            for joined in frame.select(written.fill_null("").str.join(_BETWEEN))
            if (text := joined.item()).count(_BETWEEN) < frame.height  # Otherwise a cell holds one.
        }
        return _Part(frame.drop(texts).rechunk(), texts)


class PackedFrame:
    """Blocks' frames as one, whose columns of text are unpacked one at a time."""

    def __init__(self, parts: Sequence[_Part], kept: pl.Series | None = None) -> None:
        self._parts, self._kept = parts, kept
        self._last: pl.Series | None = None
        self.columns = dict.fromkeys(
            n for part in parts for n in (*part.texts, *part.frame.columns)
        )

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> pl.Series:
        if (cells := self._last) is None or cells.name != name:
            cells = self._unpacked(name)
            self._last = cells = cells if self._kept is None else cells.filter(self._kept)
        return cells

    def filter(self, kept: pl.Series) -> "PackedFrame":
        return PackedFrame(self._parts, kept)

    def _unpacked(self, name: str) -> pl.Series:
        frames = []
        for is_packed, parts in groupby(self._parts, lambda part: name in part.texts):
            if is_packed:
                texts = pl.Series(name, [part.texts[name].unpacked() for part in parts])
                cells = texts.str.split(_BETWEEN).explode()
                frames.append(cells.set(cells == "", None).to_frame())
            else:  # A block may lack the column, and ROW then gives its height.
                frames += [
                    pl.DataFrame([part.frame[each] for each in {ROW, name} if each in part.frame])
                    for part in parts
                ]
        return stacked(frames)[name].rechunk()


def gathered(frames: Iterable[pl.DataFrame]) -> Frame:
    """One or more blocks' frames as one."""
    parts, held = list[_Part](), list[pl.DataFrame]()
    for frame in frames:
        if frame.width >= WIDE and len(held) > 1 and sum(map(len, held)) >= ROWS_AT_ONCE:
            parts.append(_Part.of(held))
            held.clear()
        held.append(frame)
    if parts:
        return PackedFrame([*parts, _Part.of(held)])
    whole = stacked(held)
    return whole.rechunk() if whole.height < ROWS_AT_ONCE * len(held) else whole
