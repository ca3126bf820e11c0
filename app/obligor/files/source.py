"""What every format's reader hands over: headers, and rows in blocks."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import polars as pl

from obligor.files.cells import MIXED, as_text, is_filled, mixed, written

ROW = "row"
FAULT = "fault"


class Frame(Protocol):
    """What a block's frame and the packed frame of a whole file can both do."""

    @property
    def columns(self) -> Collection[str]: ...
    def __contains__(self, name: str, /) -> bool: ...
    def __getitem__(self, name: str, /) -> pl.Series: ...
    def filter(self, kept: pl.Series, /) -> "Frame": ...


@dataclass(frozen=True)
class Block:
    """Consecutive rows, and the share of the file that has been read with them.

    The columns of cells are named by position ("0", "1", ...). ROW holds each row's number as the
    user sees it, and FAULT why the row is malformed, or null.
    """

    frame: pl.DataFrame
    done: float


@dataclass(frozen=True)
class Variable:
    """What a SAS, Stata or SPSS file says about a column."""

    label: str = ""
    value_labels: Mapping[float, str] = field(default_factory=dict)
    missing_codes: tuple[float, ...] = ()


@dataclass(frozen=True)
class Source:
    """An opened table. Each call of `blocks` reads it afresh and yields at least one block.

    `headers`, `notes` and `variables` are complete only once the blocks have been read to the end.
    `usual_decimal` is the decimal mark that the format suggests, if any.
    """

    name: str
    headers: list[str]
    blocks: Callable[[], Iterator[Block]]
    usual_decimal: str | None
    notes: list[str] = field(default_factory=list)
    remedy: str = "Correct the row."
    """For a malformed one."""
    variables: Mapping[str, Variable] = field(default_factory=dict)
    """By position."""
    has_margins: bool = False
    """Whether people lay it out, so that an empty row may be there only for the eye."""
    absent: set[str] = field(default_factory=set)
    """The patterns of `signs.py` that are known to be in none of the blocks read so far."""


def positions(frame: Frame) -> list[str]:
    """The columns of a block that hold cells."""
    return [name for name in frame.columns if name not in (ROW, FAULT)]


def texts(frame: pl.DataFrame) -> list[tuple[str, ...]]:
    """The cells of a few rows as text, with "" for an empty one."""
    return pl.DataFrame([as_text(frame[at]).fill_null("") for at in positions(frame)]).rows()


def stacked(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Blocks' frames as one. A column of numbers is MIXED throughout if it is in any."""
    wide = {name for frame in frames for name, dtype in frame.schema.items() if dtype == MIXED}
    alike = [
        frame.with_columns(
            mixed(written(frame[name]), frame[name])
            for name in wide
            if name in frame and frame[name].dtype != MIXED
        )
        for frame in frames
    ]
    return pl.concat(alike if wide else frames, how="diagonal")


def filled_rows(frame: Frame) -> pl.Series:
    filled = frame[FAULT].is_not_null()
    for position in positions(frame):
        filled |= is_filled(frame[position])
        if filled.all():
            break
    return filled


def numbered(cells: pl.DataFrame, *, first: int) -> pl.DataFrame:
    """Well-formed rows as a block's frame."""
    by_position = cells.rename({name: str(n) for n, name in enumerate(cells.columns)})
    return by_position.with_columns(
        pl.int_range(first, first + cells.height, dtype=pl.Int64).alias(ROW),
        pl.repeat(None, cells.height, dtype=pl.String).alias(FAULT),
    )
