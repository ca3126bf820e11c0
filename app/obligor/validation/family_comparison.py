"""Comparing families: binning, selection, tuning and calibration are fitted anew in each fold."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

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
from obligor.training.calibrated_fit import TrainingSet
from obligor.training.family_fit import prepare_training_set
from obligor.training.fanout import attempt, fan_out
from obligor.training.notes import about_loans
from obligor.training.pipeline import (
    TrainingPlan,
    fit_model,
    in_training_order,
    usable_loans_and_test,
)
from obligor.validation.evaluation import ModelScores, Validation, evaluate_models
from obligor.validation.leaderboard import Evaluator, FoldScores, MeasureOptions
from obligor.validation.protocols import Fold, Protocol, Splits, split_loans
from obligor.validation.quality import assess_quality
from obligor.validation.scored import ScoredRows

FOLDS_AT_ONCE = 10
"""Each fold has its own binned copy of the loans, so this bounds the memory."""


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
    given, loans = loans, in_training_order(loans, [each.family for each in entrants])
    splits = split_loans(loans, plan.test, recipe, protocol, plan.seed)
    quality = assess_quality(given, recipe)
    fitting_recipe, recipe_notes = _for_folds(recipe, splits)
    notes = [*notes, *filtered, *about_loans(given, plan.test, fitting_recipe)]
    notes += [*recipe_notes, *splits.notes]

    fitter = _FoldFitter(loans, splits, fitting_recipe, replace(plan, test=None), detail)
    scores, failures = fitter.run(entrants, part_of(progress, 0, 0.85))
    evaluator = Evaluator.of(splits, recipe, measuring, plan.seed)
    return evaluate_models(scores, failures, evaluator, quality, notes, plan.jobs, progress)


def _for_folds(recipe: Recipe, splits: Splits) -> tuple[Recipe, list[str]]:
    changes: dict[str, object] = {}
    notes = []
    fitted = {name: rule for name, rule in recipe.rules.items() if rule.fitted_bins}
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


@dataclass(frozen=True)
class _FoldFitter:
    loans: Loans
    splits: Splits
    recipe: Recipe
    plan: TrainingPlan
    detail: bool

    def run(
        self, entrants: Sequence[Entrant], progress: Progress
    ) -> tuple[list[ModelScores], dict[str, ObligorError]]:
        """Fit every entrant on every fold. One that fails in any fold is left out altogether."""
        recipes = {each.name: each.recipe(self.recipe) for each in entrants}
        folds, jobs = self.splits.folds, self.plan.jobs
        scores: dict[str, list[FoldScores]] = {each.name: [] for each in entrants}
        shown: dict[str, bytes] = {}
        failures: dict[str, ObligorError] = {}
        for start in range(0, len(folds), FOLDS_AT_ONCE):
            batch = folds[start : start + FOLDS_AT_ONCE]
            report = part_of(progress, start / len(folds), (start + len(batch)) / len(folds))
            report(0.0, "binning")
            binning = (
                partial(
                    _prepare_fold, fold.name, self.loans.take(fold.train), self.recipe, self.plan
                )
                for fold in batch
            )
            training_sets = fan_out(binning, jobs, part_of(report, 0, 0.2), "binning")
            work = [
                (each, fold, self._task(each.family, recipes[each.name], fold, training_set))
                for fold, training_set in zip(batch, training_sets, strict=True)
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
                scores[each.name].append(result[0])
                if result[1]:
                    shown[each.name] = result[1]
            if len(failures) == len(entrants):
                break
        models = [
            ModelScores(name, self.splits.measured, *self._descriptions(), own, shown.get(name))
            for name, own in scores.items()
            if name not in failures
        ]
        return models, failures

    def _task(
        self, family: str, recipe: Recipe, fold: Fold, training_set: TrainingSet
    ) -> "partial[tuple[FoldScores, bytes | None]]":
        keep = self.detail and fold is self.splits.folds[self.splits.shown]
        measured = self.splits.measured.take(fold.test)
        fit = partial(fit_model, family, training_set, recipe, self.plan)
        return partial(_fit_and_score, fit, measured, fold.test, keep)

    def _descriptions(self) -> tuple[str, str]:
        """A description of all the fits, and one of the fit that the report shows."""
        folds = self.splits.folds
        shown, sizes = folds[self.splits.shown], [len(fold.train) for fold in folds]
        if len(folds) == 1:
            return f"a fit on {sizes[0]:,} loans", f"the measured fit, on {sizes[0]:,} loans"
        span = " to ".join(f"{size:,}" for size in sorted({min(sizes), max(sizes)}))
        return (
            f"{len(folds):,} fits, each on {span} loans",
            f"the fit for {shown.name}, on {len(shown.train):,} loans",
        )


def _prepare_fold(fold: str, loans: Loans, recipe: Recipe, plan: TrainingPlan) -> TrainingSet:
    try:
        return prepare_training_set(loans, recipe, plan.seed)
    except DataError as error:
        raise DataError(f"Among the {len(loans):,} loans to fit on ({fold}): {error}") from None


def _fit_and_score(
    fit: Callable[[], Model], measured: Loans, rows: Ints, keep: bool
) -> tuple[FoldScores, bytes | None]:
    model = fit()
    scores = FoldScores.of(model, ScoredRows.by(model, measured, rows))
    return scores, artifact.to_bytes(model) if keep else None
