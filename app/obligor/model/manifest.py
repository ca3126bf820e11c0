"""The JSON half of an artifact."""

from datetime import datetime

from pydantic import Field, JsonValue

from obligor.documents import Document
from obligor.families.calibration import Calibration
from obligor.features.characteristic import Characteristic, Dropped
from obligor.metrics.performance import Performance
from obligor.model.reference import Reference, ScoredLoans
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import Cell
from obligor.strategy.decision import Decision
from obligor.strategy.policy import Policy

FORMAT_VERSION = 1


class Content(Document):
    """What decides a model's answers. With the arrays' checksums, it makes the `model_id`."""

    family: str
    options: dict[str, JsonValue]
    recipe: Recipe
    characteristics: tuple[Characteristic, ...]
    dropped: tuple[Dropped, ...]
    details: dict[str, JsonValue]
    calibration: Calibration
    policy: Policy


class Origin(Document):
    """Where the training loans came from. Outside the service there is no design set."""

    portfolio: str | None
    design_set_id: str | None
    design_set_revision: int | None


class Lineage(Origin):
    trained_at: datetime
    rows: int
    bads: int
    """`rows` and `bads` are those that this fit saw."""
    seed: int
    holdout: float
    refitted: bool
    optimism_factor: float | None
    """The out-of-fold slope by which its log-odds were shrunk, where the sample was small."""
    revised_from: str | None
    versions: dict[str, str]


class Metrics(Document):
    holdout: Performance | None
    development: Performance


class Provenance(Document):
    lineage: Lineage
    metrics: Metrics
    reference: Reference
    held_out: ScoredLoans | None = None
    notes: tuple[str, ...]
    evidence: dict[str, JsonValue] | None = None
    """Totals for the model's report. Only `validation` reads them, so they cannot stop a load."""


class Probe(Document):
    """A made-up applicant, and the answer that a loaded model must give again."""

    applicant: dict[str, Cell]
    pd: float
    score: int
    decision: Decision


class Manifest(Content, Provenance):
    format_version: int
    model_id: str
    checksums: dict[str, str]
    probes: tuple[Probe, ...] = Field(min_length=1)
