"""Comparing families: binning, selection, tuning and calibration are fitted anew in each fold.

Every task that is fanned out is a module-level function of picklable, seeded arguments.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from pydantic import JsonValue

from obligor.arrays import Ints
from obligor.errors import DataError, InputError, ObligorError
from obligor.families.registry import options_for
from obligor.model import artifact
from obligor.progress import Progress, part_of, silent
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import CutoffRule
from obligor.training.cautions import about_loans
from obligor.training.fanout import attempt, fan_out
from obligor.training.fitting import Groundwork, lay_groundwork
from obligor.training.pipeline import Plan, arranged, eligible, fit_model
from obligor.training.preparation import population_weight
from obligor.validation.judging import Runs, Validation, judged
from obligor.validation.leaderboard import Judge, Measuring, Trial
from obligor.validation.protocols import Fold, Layout, Protocol, lay_out
from obligor.validation.quality import assess_quality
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
    """`entrants` are by default the plan's families. `protocol` splits the loans, not the plan."""
    entrants = entrants or [Entrant(name, name) for name in plan.families]
    if len({each.name for each in entrants}) < len(entrants):
        raise InputError("Two of the models to compare have the same name.")
    for name in recipe.families:
        options_for(name, recipe.families[name])
    loans, filtered = eligible(loans, recipe)
    if plan.test is not None:
        test, also = eligible(plan.test, recipe, "test loans")
        plan, filtered = replace(plan, test=test), filtered + also
    given, loans = loans, arranged(loans, [each.family for each in entrants])
    layout = lay_out(loans, plan.test, recipe, protocol, plan.seed)
    quality = assess_quality(given, recipe)
    fitting_recipe, recipe_notes = _for_folds(recipe, layout)
    cautions = about_loans(given, plan.test, fitting_recipe)
    notes = [*notes, *filtered, *cautions, *recipe_notes, *layout.notes]

    fitting = _Fitting(loans, layout, fitting_recipe, replace(plan, test=None), detail)
    runs, failures = fitting.run(entrants, part_of(progress, 0, 0.85))
    weight = population_weight(layout.measured, recipe)
    terms = measuring.terms(recipe)
    judge = Judge(layout.folds, layout.measured.bad, weight, terms, measuring, plan.seed)
    return judged(runs, failures, layout, judge, quality, notes, plan.jobs, progress)


def _for_folds(recipe: Recipe, layout: Layout) -> tuple[Recipe, list[str]]:
    changes: dict[str, object] = {}
    notes = []
    fitted = {name: rule for name, rule in recipe.rules.items() if rule.fitted_bins}
    if fitted and layout.protocol != "test-file":
        afresh = {"bins": None, "fitted_bins": False, "keep": False}
        recipe = recipe.with_rules(
            {n: rule.model_copy(update=afresh) for n, rule in fitted.items()}
        )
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
    ) -> tuple[list[Runs], dict[str, ObligorError]]:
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
        runs = [Runs(n, *self._fits(), t, shown.get(n)) for n, t in trials.items()]
        return [each for each in runs if each.name not in failures], failures

    def _task(
        self, entrant: Entrant, recipe: Recipe, fold: Fold, ground: Groundwork
    ) -> "partial[tuple[Trial, bytes | None]]":
        keep = self.detail and fold is self.layout.folds[self.layout.shown]
        measured = self.layout.measured.take(fold.measuring)
        return partial(
            _try, entrant.family, ground, recipe, self.plan, measured, fold.measuring, keep
        )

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
