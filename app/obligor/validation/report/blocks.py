"""What a report is made of, beside plots and tables. Every text is plain text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Self

from obligor.families.exhibits import Exhibit, Table
from obligor.metrics.uncertainty import Interval
from obligor.validation.age import AgeCheck
from obligor.validation.evidence import Evidence
from obligor.validation.portrait import Portrait
from obligor.validation.quality import Quality
from obligor.validation.results import Results, Standing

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
    facts: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Gallery:
    """Small tables, side by side."""

    tables: Sequence[Table]


Block = Exhibit | Text | Bullets | Tiles | Facts | Gallery


@dataclass(frozen=True)
class Dossier:
    """All that a report is written from."""

    title: str
    source: str
    data: Quality | None
    results: Results | None
    """None if nothing was measured out of sample."""
    portraits: dict[str, Portrait]
    """By model, the leader first."""
    notes: Sequence[str]
    shipped: bool
    """It is the report of a trained model, whose own fit may not be the one measured."""
    age: AgeCheck | None = None
    """Of that own fit."""
    facts: Mapping[str, str] = field(default_factory=dict)
    """For the lineage."""

    @property
    def leader(self) -> str:
        return next(iter(self.portraits))

    @property
    def has_several_fits(self) -> bool:
        return self.results is not None and len(self.results.folds) > 1

    def measured(self, name: str) -> tuple[Results, Standing, Evidence] | None:
        if self.results is None:
            return None
        standing = self.results.of(name)
        return (self.results, standing, standing.evidence) if standing.evidence else None

    def shows_measured_fit(self, name: str) -> bool:
        """Whether the model's portrait is of the one fit and policy that its figures are of."""
        lineage = self.portraits[name].lineage
        changed = self.shipped and (lineage.refitted or lineage.revised_from is not None)
        return self.results is not None and len(self.results.folds) == 1 and not changed

    def own_fold(self, name: str) -> str:
        """For what is known of one fit among several."""
        return f"Only of {self.portraits[name].fit}. " * self.has_several_fits

    def scope(self, name: str) -> Text:
        """For what comes from a model's evidence."""
        assert self.results is not None
        results = self.results
        first = " Only the first repeat is shown here." * (results.repeats > 1)
        return Text(
            f"{name}: {results.of(name).fit}, measured on {results.measured_on}.{first}", "scope"
        )


def as_band(intervals: Sequence[Interval]) -> tuple[list[float], list[float]]:
    return [low for low, _ in intervals], [high for _, high in intervals]
