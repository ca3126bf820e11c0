"""The last step of a validation: from each model's scores to a `Validation`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike

from obligor.errors import InputError, ObligorError
from obligor.model import artifact
from obligor.private_files import private_opener
from obligor.progress import Progress, part_of
from obligor.recipe.loans import Loans
from obligor.training.fanout import attempt, fan_out
from obligor.training.notes import leakage_notes
from obligor.validation.evidence import FULL_SAMPLES
from obligor.validation.incumbent import ExistingScore
from obligor.validation.leaderboard import Evaluation, Evaluator
from obligor.validation.quality import DataQuality
from obligor.validation.report.data import FitSummary, ReportData
from obligor.validation.results import Results
from obligor.validation.scored import ScoredRows


@dataclass(frozen=True)
class Validation:
    """What `obligor.validate` returns: the `results`, and their report."""

    results: Results
    fits: dict[str, FitSummary]
    """The fit that the report describes for each model, best first. Empty without `detail`."""
    source: str = ""
    """Where the loans came from."""
    facts: Mapping[str, str] = field(default_factory=dict)
    """More for the report's lineage, such as the command that was run."""

    def report_data(self) -> ReportData:
        if not self.fits:
            raise InputError("A report needs the detail. Validate again without detail=False.")
        results = self.results.without_incumbent()
        report = ReportData(
            self.source, results.data, results, self.fits, results.notes, self.facts
        )
        return replace(report, with_incumbent=self.results if self.results.incumbent else None)

    def html(self) -> str:
        """The report, as one page that needs no other file."""
        from obligor.validation.report.page import render  # It loads matplotlib.

        return render(self.report_data())

    def save_report(self, path: str | PathLike[str]) -> None:
        page = self.html()
        with open(path, "w", encoding="utf-8", opener=private_opener) as file:
            file.write(page)


@dataclass(frozen=True)
class ModelScores:
    """One model's scores in every fold, and the artifact of the fit that the report describes."""

    name: str
    loans: Loans
    """The loans measured on, as this model's recipe reads them."""
    description: str
    shown_description: str
    folds: list[ScoredRows]
    shown_artifact: bytes | None


def evaluate_models(
    models: Sequence[ModelScores],
    failures: dict[str, ObligorError],
    evaluator: Evaluator,
    quality: DataQuality,
    notes: list[str],
    jobs: int | None,
    progress: Progress,
    incumbent: ExistingScore | None = None,
) -> Validation:
    """Evaluate the models in parallel. It raises an error only if every one of them has failed."""
    tasks = (partial(attempt, each.name, partial(_evaluate, each, evaluator)) for each in models)
    outcomes = fan_out(tasks, jobs, part_of(progress, 0.85, 1), "measuring")
    evaluations, fits = [], {}
    for each, outcome in zip(models, outcomes, strict=True):
        if isinstance(outcome, ObligorError):
            failures[each.name] = outcome
            continue
        evaluations.append(outcome[0])
        if outcome[1]:
            fits[each.name] = outcome[1]
    if not evaluations:
        raise next(iter(failures.values()))
    for name, fit in fits.items():
        # A frozen model's own notes on leakage are about its hold-out, and not about this test.
        stale = leakage_notes(fit.notes)
        for note in (each for each in fit.notes if each not in stale):
            shared = all(note in other.notes for other in fits.values())
            notes.append(note if shared else f"{name}: {note}")
    reasons = {name: str(error) for name, error in failures.items()}
    reading = None
    if incumbent:
        best = max(evaluations, key=lambda each: each.result.figures.auc).result.model
        scores = {each.name: each.folds for each in models}
        if incumbent.column in scores:
            raise InputError(f'A model is called "{incumbent.column}" too. Rename the column.')
        own, reading = incumbent.evaluated(evaluator, scores[best][0])
        evaluations.append(own)
    results = evaluator.results(evaluations, quality, reasons, notes)
    results = results.model_copy(update={"incumbent": reading})
    ranked = (each.model for each in results.leaderboard)
    return Validation(results, {name: fits[name] for name in ranked if name in fits})


def _evaluate(scores: ModelScores, evaluator: Evaluator) -> tuple[Evaluation, FitSummary | None]:
    evaluate = partial(evaluator.evaluate, scores.name, scores.description, scores.folds)
    if scores.shown_artifact is None:
        return evaluate(None), None
    model = artifact.from_bytes(scores.shown_artifact, f"The {scores.name} model")
    evidence = evaluator.evidence(model, scores.loans, scores.folds, FULL_SAMPLES)
    return evaluate(evidence), FitSummary.of(model, scores.shown_description)
