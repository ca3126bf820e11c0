"""Measuring models that have scored the same loans, and gathering what was found."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from obligor.errors import ObligorError
from obligor.metrics.decisions import Bounds
from obligor.model import artifact
from obligor.progress import Progress, part_of
from obligor.recipe.loans import Loans
from obligor.training.cautions import doubts
from obligor.training.fanout import attempt, fan_out
from obligor.validation.evidence import THOROUGH, gather
from obligor.validation.leaderboard import Entry, Judge, Trial
from obligor.validation.portrait import Portrait
from obligor.validation.protocols import Layout
from obligor.validation.quality import Quality
from obligor.validation.results import FoldSize, Results
from obligor.validation.scored import Scored
from obligor.validation.wording import percent


@dataclass(frozen=True)
class Validation:
    results: Results
    portraits: dict[str, Portrait]
    """Empty if no detail was asked for."""
    source: str = ""
    """Where the loans came from."""
    facts: Mapping[str, str] = field(default_factory=dict)
    """More for the report's lineage, such as the command that was run."""

    def html(self) -> str:
        """The report, as one page that needs no other file."""
        from obligor.validation.report.page import validation_page

        return validation_page(self.results, self.portraits, self.source, self.facts)

    def save_report(self, path: str | PathLike[str]) -> None:
        Path(path).write_text(self.html(), encoding="utf-8")


@dataclass(frozen=True)
class Runs:
    """One model's trials, fold by fold, and the artifact of the fit that the report describes."""

    name: str
    fit: str
    shown_fit: str
    trials: list[Trial]
    shown: bytes | None


def _assess(runs: Runs, loans: Loans, shown: int, judge: Judge) -> tuple[Entry, Portrait | None]:
    if runs.shown is None:
        return judge.entry(runs.name, runs.fit, runs.trials, None), None
    model = artifact.from_bytes(runs.shown, f"The {runs.name} model")
    first = [t for fold, t in zip(judge.folds, runs.trials, strict=True) if not fold.repeat]
    scored, cutoffs = Scored.joined([t.scored for t in first]), [t.cutoff for t in first]
    evidence = gather(
        model,
        loans.take(scored.rows),
        judge.weight[scored.rows],
        scored,
        own=np.isin(scored.rows, judge.folds[shown].measuring),
        cutoffs=(min(cutoffs), max(cutoffs)),
        effort=THOROUGH,
        seed=judge.seed,
    )
    entry = judge.entry(runs.name, runs.fit, runs.trials, evidence)
    return entry, Portrait.of(model, runs.shown_fit)


def judged(
    runs: Sequence[Runs],
    failures: dict[str, ObligorError],
    layout: Layout,
    judge: Judge,
    quality: Quality,
    notes: list[str],
    jobs: int | None,
    progress: Progress,
    readings: Mapping[str, Loans] | None = None,
) -> Validation:
    def task(each: Runs) -> "partial[tuple[Entry, Portrait | None]]":
        loans = readings[each.name] if readings else layout.measured
        return partial(_assess, each, loans, layout.shown, judge)

    tasks = (partial(attempt, each.name, task(each)) for each in runs)
    assessed = fan_out(tasks, jobs, part_of(progress, 0.85, 1), "measuring")
    entries, portraits = [], {}
    for each, result in zip(runs, assessed, strict=True):
        if isinstance(result, ObligorError):
            failures[each.name] = result
            continue
        entries.append(result[0])
        if result[1]:
            portraits[each.name] = result[1]
    if not entries:
        raise next(iter(failures.values()))
    for name, portrait in portraits.items():
        # A frozen model's own doubts are about its training's hold-out, and not about this test.
        stale = doubts(portrait.notes)
        for note in (each for each in portrait.notes if each not in stale):
            shared = all(note in other.notes for other in portraits.values())
            notes.append(note if shared else f"{name}: {note}")
    reasons = {name: str(error) for name, error in failures.items()}
    return Validation(results_of(entries, layout, judge, quality, reasons, notes), portraits)


def results_of(
    entries: Sequence[Entry],
    layout: Layout,
    judge: Judge,
    quality: Quality,
    failures: dict[str, str],
    notes: Iterable[str],
) -> Results:
    ranked = sorted(entries, key=lambda each: -each.standing.figures.auc)
    good_rate = 1 - ranked[0].standing.figures.bad_rate
    own = float(np.average(judge.bad, weights=layout.measured.weight))
    stated = float(np.average(judge.bad, weights=judge.weight))
    sample_bad_rate = None if math.isclose(own, stated, rel_tol=1e-9) else own
    if sample_bad_rate:
        notes = [
            *notes,
            f"The loans measured on have a bad rate of {percent(own)}. The figures weigh them to "
            f"the recipe's population_bad_rate of {percent(stated)}, so they cannot show that the "
            "true rate is another.",
        ]
    return Results(
        protocol=layout.protocol,
        measured_on=layout.description,
        folds=tuple(
            FoldSize(
                name=fold.name,
                fitted_on=len(fold.fitting) or None,
                measured_on=len(fold.measuring),
                bads=int(judge.bad[fold.measuring].sum()),
            )
            for fold in layout.folds
        ),
        repeats=len({fold.repeat for fold in layout.folds}),
        rounds=len({(fold.repeat, fold.period) for fold in layout.folds}),
        terms=judge.terms,
        seed=judge.seed,
        resamples=judge.measuring.resamples,
        bounds=Bounds.of(good_rate, judge.terms.acceptance),
        leaderboard=tuple(each.standing for each in ranked),
        comparisons=judge.pairs(ranked),
        failures=failures,
        notes=tuple(dict.fromkeys(notes)),
        data=quality,
        sample_bad_rate=sample_bad_rate,
    )
