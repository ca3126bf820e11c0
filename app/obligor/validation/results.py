"""What a validation found. `obligor validate --json` prints it, and an artifact keeps its own."""

from pydantic import JsonValue

from obligor.documents import Document
from obligor.metrics.decisions import Bounds, SwapSets
from obligor.metrics.figures import Figures, Terms
from obligor.metrics.uncertainty import Interval
from obligor.validation.age import AgeCheck
from obligor.validation.decisions import DecisionFigures
from obligor.validation.evidence import Evidence, ReasonShare
from obligor.validation.fairness import Fairness
from obligor.validation.quality import DataQuality


class FoldSize(Document):
    name: str
    fitted_on: int | None
    """None for frozen models."""
    measured_on: int
    bads: int


class FoldResult(Document):
    figures: Figures | None
    """None where the fold's loans are of one class."""
    cutoff: int
    characteristics: int
    options: dict[str, JsonValue]
    """The family's options, as tuned in this fold."""


class Reweighted(Document):
    """The same ranking, had bads been `bad_rate` of the applicants (Henley and Hand, §3.5)."""

    bad_rate: float
    bad_rate_at_acceptance: float
    bounds: Bounds


class ModelResult(Document):
    """One model's row of the leaderboard."""

    model: str
    fit: str
    """Which fit or fits the figures describe."""
    figures: Figures
    intervals: dict[str, Interval]
    """95% intervals, by measure."""
    deviations: dict[str, float]
    """Standard deviations across the folds, by measure; empty if there is one fold."""
    folds: tuple[FoldResult, ...]
    reweighted: tuple[Reweighted, ...]
    evidence: Evidence | None


class Difference(Document):
    """The first model's area less the second's, with a two-sided paired bootstrap test."""

    value: float
    interval: Interval | None
    p_value: float | None


class PairedTest(Document):
    first: str
    second: str
    auc: Difference
    average_precision: Difference
    delong_p_value: float
    adjusted_p_value: float
    """DeLong's, by Holm's method over all the pairs."""
    swap_sets: SwapSets
    """When each accepts the same share, by its score alone."""
    decision_swap_sets: SwapSets | None = None
    """By each model's whole decision."""


class Results(Document):
    """The leaderboard and paired tests of one validation, with the splits that they rest on."""

    protocol: str
    measured_on: str
    folds: tuple[FoldSize, ...]
    repeats: int
    rounds: int
    """Each figure is a mean over this many sets of predictions."""
    terms: Terms
    seed: int
    resamples: int
    bounds: Bounds
    leaderboard: tuple[ModelResult, ...]
    """The highest AUC first."""
    comparisons: tuple[PairedTest, ...]
    failures: dict[str, str]
    notes: tuple[str, ...]
    data: DataQuality
    sample_bad_rate: float | None = None
    """The loans' own bad rate, if `population_bad_rate` has weighted them to another."""

    def of(self, model: str) -> ModelResult:
        return {each.model: each for each in self.leaderboard}[model]

    def against_leader(self) -> tuple[PairedTest, ...]:
        return self.comparisons[: len(self.leaderboard) - 1]


class Remeasured(Document):
    """What a revised model decides, measured on its training loans."""

    measured_on: str
    decisions: DecisionFigures
    fairness: Fairness
    refused: int
    reasons: tuple[ReasonShare, ...]


class StoredEvidence(Document):
    """The `evidence` in an artifact's provenance, from which its report is written."""

    findings: Results | DataQuality | None = None
    """Only the data quality, if nothing was held out."""
    age: AgeCheck | None = None
    """The age check of the shipped fit, where that is not the fit that was measured."""
    outdated: bool = False
    """Whether a revision has changed how the model decides since `findings` were measured."""
    remeasured: Remeasured | None = None
