"""Plots and tables as plain data. A family describes its own, and `validation` draws them.

Every text is plain text. A label names its unit, as in "Loss (nats per loan)".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from obligor.arrays import Floats

Numbers = Sequence[float] | Floats
Scale = Literal["linear", "log", "percent"]
"""On a percent scale the numbers are shares, so that 0.2 is drawn as 20%."""
Style = Literal["line", "points", "joined", "guide"]
"""`joined` is points on a line; a `guide` is a grey line to compare with."""


@dataclass(frozen=True)
class Series:
    label: str
    """Empty for a series that needs no line in the legend."""
    x: Numbers
    y: Numbers
    band: tuple[Numbers, Numbers] | None = None
    """The lower and upper ends of an interval around `y`."""
    style: Style = "line"


@dataclass(frozen=True, kw_only=True)
class Titled:
    title: str
    caption: str = ""
    """How to read it, in a sentence or two."""


@dataclass(frozen=True, kw_only=True)
class Lines(Titled):
    x_label: str
    y_label: str
    series: Sequence[Series]
    x_scale: Scale = "linear"
    y_scale: Scale = "linear"
    x_names: Sequence[str] = ()
    """Names for the places 0, 1, 2, ... where x is no quantity."""
    marks: Sequence[tuple[str, float]] = ()
    """Upright lines, each with its label and its x."""
    y_covers: Sequence[float] = ()
    """Values that the y axis must reach, so that a small movement looks small."""


@dataclass(frozen=True, kw_only=True)
class Bars(Titled):
    """One bar for each name, from the top down."""

    label: str
    names: Sequence[str]
    values: Numbers
    scale: Scale = "linear"
    band: tuple[Numbers, Numbers] | None = None
    as_points: bool = False
    """For values whose zero is far away, or means nothing."""
    covers: Sequence[float] = ()
    """Values that the axis must reach."""


@dataclass(frozen=True, kw_only=True)
class Contour(Titled):
    x_label: str
    y_label: str
    z_label: str
    x: Numbers
    y: Numbers
    z: Floats
    """[y, x]"""
    z_scale: Scale = "linear"


@dataclass(frozen=True, kw_only=True)
class Table(Titled):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    """Numbers are already written out."""


Plot = Lines | Bars | Contour
Exhibit = Plot | Table


def p_value_text(value: float) -> str:
    return "< 0.0001" if value < 0.0001 else f"{value:.4f}"
