"""What a validation found. `obligor validate --json` prints it, and an artifact keeps its own."""

from pydantic import JsonValue

from obligor.documents import Document
from obligor.metrics.decisions import Bounds, SwapSets
from obligor.metrics.figures import Figures, Terms
from obligor.metrics.uncertainty import Interval
from obligor.validation.evidence import Evidence
from obligor.validation.quality import Quality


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
    """As this fold's own search settled them."""


class Reweighted(Document):
    """The same ranking, had bads been `bad_rate` of the applicants (Henley and Hand, §3.5)."""

    bad_rate: float
    bad_rate_at_acceptance: float
    bounds: Bounds


class Standing(Document):
    model: str
    fit: str
    """Which fit or fits the figures are of."""
    figures: Figures
    intervals: dict[str, Interval]
    """At 95%, by measure."""
    deviations: dict[str, float]
    """By measure, across the folds; empty if there is one."""
    folds: tuple[FoldResult, ...]
    reweighted: tuple[Reweighted, ...]
    evidence: Evidence | None


class Difference(Document):
    """Of an area, the first model's less the second's. p-values are two-sided."""

    value: float
    interval: Interval | None
    p_value: float | None
    """Both are by the paired bootstrap."""


class Pair(Document):
    first: str
    second: str
    auc: Difference
    average_precision: Difference
    delong_p_value: float
    adjusted_p_value: float
    """DeLong's, by Holm's method over all the pairs."""
    swap_sets: SwapSets


class Results(Document):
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
    leaderboard: tuple[Standing, ...]
    """The highest AUC first."""
    comparisons: tuple[Pair, ...]
    failures: dict[str, str]
    notes: tuple[str, ...]
    data: Quality
    sample_bad_rate: float | None = None
    """The measured loans' own, where `population_bad_rate` has weighted them to another."""

    def of(self, model: str) -> Standing:
        return {each.model: each for each in self.leaderboard}[model]

    def against_leader(self) -> tuple[Pair, ...]:
        return self.comparisons[: len(self.leaderboard) - 1]
