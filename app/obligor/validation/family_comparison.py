"""Comparing families: binning, selection, tuning and calibration are fitted anew in each fold."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import starmap

from pydantic import JsonValue

from obligor.arrays import Ints
from obligor.errors import DataError, InputError, ObligorError
from obligor.families.registry import options_for
from obligor.model import artifact
from obligor.model.model import Model
from obligor.progress import Progress, part_of, silent
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import CutoffRule
from obligor.training.calibrated_fit import TrainingSet, prepare_training_sets
from obligor.training.fanout import attempt, fan_out
from obligor.training.notes import about_leaks, about_loans
from obligor.training.pipeline import (
    TrainingPlan,
    fit_model,
    in_training_order,
    usable_loans_and_test,
)
from obligor.validation.evaluation import ModelScores, Validation, evaluate_models
from obligor.validation.incumbent import on_scored_loans, unscored_column
from obligor.validation.leaderboard import Evaluator, MeasureOptions
from obligor.validation.protocols import Fold, Protocol, Splits, split_loans
from obligor.validation.quality import assess_quality
from obligor.validation.scored import ScoredRows

FOLDS_AT_ONCE = 10
"""Each fold has its own binned copy of the loans, so this bounds the memory."""

_Fitted = tuple[ScoredRows, bytes | None]
"""A fold's scores, and the artifact of its fit if the report describes that one."""


@dataclass(frozen=True)
class Entrant:
    """A family with its own name and options, so that two settings of it can be compared."""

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
    plan: TrainingPlan,
    protocol: Protocol,
    measuring: MeasureOptions,
    progress: Progress = silent,
    *,
    entrants: Sequence[Entrant] = (),
    detail: bool = True,
    notes: Iterable[str] = (),
) -> Validation:
    """Fit and measure `entrants`, or else the plan's families, on the splits of `protocol`."""
    entrants = entrants or [Entrant(name, name) for name in plan.families]
    if len({each.name for each in entrants}) < len(entrants):
        raise InputError("Two of the models to compare have the same name.")
    for name in recipe.families:
        options_for(name, recipe.families[name])
    loans, plan, filtered = usable_loans_and_test(loans, recipe, plan)
    given, loans = loans, in_training_order(loans, recipe, [each.family for each in entrants])
    splits = split_loans(loans, plan.test, recipe, protocol, plan.seed)
    incumbent = None
    if measuring.incumbent:
        column = unscored_column(recipe, measuring.incumbent)
        incumbent, splits = on_scored_loans(column, recipe.columns[column], loans, splits)
    quality = assess_quality(given, recipe)
    fitting_recipe, recipe_notes = _for_folds(recipe, splits)
    notes = [*notes, *filtered, *about_loans(given, plan.test, fitting_recipe)]
    notes += [*about_leaks(given, recipe), *recipe_notes, *splits.notes]

    plan, fitting = replace(plan, test=None), part_of(progress, 0, 0.85)
    scores, failures = _fit_folds(loans, splits, fitting_recipe, plan, entrants, detail, fitting)
    evaluator = Evaluator(splits, recipe, measuring, plan.seed)
    return evaluate_models(
        scores, failures, evaluator, quality, notes, plan.jobs, progress, incumbent
    )


def _for_folds(recipe: Recipe, splits: Splits) -> tuple[Recipe, list[str]]:
    changes: dict[str, object] = {}
    notes = []
    fitted = {name: rule for name, rule in recipe.column_rules.items() if rule.fitted_bins}
    if fitted and splits.protocol != "test-file":
        afresh = {"bins": None, "fitted_bins": False, "keep": False}
        recipe = recipe.with_rules(
            {n: rule.model_copy(update=afresh) for n, rule in fitted.items()}
        )
        notes.append(
            "The recipe's bins come from an earlier fit, which may have seen the loans measured "
            "on, so each fold bins and selects afresh. To measure those very bins, use --test."
        )
    if splits.bad_rate:
        rate = changes["population_bad_rate"] = recipe.population_bad_rate or splits.bad_rate
        notes.append(f"Each balanced fit's PDs are corrected back to a bad rate of {rate:.1%}.")
        if recipe.cutoff is None:
            changes["cutoff"] = CutoffRule(cost_ratio=(1 - rate) / rate)
            notes.append("Its cut-off lies at that PD, which is even odds among balanced loans.")
    return recipe.model_copy(update=changes), notes


def _fit_folds(
    loans: Loans,
    splits: Splits,
    recipe: Recipe,
    plan: TrainingPlan,
    entrants: Sequence[Entrant],
    detail: bool,
    progress: Progress,
) -> tuple[list[ModelScores], dict[str, ObligorError]]:
    """Fit every entrant on every fold. One that fails in any fold is left out altogether."""
    recipes, folds = {each.name: each.recipe(recipe) for each in entrants}, splits.folds
    scores: dict[str, list[ScoredRows]] = {each.name: [] for each in entrants}
    shown: dict[str, bytes] = {}
    failures: dict[str, ObligorError] = {}

    def task(
        each: Entrant, fold: Fold, data: dict[str, TrainingSet]
    ) -> Callable[[], _Fitted | ObligorError]:
        fit = partial(fit_model, each.family, data[each.family], recipes[each.name], plan)
        keep = detail and fold is folds[splits.shown]
        work = partial(_fit_and_score, fit, splits.measured.take(fold.test), fold.test, keep)
        return partial(attempt, each.name, work)

    for start in range(0, len(folds), FOLDS_AT_ONCE):
        batch = folds[start : start + FOLDS_AT_ONCE]
        report = part_of(progress, start / len(folds), (start + len(batch)) / len(folds))
        report(0.0, "binning")
        left = [each for each in entrants if each.name not in failures]
        prepare = partial(_prepare, recipe, plan.seed, [each.family for each in left])
        binning = (partial(prepare, fold.name, loans.take(fold.train)) for fold in batch)
        training_sets = fan_out(binning, plan.jobs, part_of(report, 0, 0.2), "binning")
        work = [(each, *fold) for fold in zip(batch, training_sets, strict=True) for each in left]
        results = fan_out(starmap(task, work), plan.jobs, part_of(report, 0.2, 1), "fitting")
        for (each, fold, _), result in zip(work, results, strict=True):
            if isinstance(result, ObligorError):
                where = f"In {fold.name}: " * (len(folds) > 1)
                failure = type(result)(f"{where}{result}")
                failure.__cause__ = result.__cause__
                failures.setdefault(each.name, failure)
                continue
            scores[each.name].append(result[0])
            if result[1]:
                shown[each.name] = result[1]
        if len(failures) == len(entrants):
            break
    return [
        ModelScores(name, splits.measured, *_descriptions(splits), own, shown.get(name))
        for name, own in scores.items()
        if name not in failures
    ], failures


def _descriptions(splits: Splits) -> tuple[str, str]:
    """A description of all the fits, and one of the fit that the report shows."""
    shown, sizes = splits.folds[splits.shown], [len(fold.train) for fold in splits.folds]
    if len(sizes) == 1:
        return f"a fit on {sizes[0]:,} loans", f"the measured fit, on {sizes[0]:,} loans"
    span = " to ".join(f"{size:,}" for size in sorted({min(sizes), max(sizes)}))
    every = f"{len(sizes):,} fits, each on {span} loans"
    return every, f"the fit for {shown.name}, on {len(shown.train):,} loans"


def _prepare(
    recipe: Recipe, seed: int, families: list[str], fold: str, loans: Loans
) -> dict[str, TrainingSet]:
    try:
        return prepare_training_sets(loans, recipe, seed, families)
    except DataError as error:
        raise DataError(f"Among the {len(loans):,} loans to fit on ({fold}): {error}") from None


def _fit_and_score(fit: Callable[[], Model], measured: Loans, rows: Ints, keep: bool) -> _Fitted:
    model = fit()
    return ScoredRows.by(model, measured, rows), artifact.to_bytes(model) if keep else None
