"""What a report shows of one fit."""

from dataclasses import dataclass

from obligor.families.baseline import Baseline
from obligor.families.exhibits import Exhibit
from obligor.metrics.performance import Performance
from obligor.model.manifest import Content, Lineage
from obligor.model.model import Model


@dataclass(frozen=True)
class PointsTable:
    base_points: int
    points: dict[str, list[int]]
    """The points of each bin, by characteristic."""


@dataclass(frozen=True)
class FitSummary:
    """One fit's settings, plots and scorecard, without the arrays that scoring needs."""

    description: str
    model_id: str
    content: Content
    lineage: Lineage
    development: Performance
    notes: tuple[str, ...]
    summary: list[str]
    exhibits: list[Exhibit]
    card: PointsTable | None

    @classmethod
    def of(cls, model: Model, description: str) -> "FitSummary":
        baseline = Baseline(model.encoder, model.profile.shares(None))
        return cls(
            description,
            model.model_id,
            model.content,
            model.lineage,
            model.metrics.development,
            model.provenance.notes,
            model.predictor.summary(),
            model.predictor.exhibits(baseline, model.content.calibration),
            _card(model, baseline),
        )


def _card(model: Model, baseline: Baseline) -> PointsTable | None:
    encoder, points = model.encoder, model.predictor.points
    if points is None:
        return None
    (typical,) = model.answers(baseline.typical, explain=False)
    return PointsTable(
        typical.score - int(points[baseline.typical.slots].sum()),
        {name: points[encoder.slots_of(j)].tolist() for j, name in enumerate(encoder.names)},
    )
