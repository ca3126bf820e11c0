"""What a validation found. `obligor validate --json` prints it, and an artifact keeps its own."""

from typing import Literal

from pydantic import Field, JsonValue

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
    cutoff: int | None
    characteristics: int | None
    """These two are None for the incumbent."""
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

    def reversed(self) -> "Difference":
        interval = self.interval and (-self.interval[1], -self.interval[0])
        return Difference(value=-self.value, interval=interval, p_value=self.p_value)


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

    def reversed(self) -> "PairedTest":
        def swapped(sets: SwapSets) -> SwapSets:
            only = {"first_only": sets.second_only, "second_only": sets.first_only}
            return sets.model_copy(update=only)

        return PairedTest(
            first=self.second,
            second=self.first,
            auc=self.auc.reversed(),
            average_precision=self.average_precision.reversed(),
            delong_p_value=self.delong_p_value,
            adjusted_p_value=self.adjusted_p_value,
            swap_sets=swapped(self.swap_sets),
            decision_swap_sets=self.decision_swap_sets and swapped(self.decision_swap_sets),
        )


class Incumbent(Document):
    """How an existing score was read. Its figures that need a PD or a cut-off may be None."""

    column: str
    higher_is: Literal["safer", "riskier"]
    is_pd: bool
    unscored: int
    """The loans to measure on that it gave no score, and that no figure includes."""
    text: str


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
    incumbent: Incumbent | None = None

    def without_incumbent(self) -> "Results":
        """Only the models, each of which has every figure."""
        if self.incumbent is None:
            return self
        name = self.incumbent.column
        models = tuple(each for each in self.leaderboard if each.model != name)
        pairs = tuple(each for each in self.comparisons if name not in (each.first, each.second))
        changes = {"leaderboard": models, "comparisons": pairs, "incumbent": None}
        return self.model_copy(update=changes)

    def against_incumbent(self) -> list[PairedTest]:
        """Each model's test against the incumbent, with the model as `first`."""
        name = self.incumbent and self.incumbent.column
        pairs = (each for each in self.comparisons if name in (each.first, each.second))
        return [each.reversed() if each.first == name else each for each in pairs]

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


class OverrideEffect(Document):
    """A card before and after some points were set by hand, on the same loans."""

    measured_on: str
    gini: tuple[float, float]
    accepted: tuple[float, float]
    """At the cut-off that it had before."""
    mean_pd: tuple[float, float]

    def in_words(self) -> str:
        return (
            f"With the points set by hand, Gini goes from {self.gini[0]:.4f} to {self.gini[1]:.4f}"
            f", the share accepted from {self.accepted[0]:.1%} to {self.accepted[1]:.1%} and the "
            f"mean PD from {self.mean_pd[0]:.2%} to {self.mean_pd[1]:.2%}, on {self.measured_on}."
        )


class StoredEvidence(Document):
    """The `evidence` in an artifact's provenance, from which its report is written."""

    findings: Results | DataQuality | None = None
    """Only the data quality, if nothing was held out."""
    age: AgeCheck | None = None
    """The age check of the shipped fit, where that is not the fit that was measured."""
    outdated: bool = False
    """Whether a revision has changed how the model decides since `findings` were measured."""
    remeasured: Remeasured | None = None
    overrides: tuple[OverrideEffect, ...] = Field((), exclude_if=lambda effects: not effects)
    """What the latest change of points did."""
