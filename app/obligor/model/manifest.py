"""The schema of `manifest.json`, which holds everything in an artifact but the arrays."""

from dataclasses import dataclass
from datetime import date, datetime

from pydantic import Field, JsonValue

from obligor.documents import Document
from obligor.families.calibration import Calibration
from obligor.features.characteristic import Characteristic, Dropped
from obligor.metrics.performance import Performance
from obligor.model.reference import Reference, ScoredLoans
from obligor.model.reject_inference import RejectInference
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import Cell
from obligor.strategy.decision import Decision
from obligor.strategy.guard import GuardLimits
from obligor.strategy.policy import Policy

FORMAT_VERSION = 2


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
    guard: GuardLimits | None = None
    """None in artifact format 1."""
    adjustable: dict[str, tuple[float, ...] | tuple[str, ...]] = Field(
        default_factory=dict, exclude_if=lambda values: not values
    )
    """The values that an alternative may give each adjustable column."""
    inferred_share: float = Field(0.0, exclude_if=lambda share: not share)
    """The share of the training weight whose outcomes reject inference gave."""


@dataclass(frozen=True)
class StoredContent:
    """`Content` as an artifact holds it. The `model_id` is a hash of this very JSON."""

    format_version: int
    json: dict[str, JsonValue]


class Origin(Document):
    """Where the training loans came from. Outside the service there is no design set."""

    portfolio: str | None
    design_set_id: str | None
    design_set_revision: int | None
    since: date | None = Field(None, exclude_if=lambda since: since is None)
    """Earlier applications were left out."""


class Recalibration(Document):
    """New log-odds = slope × old + shift, and the loans that this was fitted to."""

    of: str
    """The `model_id` that was recalibrated."""
    shift: float
    slope: float
    loans: int
    bads: int
    bad_rate: float
    mean_pd_before: float
    mean_pd: float
    since: date | None
    design_set_revision: int
    at: datetime

    def in_words(self) -> str:
        return (
            f"Recalibrated on {self.loans:,} loans{f' from {self.since} on' * bool(self.since)}, "
            f"{self.bad_rate:.1%} of them bad. Their mean PD went from {self.mean_pd_before:.1%} "
            f"to {self.mean_pd:.1%}, by a slope of {self.slope:.3g} and a shift of "
            f"{self.shift:+.3f} in the log-odds."
        )


class Lineage(Origin):
    """When, how and on which loans a model was trained."""

    trained_at: datetime
    rows: int
    bads: int
    """`rows` and `bads` count the loans that the model was fitted on, without any rejects."""
    seed: int
    holdout: float
    refitted: bool
    optimism_factor: float | None
    """On a small sample, the factor by which the log-odds were shrunk to correct overfitting."""
    revised_from: str | None
    imported_from: str | None = None
    """For another tool's model, its kind and its file. The loans here are then its sample."""
    versions: dict[str, str]
    recalibration: Recalibration | None = Field(None, exclude_if=lambda done: done is None)


class Metrics(Document):
    holdout: Performance | None
    development: Performance


class Provenance(Document):
    """How a model was trained and how it performed. None of it changes an answer or the id."""

    lineage: Lineage
    metrics: Metrics
    reference: Reference
    held_out: ScoredLoans | None = None
    rejects: RejectInference | None = Field(None, exclude_if=lambda rejects: not rejects)
    notes: tuple[str, ...]
    evidence: dict[str, JsonValue] | None = None
    """Totals for the model's report. They are untyped here, so that they cannot stop a load."""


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
