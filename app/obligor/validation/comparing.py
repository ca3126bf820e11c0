"""Fitting families fold by fold, or taking frozen models, and measuring all on the same loans.

Every task that is fanned out is a module-level function of picklable, seeded arguments.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np
from pydantic import JsonValue

from obligor.arrays import Ints
from obligor.errors import DataError, InputError, ObligorError
from obligor.families.registry import options_for
from obligor.features.loans import Loans
from obligor.features.recipe import CutoffRule, Recipe
from obligor.metrics.decisions import Bounds
from obligor.progress import Progress, part_of, silent
from obligor.scoring import artifact
from obligor.scoring.model import Model
from obligor.training.cautions import about_loans
from obligor.training.fanout import attempt, fan_out
from obligor.training.fitting import Groundwork, lay_groundwork
from obligor.training.holdout import check_classes
from obligor.training.pipeline import Plan, arranged, fit_model
from obligor.training.preparation import population_weight
from obligor.validation.evidence import THOROUGH, gather
from obligor.validation.leaderboard import Entry, Judge, Measuring, Trial
from obligor.validation.portrait import Portrait
from obligor.validation.protocols import MIN_MEASURED, Fold, Layout, Protocol, lay_out
from obligor.validation.quality import Quality, assess_quality
from obligor.validation.results import FoldSize, Results
from obligor.validation.scored import Scored

FOLDS_AT_ONCE = 10
"""Each has a binned copy of the loans in memory."""


@dataclass(frozen=True)
class Entrant:
    """A family under a name of its own, so that it can meet itself with other options."""

    name: str
    family: str
    options: Mapping[str, JsonValue] = field(default_factory=dict)

    def recipe(self, shared: Recipe) -> Recipe:
        options = {**shared.families.get(self.family, {}), **self.options}
        options_for(self.family, options)
        return shared.model_copy(update={"families": shared.families | {self.family: options}})


@dataclass(frozen=True)
class Validation:
    results: Results
    portraits: dict[str, Portrait]
    """Empty if no detail was asked for."""
    source: str = ""
    """Where the loans came from."""

    def html(self) -> str:
        """The report, as one page that needs no other file."""
        from obligor.validation.report.page import validation_page

        return validation_page(self.results, self.portraits, self.source)

    def save_report(self, path: str | PathLike[str]) -> None:
        Path(path).write_text(self.html(), encoding="utf-8")


@dataclass(frozen=True)
class _Runs:
    """One model's trials, fold by fold, and the artifact of the fit that the report describes."""

    name: str
    fit: str
    shown_fit: str
    trials: list[Trial]
    shown: bytes | None


def compare_families(
    loans: Loans,
    recipe: Recipe,
    plan: Plan,
    protocol: Protocol,
    measuring: Measuring,
    progress: Progress = silent,
    *,
    entrants: Sequence[Entrant] = (),
    detail: bool = True,
    notes: Iterable[str] = (),
) -> Validation:
    """`entrants` are by default the plan's families. Of the plan, `holdout` and `refit` are idle."""
    entrants = entrants or [Entrant(name, name) for name in plan.families]
    if len({each.name for each in entrants}) < len(entrants):
        raise InputError("Two of the models to compare have the same name.")
    for name in recipe.families:
        options_for(name, recipe.families[name])
    quality = assess_quality(loans, recipe)
    loans = arranged(loans, [each.family for each in entrants])
    layout = lay_out(loans, plan.test, recipe, protocol, plan.seed)
    fitting_recipe, recipe_notes = _for_folds(recipe, layout)
    notes = [*notes, *about_loans(loans, plan.test, fitting_recipe), *recipe_notes, *layout.notes]

    fitting = _Fitting(loans, layout, fitting_recipe, replace(plan, test=None), detail)
    runs, failures = fitting.run(entrants, part_of(progress, 0, 0.85))
    weight = population_weight(layout.measured, recipe)
    terms = measuring.terms(recipe)
    judge = Judge(layout.folds, layout.measured.bad, weight, terms, measuring, plan.seed)
    return _judged(runs, failures, layout, judge, quality, notes, plan.jobs, progress)


def compare_models(
    models: Mapping[str, tuple[Model, Loans]],
    measured_on: str,
    measuring: Measuring,
    progress: Progress = silent,
    *,
    seed: int = 0,
    jobs: int | None = None,
    detail: bool = True,
    notes: Iterable[str] = (),
) -> Validation:
    """Frozen models, each with the same loans as its own recipe reads them."""
    (first, (model, loans)), *_ = models.items()
    check_classes(loans, MIN_MEASURED, "To measure on there are", "Add loans with outcomes.")
    weight, everyone = population_weight(loans, model.recipe), np.arange(len(loans))
    notes, runs = list(notes), []
    for number, (name, (other, own)) in enumerate(models.items()):
        progress(0.85 * number / len(models), f"scoring with {name}")
        if not np.array_equal(own.bad, loans.bad):
            raise DataError(
                f"The recipes of {first} and {name} keep other rows, or call other loans bad, so "
                "they cannot be compared. Validate each alone."
            )
        if not np.allclose(population_weight(own, other.recipe), weight):
            notes.append(f"The loans are weighted as {first} weighs them, not as {name} does.")
        if _was_trained_on(other, own):
            notes.append(
                f"These are the very loans that {name} was trained on, so the figures flatter it. "
                "Validate it on later loans."
            )
        fit = f"the frozen fit on {other.lineage.rows:,} loans"
        trial = Trial.of(other, Scored.by(other, own, everyone))
        runs.append(_Runs(name, fit, fit, [trial], artifact.to_bytes(other) if detail else None))

    layout = Layout("frozen", measured_on, loans, (Fold("all", everyone[:0], everyone),))
    judge = Judge(layout.folds, loans.bad, weight, measuring.terms(model.recipe), measuring, seed)
    quality, readings = assess_quality(loans, model.recipe), {n: m[1] for n, m in models.items()}
    return _judged(runs, {}, layout, judge, quality, notes, jobs, progress, readings)


def _was_trained_on(model: Model, loans: Loans) -> bool:
    """An artifact holds no loans, but no others would fill every bin exactly as they did."""
    slots, bins = model.encoder.encode_frame(loans.inputs).slots, model.encoder.bins
    return np.bincount(slots.ravel(), minlength=len(bins)).tolist() == [b.rows for b in bins]


def _for_folds(recipe: Recipe, layout: Layout) -> tuple[Recipe, list[str]]:
    changes: dict[str, object] = {}
    notes = []
    fitted = {name: rule for name, rule in recipe.columns.items() if rule.fitted_bins}
    if fitted and layout.protocol != "test-file":
        afresh = {"bins": None, "fitted_bins": False, "keep": False}
        changes["columns"] = recipe.columns | {
            name: rule.model_copy(update=afresh) for name, rule in fitted.items()
        }
        notes.append(
            "The recipe's bins come from an earlier fit, which may have seen the loans measured "
            "on, so each fold bins and selects afresh. To measure those very bins, use --test."
        )
    if layout.bad_rate:
        rate = changes["population_bad_rate"] = recipe.population_bad_rate or layout.bad_rate
        notes.append(f"Each balanced fit's PDs are corrected back to a bad rate of {rate:.1%}.")
        if recipe.cutoff is None:
            changes["cutoff"] = CutoffRule(cost_ratio=(1 - rate) / rate)
            notes.append("Its cut-off lies at that PD, which is even odds among balanced loans.")
    return recipe.model_copy(update=changes), notes


@dataclass(frozen=True)
class _Fitting:
    loans: Loans
    layout: Layout
    recipe: Recipe
    plan: Plan
    detail: bool

    def run(
        self, entrants: Sequence[Entrant], progress: Progress
    ) -> tuple[list[_Runs], dict[str, ObligorError]]:
        """One that fails in any fold is out, since the others could not be compared with it."""
        recipes = {each.name: each.recipe(self.recipe) for each in entrants}
        folds, jobs = self.layout.folds, self.plan.jobs
        trials: dict[str, list[Trial]] = {each.name: [] for each in entrants}
        shown: dict[str, bytes] = {}
        failures: dict[str, ObligorError] = {}
        for start in range(0, len(folds), FOLDS_AT_ONCE):
            wave = folds[start : start + FOLDS_AT_ONCE]
            report = part_of(progress, start / len(folds), (start + len(wave)) / len(folds))
            report(0.0, "binning")
            laying = (
                partial(_ground, fold.name, self.loans.take(fold.fitting), self.recipe, self.plan)
                for fold in wave
            )
            grounds = fan_out(laying, jobs, part_of(report, 0, 0.2), "binning")
            work = [
                (each, fold, self._task(each, recipes[each.name], fold, ground))
                for fold, ground in zip(wave, grounds, strict=True)
                for each in entrants
                if each.name not in failures
            ]
            tasks = (partial(attempt, each.name, task) for each, _, task in work)
            results = fan_out(tasks, jobs, part_of(report, 0.2, 1), "fitting")
            for (each, fold, _), result in zip(work, results, strict=True):
                if isinstance(result, ObligorError):
                    where = f"In {fold.name}: " * (len(folds) > 1)
                    failure = type(result)(f"{where}{result}")
                    failure.__cause__ = result.__cause__
                    failures.setdefault(each.name, failure)
                    continue
                trials[each.name].append(result[0])
                if result[1]:
                    shown[each.name] = result[1]
            if len(failures) == len(entrants):
                break
        runs = [_Runs(n, *self._fits(), t, shown.get(n)) for n, t in trials.items()]
        return [each for each in runs if each.name not in failures], failures

    def _task(
        self, entrant: Entrant, recipe: Recipe, fold: Fold, ground: Groundwork
    ) -> "partial[tuple[Trial, bytes | None]]":
        keep = self.detail and fold is self.layout.folds[self.layout.shown]
        measured = self.layout.measured.take(fold.measuring)
        return partial(_try, entrant.family, ground, recipe, self.plan, measured, fold.measuring, keep)

    def _fits(self) -> tuple[str, str]:
        """In words: all the fits, and the one that is shown."""
        folds = self.layout.folds
        shown, sizes = folds[self.layout.shown], [len(fold.fitting) for fold in folds]
        if len(folds) == 1:
            return f"a fit on {sizes[0]:,} loans", f"the measured fit, on {sizes[0]:,} loans"
        span = " to ".join(f"{size:,}" for size in sorted({min(sizes), max(sizes)}))
        return (
            f"{len(folds):,} fits, each on {span} loans",
            f"the fit for {shown.name}, on {len(shown.fitting):,} loans",
        )


def _ground(fold: str, loans: Loans, recipe: Recipe, plan: Plan) -> Groundwork:
    try:
        return lay_groundwork(loans, recipe, plan.seed)
    except DataError as error:
        raise DataError(f"Among the {len(loans):,} loans to fit on ({fold}): {error}") from None


def _try(
    family: str,
    ground: Groundwork,
    recipe: Recipe,
    plan: Plan,
    measured: Loans,
    rows: Ints,
    keep: bool,
) -> tuple[Trial, bytes | None]:
    model = fit_model(family, ground, recipe, plan)
    trial = Trial.of(model, Scored.by(model, measured, rows))
    return trial, artifact.to_bytes(model) if keep else None


def _assess(runs: _Runs, loans: Loans, shown: int, judge: Judge) -> tuple[Entry, Portrait | None]:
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


def _judged(
    runs: Sequence[_Runs],
    failures: dict[str, ObligorError],
    layout: Layout,
    judge: Judge,
    quality: Quality,
    notes: list[str],
    jobs: int | None,
    progress: Progress,
    readings: Mapping[str, Loans] | None = None,
) -> Validation:
    def task(each: _Runs) -> "partial[tuple[Entry, Portrait | None]]":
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
            notes += result[1].notes
    if not entries:
        raise next(iter(failures.values()))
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
    )
