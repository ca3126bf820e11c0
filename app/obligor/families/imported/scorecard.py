"""Another tool's scorecard, with its points as they were.

    total = base + Σ points of the applicant's bins
    score = multiplier × total, rounded

The multiplier is 1, unless more points mean more risk or the card's scale is too small or too large
for whole scores. As in our own scorecard, the PD is read back from the score.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, Self

import numpy as np
from pydantic import JsonValue

from obligor.arrays import Floats
from obligor.documents import Document
from obligor.families.additive import row_sums
from obligor.families.base import Family
from obligor.families.baseline import Baseline
from obligor.families.exhibits import Exhibit, Table
from obligor.families.imported.untrainable import Options, fit
from obligor.families.predictor import Explanation, Link, Predictor, State
from obligor.features.encoder import Encoder, Rows
from obligor.recipe.sections import Scale
from obligor.recipe.values import number_text

Rounding = Literal["nearest", "down"]
DIGITS = 9
"""A total is rounded to these decimals, so that 0.7 + 0.1 + 0.2 is not just under 1."""


class Details(Document):
    base: float
    per_bin: dict[str, tuple[float, ...]]
    without_points: tuple[int, ...]
    """The slots that the card does not cover, whose points are the recipe's fallback."""
    multiplier: float
    rounding: Rounding
    scale: Scale


def totals_of(rows: Rows, base: float, points: Floats) -> Floats:
    return (base + row_sums(points[rows.slots])).round(DIGITS)


def scores_of(totals: Floats, multiplier: float, rounding: Rounding) -> Floats:
    exact = (multiplier * totals).round(DIGITS)
    return np.floor(exact) if rounding == "down" else np.rint(exact)


class ImportedScorecard(Predictor):
    by_bin = True

    def __init__(self, encoder: Encoder, details: Details) -> None:
        self.encoder, self.details = encoder, details
        self._own: Floats = np.concatenate([details.per_bin[name] for name in encoder.names])
        self._scaled = self._own * details.multiplier
        if not np.any(np.append(self._scaled, details.base * details.multiplier) % 1):
            self.points = self._scaled.astype(np.int64)
        self.needs_no_fallback = frozenset(range(len(encoder.bins))) - {*details.without_points}
        self._lines: list[dict[str, JsonValue]] = [
            {"characteristic": encoder.names[j], "bin": b.label, "woe": b.woe, "points": _plain(p)}
            for j, b, p in zip(encoder.owner, encoder.bins, self._own.tolist(), strict=True)
        ]

    @property
    def card_points(self) -> Floats:
        return self._own

    def with_points(self, encoder: Encoder, points: Mapping[str, Sequence[float]]) -> Self:
        per_bin = self.details.per_bin | {name: tuple(map(float, p)) for name, p in points.items()}
        return type(self)(encoder, self.details.model_copy(update={"per_bin": per_bin}))

    @property
    def points_direction(self) -> int:
        return 1 if self.details.multiplier > 0 else -1

    def recalibrated(self, link: Link, scale: Scale, cutoff: int) -> tuple[Self, Scale]:
        """The card keeps its own scores, which stand for other odds."""
        odds = scale.odds**link.slope / float(np.exp(link.intercept))
        new = Scale(score=scale.score, odds=odds, pdo=scale.pdo / link.slope)
        return type(self)(self.encoder, self.details.model_copy(update={"scale": new})), new

    def risk(self, rows: Rows) -> Floats:
        card = self.details
        scores = scores_of(totals_of(rows, card.base, self._own), card.multiplier, card.rounding)
        return (card.scale.offset - scores) / card.scale.factor

    def shortfalls(self, rows: Rows, baseline: Baseline, link: Link) -> Floats:
        behind = baseline.mean(self._scaled) - self._scaled[rows.slots]
        return behind / self.details.scale.factor * link.slope

    def explain(self, row: Rows) -> Explanation:
        return {
            "base_points": _plain(self.details.base),
            "points": [self._lines[slot].copy() for slot in row.slots[0].tolist()],
            "total_points": _plain(float(totals_of(row, self.details.base, self._own)[0])),
            "multiplier": _plain(self.details.multiplier),
        }

    def summary(self) -> list[str]:
        return [f"base points: {number_text(self.details.base)}", self.score_in_words()]

    def score_in_words(self) -> str:
        card = self.details
        times = f" times {number_text(card.multiplier)}" * (card.multiplier != 1)
        how = ", rounded down" if card.rounding == "down" else ", rounded to the nearest point"
        return f"The score is the card's total{times}{how * (self.points is None)}."

    def exhibits(self, baseline: Baseline, link: Link) -> Iterator[Exhibit]:
        if self.points is not None and self.details.multiplier == 1:
            return  # The report's own table of points is this one.
        lines = [
            (str(line["characteristic"]), str(line["bin"]), f"{points:.10g}", f"{own.rows:,}")
            for line, points, own in zip(self._lines, self._own, self.encoder.bins, strict=True)
        ]
        yield Table(
            title="The card's own points",
            caption=self.score_in_words(),
            header=("Characteristic", "Bin", "Points", "Loans in the sample"),
            rows=[("Base points", "", f"{self.details.base:.10g}", ""), *lines],
        )

    def state(self) -> State:
        return State(self.details.model_dump(mode="json"), {})


def _plain(points: float) -> float:
    return int(points) if points.is_integer() else points


def load(encoder: Encoder, state: State) -> ImportedScorecard:
    return ImportedScorecard(encoder, Details.model_validate(state.details))


FAMILY = Family(Options, fit, load, gives_log_odds=True, instant=True, retrained_as="scorecard")
