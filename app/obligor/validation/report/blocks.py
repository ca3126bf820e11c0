"""The blocks that a report is made of, beside plots and tables. Their text is never markup."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self

from obligor.families.exhibits import Exhibit, Table
from obligor.metrics.uncertainty import Interval

Tone = Literal["fine", "watch", "concern", "muted", "strong"]


class Cell(str):
    """A table's text, with a tone, or with a bar beside it that runs from −1 to 1."""

    tone: Tone | None
    bar: float | None

    def __new__(cls, text: str, tone: Tone | None = None, *, bar: float | None = None) -> Self:
        cell = super().__new__(cls, text)
        cell.tone, cell.bar = tone, bar
        return cell


@dataclass(frozen=True)
class Text:
    text: str
    style: Literal["plain", "lead", "scope", "heading", "alert", "caption"] = "plain"
    """A `scope` says which fit and which loans the figures below it describe."""


@dataclass(frozen=True)
class Bullets:
    title: str
    items: Sequence[str]


@dataclass(frozen=True)
class Tiles:
    tiles: Sequence[tuple[str, str, str]]
    """Each has a label, a figure and a remark."""


@dataclass(frozen=True)
class Facts:
    title: str
    facts: Mapping[str, object]
    """One that is empty or None is left out."""


@dataclass(frozen=True)
class Gallery:
    """Small tables, side by side."""

    tables: Sequence[Table]


Block = Exhibit | Text | Bullets | Tiles | Facts | Gallery


def as_band(intervals: Sequence[Interval]) -> tuple[list[float], list[float]]:
    return [low for low, _ in intervals], [high for _, high in intervals]
