"""Everything that a report is written from, whether by a validation or from an artifact."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pydantic import ValidationError

from obligor.families.baseline import Baseline
from obligor.families.exhibits import Exhibit
from obligor.metrics.figures import Terms, decided_figures
from obligor.metrics.performance import Performance
from obligor.model.manifest import Content, Lineage
from obligor.model.model import Model
from obligor.model.reject_inference import RejectInference
from obligor.validation.age import AgeCheck
from obligor.validation.decisions import DecisionFigures
from obligor.validation.evidence import Evidence
from obligor.validation.quality import DataQuality
from obligor.validation.report.blocks import Text
from obligor.validation.results import (
    ModelResult,
    OverrideEffect,
    Remeasured,
    Results,
    StoredEvidence,
)
from obligor.validation.revised_models import regraded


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
    rejects: RejectInference | None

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
            list(model.predictor.exhibits(baseline, model.content.calibration)),
            _card(model, baseline),
            model.provenance.rejects,
        )


def _card(model: Model, baseline: Baseline) -> PointsTable | None:
    encoder, points = model.encoder, model.predictor.points
    if points is None:
        return None
    (typical,) = model.answers_by_score(baseline.typical)
    return PointsTable(
        typical.score - int(points[baseline.typical.slots].sum()),
        {name: points[encoder.slots_of(j)].tolist() for j, name in enumerate(encoder.names)},
    )


@dataclass(frozen=True)
class ReportData:
    source: str
    quality: DataQuality | None
    results: Results | None
    """None if nothing was measured out of sample."""
    fits: dict[str, FitSummary]
    """By model, the leader first."""
    notes: Sequence[str]
    facts: Mapping[str, str] = field(default_factory=dict)
    """More for the lineage section."""
    shipped: bool = False
    """Whether it reports on a trained model, which may have been refitted since it was measured."""
    age: AgeCheck | None = None
    """The age check of that trained model."""
    outdated: bool = False
    """Whether a revision has changed its decisions. `results` then has the new acceptance figures
    and grades, and the new reasons and fairness if they were `remeasured`."""
    remeasured: Remeasured | None = None
    acceptance_basis: str | None = None
    """What those acceptance figures were measured on, if not on the hold-out."""
    overrides: Sequence[OverrideEffect] = ()
    with_incumbent: Results | None = None
    """`results` with an existing score among the models, if one was named."""

    @property
    def leader(self) -> str:
        return next(iter(self.fits))

    @property
    def has_several_fits(self) -> bool:
        return self.results is not None and len(self.results.folds) > 1

    def measured(self, name: str) -> tuple[Results, ModelResult, Evidence] | None:
        if self.results is None:
            return None
        result = self.results.of(name)
        return (self.results, result, result.evidence) if result.evidence else None

    def decisions(self, name: str) -> DecisionFigures | None:
        """What the model decided, if that was measured with its present policy and rules."""
        if self.remeasured:
            return self.remeasured.decisions
        measured = self.measured(name)
        return measured[2].decisions if measured and not self.outdated else None

    def shows_measured_grades(self, name: str) -> bool:
        """Whether the loans were graded by the very grades of the fit on show."""
        is_refit = self.shipped and self.fits[name].lineage.refitted
        return self.outdated or not (self.has_several_fits or is_refit)

    def acceptance_note(self) -> str:
        basis = self.acceptance_basis
        return f"Since its rules were revised, approvals are measured on {basis}." if basis else ""

    def decision_scope(self, name: str) -> Text:
        """As `scope`, for a section on decisions, which a revision may have changed."""
        if self.remeasured:
            return Text(f"{name}, as revised: measured on {self.remeasured.measured_on}.", "scope")
        earlier = " This is as it decided before it was revised." * self.outdated
        return Text(self.scope(name).text + earlier, "scope")

    def single_fit_note(self, name: str) -> str:
        """The opening of a caption for a table that describes only one fit among several."""
        return f"This describes only {self.fits[name].description}. " * self.has_several_fits

    def scope(self, name: str) -> Text:
        """The line that says which fits and which loans a section's figures describe."""
        assert self.results is not None
        results = self.results
        first = " Only the first repeat is shown here." * (results.repeats > 1)
        return Text(
            f"{name}: {results.of(name).fit}, measured on {results.measured_on}.{first}", "scope"
        )


def model_report_data(model: Model, name: str | None = None) -> ReportData:
    """The report of a trained model, from the evidence in its artifact alone."""
    name, origin, results = name or model.family, model.lineage, None
    try:
        stored = StoredEvidence.model_validate(model.provenance.evidence)
    except ValidationError:  # It has no evidence that this release can read.
        stored = StoredEvidence()
    findings, age, outdated = stored.findings, stored.age, stored.outdated
    if isinstance(findings, Results):
        own = findings.leaderboard[0]
        evidence = _with_age(own.evidence, age) if own.evidence and age else own.evidence
        named = own.model_copy(update={"model": name, "evidence": evidence})
        # Artifact format 1 did not record whether a revision had changed any decision.
        outdated |= bool(origin.revised_from and model.policy.version == 1)
        if outdated:
            named = _as_revised(named, model, findings.terms, stored.remeasured)
        results, findings = findings.model_copy(update={"leaderboard": (named,)}), findings.data
    source = "its training loans"
    if origin.design_set_id:
        source = f'the design set of "{origin.portfolio}", revision {origin.design_set_revision}'
    fit = "the imported model, with a sample of" if origin.imported_from else "the shipped fit, on"
    fits = {name: FitSummary.of(model, f"{fit} {origin.rows:,} loans")}
    notes = model.provenance.notes
    return ReportData(
        source,
        findings,
        results,
        fits,
        notes,
        shipped=True,
        age=age,
        outdated=outdated,
        remeasured=stored.remeasured,
        overrides=stored.overrides,
        acceptance_basis=holdout.acceptance_basis if (holdout := model.metrics.holdout) else None,
    )


def _as_revised(
    result: ModelResult, model: Model, terms: Terms, again: Remeasured | None
) -> ModelResult:
    """A hold-out's result, with the approvals and the grades of the revised `model`."""
    loans, holdout = model.provenance.held_out, model.metrics.holdout
    if loans is None or holdout is None or result.evidence is None:
        return result
    decided = loans.confusion(model.policy)
    changes: dict[str, object] = {"grades": regraded(model, loans)}
    if again:
        decided = again.decisions.confusion() if holdout.acceptance_basis else decided
        changes |= {key: getattr(again, key) for key in ("fairness", "refused", "reasons")}
    figures = decided_figures(decided, terms)
    return result.model_copy(
        update={
            "figures": result.figures.model_copy(update=figures),
            "intervals": {k: v for k, v in result.intervals.items() if k not in figures},
            "evidence": result.evidence.model_copy(update=changes),
        }
    )


def _with_age(evidence: Evidence, age: AgeCheck) -> Evidence:
    """`evidence` with the shipped fit's age check, since the rule applies to that fit."""
    found = evidence.fairness
    warnings = [each for each in found.warnings if not found.age or each != found.age.text]
    warnings += [age.text] * (not age.passed)
    checked = found.model_copy(update={"age": age, "warnings": tuple(warnings)})
    return evidence.model_copy(update={"fairness": checked})
