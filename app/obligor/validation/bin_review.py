"""One characteristic's bins for a developer to judge: a model's, or those of a trial scorecard."""

import math
from collections.abc import Iterable

import numpy as np

from obligor.documents import Document
from obligor.errors import InputError
from obligor.families.registry import DEFAULT
from obligor.features.binning import Outcomes, fit_characteristic
from obligor.features.characteristic import Characteristic
from obligor.features.floors import Floors
from obligor.features.shapes import merged_for_shape, trend_in_words
from obligor.files.names import loose_key
from obligor.metrics.frequencies import rarer_class
from obligor.metrics.ranking import auc_influence, gini
from obligor.metrics.uncertainty import REACH, Interval
from obligor.model.model import Model
from obligor.model.shown import shown_characteristic
from obligor.recipe.calculator import Calculator
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.training.calibrated_fit import prepare_training_sets
from obligor.training.holdout import Split, split_holdout
from obligor.training.notes import about_leaks, about_loans
from obligor.training.pipeline import (
    TrainingPlan,
    check_plan,
    fit_model,
    in_training_order,
    usable_loans,
)
from obligor.training.preparation import population_weight

MANUAL_KEYS = ("bins", "order", "monotone", "missing_joins", "binning")


class GiniChange(Document):
    """The whole scorecard's Gini with a column binned automatically, and as the recipe says."""

    measured_on: str
    before: float | None
    """None if the recipe leaves the column's bins automatic."""
    after: float
    interval: Interval | None
    """DeLong's, at 95%, for `after` less `before`."""


class BinReview(Document):
    fit: str
    characteristic: Characteristic
    points: tuple[float, ...] | None
    trend: str | None
    """Whether risk is monotone, if the bins have an order."""
    not_scored: str | None = None
    gini: GiniChange | None = None
    notes: tuple[str, ...] = ()


def review_model(model: Model, column: str, title: str) -> BinReview:
    """The bins that a trained model holds."""
    held = {**model.encoder.inputs, **{each.name: each for each in model.encoder.characteristics}}
    dropped = {each.name: each.why for each in model.content.dropped}
    name = _named(column, [*held, *dropped])
    if name not in held:
        raise InputError(
            f'{title} does not score "{name}": {dropped[name]}. To see how it would be binned, '
            "give DATA or --recipe."
        )
    points = model.predictor.points_of(name) if name in model.encoder.names else None
    return _review(held[name], points, model.recipe, f"{title}, on {model.lineage.rows:,} loans")


def review_trial(loans: Loans, recipe: Recipe, plan: TrainingPlan, column: str) -> BinReview:
    """The bins and points that training would give, and their effect on its hold-out."""
    name = _named(column, recipe.column_rules)
    if name not in recipe.candidates:
        barred = recipe.unscored.get(name, "it has scored = false")
        raise InputError(f'"{name}" gets no bins: {barred}.')
    loans, notes = usable_loans(loans, recipe)
    notes += [*about_loans(loans, None, recipe), *about_leaks(loans, recipe)]
    loans = in_training_order(loans, recipe, [DEFAULT])
    check_plan(loans, recipe, plan)
    model, fit = _scorecard(loans, recipe, plan), f"a trial scorecard, on {len(loans):,} loans"
    why = next((each.why for each in model.content.dropped if each.name == name), None)
    each = model.encoder.inputs.get(name) or _binned_alone(name, loans, recipe)
    points = model.predictor.points_of(name) if name in model.encoder.names else None
    review = _review(each, points, recipe, fit)
    split = split_holdout(loans, recipe, plan.holdout, plan.seed)
    changes = {"not_scored": why, "gini": _gini_change(name, split, recipe, plan)}
    return review.model_copy(update=changes | {"notes": (*notes, *review.notes)})


def _named(column: str, names: Iterable[str]) -> str:
    names = list(names)
    alike = [column] if column in names else [n for n in names if loose_key(n) == loose_key(column)]
    if not alike:
        raise InputError(f'There is no characteristic "{column}". There are: {", ".join(names)}.')
    return alike[0]


def _review(
    each: Characteristic, points: tuple[float, ...] | None, recipe: Recipe, fit: str
) -> BinReview:
    rule = recipe.rule(each.name)
    safety = each.override.safety if each.override else [own.woe for own in each.bins]
    return BinReview(
        fit=fit,
        characteristic=shown_characteristic(each, recipe),
        points=points,
        trend=trend_in_words(each, safety) if rule.is_ordered else None,
        notes=tuple(filter(None, [merged_for_shape(each, rule)])),
    )


def _scorecard(loans: Loans, recipe: Recipe, plan: TrainingPlan) -> Model:
    prepared = prepare_training_sets(loans, recipe, plan.seed, [DEFAULT])[DEFAULT]
    return fit_model(DEFAULT, prepared, recipe, plan)


def _binned_alone(name: str, loans: Loans, recipe: Recipe) -> Characteristic:
    inputs = loans.inputs
    if name in recipe.ratios:
        inputs = Calculator(recipe.derivation([name])).added_to(inputs)
    floors = Floors.coarse(recipe.binning, len(loans), int(loans.bad.sum()))
    as_columns = recipe.model_copy(update={"columns": recipe.column_rules})
    return fit_characteristic(inputs[name], Outcomes(loans.bad, loans.counts), as_columns, floors)


def _gini_change(name: str, split: Split, recipe: Recipe, plan: TrainingPlan) -> GiniChange:
    defaults = {key: ColumnRule.model_fields[key].default for key in MANUAL_KEYS}
    rule, bad = recipe.rule(name), split.test.bad
    weight = population_weight(split.test, recipe)
    automatic = rule.model_copy(update=defaults | {"fitted_bins": False})
    is_manual = any(getattr(rule, key) != default for key, default in defaults.items())
    recipes = [recipe, *[recipe.with_rules({name: automatic})] * is_manual]
    models = [_scorecard(split.train, each, plan) for each in recipes]
    risks = [each.log_odds(each.encoder.encode_frame(split.test.inputs)) for each in models]
    after, *before = (gini(risk, bad, weight) for risk in risks)
    interval = None
    if before and rarer_class(bad) > 1:
        influence = np.subtract(*(auc_influence(risk, bad, weight) for risk in risks))
        reach = 2 * REACH * math.sqrt(influence @ influence)
        interval = after - before[0] - reach, after - before[0] + reach
    return GiniChange(
        measured_on=f"{split.description}, by fits on the other {len(split.train):,}",
        before=before[0] if before else None,
        after=after,
        interval=interval,
    )
