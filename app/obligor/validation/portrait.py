"""What a report shows of one fit, as plain data."""

from dataclasses import dataclass

from obligor.families.baseline import Baseline
from obligor.families.exhibits import Exhibit
from obligor.metrics.performance import Performance
from obligor.model.manifest import Content, Lineage
from obligor.model.model import Model


@dataclass(frozen=True)
class Card:
    base_points: int
    points: dict[str, list[int]]
    """Per characteristic and bin."""


@dataclass(frozen=True)
class Portrait:
    fit: str
    """Which fit this is."""
    model_id: str
    content: Content
    lineage: Lineage
    development: Performance
    notes: tuple[str, ...]
    summary: list[str]
    exhibits: list[Exhibit]
    card: Card | None

    @classmethod
    def of(cls, model: Model, fit: str) -> "Portrait":
        everyone = Baseline(model.encoder, model.profile.shares(None))
        return cls(
            fit,
            model.model_id,
            model.content,
            model.lineage,
            model.metrics.development,
            model.provenance.notes,
            model.predictor.summary(),
            model.predictor.exhibits(everyone, model.content.calibration),
            _card(model, everyone),
        )


def _card(model: Model, everyone: Baseline) -> Card | None:
    encoder, points = model.encoder, model.predictor.points
    if points is None:
        return None
    (someone,) = model.answers(everyone.typical, explain=False)
    return Card(
        someone.score - int(points[everyone.typical.slots].sum()),
        {name: points[encoder.slots_of(j)].tolist() for j, name in enumerate(encoder.names)},
    )
