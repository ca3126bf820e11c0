"""Whether a model counts age against the elderly (Regulation B, §1002.6(b)(2)(ii)).

No age from `elderly_from` up may score under the best of the younger ages, all else being equal.
"""

from typing import Literal

import numpy as np
import polars as pl

from obligor.arrays import Floats, Ints
from obligor.documents import Document
from obligor.errors import RecipeError
from obligor.features.age import age_classes, age_users
from obligor.model.model import Model
from obligor.recipe.calculator import Calculator
from obligor.recipe.inference.birth_dates import BirthDate, birth_date
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import AgeRule
from obligor.recipe.values import number_text
from obligor.strategy.decision import is_approved
from obligor.strategy.policy import pds_and_scores

APPLICANTS = 200
MAX_AGES = 90


class AgePoints(Document):
    """A scorecard bin's points (`age` is None), or the applicants' mean score at one age."""

    label: str
    age: float | None
    points: float
    elderly: bool


class AgeCheck(Document):
    column: str
    elderly_from: float
    method: Literal["unused", "table", "varied"]
    passed: bool
    shortfall: int
    """The most points by which an elderly age scores under the best younger one."""
    text: str
    by_age: tuple[AgePoints, ...] = ()
    applicants: int = 0
    failing_share: float | None = None
    """Of the applicants whose age was varied, those with a shortfall."""
    decision_share: float | None = None
    """The share who are approved at some younger age, and not at some elderly one."""


def check_age(
    model: Model, inputs: pl.DataFrame, weight: Floats | None = None, *, seed: int = 0
) -> AgeCheck:
    """Check a scorecard's points exactly if possible, or else vary age on some of `inputs`."""
    rule = model.recipe.age
    if rule is None:
        raise RecipeError("The recipe names no age. Name its column under age.column.")
    return exact_age_check(model, rule) or _check_by_varying_age(model, rule, inputs, weight, seed)


def exact_age_check(model: Model, rule: AgeRule) -> AgeCheck | None:
    """The check, if the model alone settles it."""
    encoder = model.encoder
    users = [j for j in range(len(encoder)) if age_users(model.recipe, encoder.subset([j]).inputs)]
    if not users:
        return AgeCheck(
            column=rule.column,
            elderly_from=rule.elderly_from,
            method="unused",
            passed=True,
            shortfall=0,
            text=f'"{rule.column}" is not scored.',
        )
    alone = [encoder.names[j] for j in users] == [rule.column]
    if alone and model.predictor.points is not None:
        return _check_points(model, rule, users[0])
    return None


def _check_points(model: Model, rule: AgeRule, position: int) -> AgeCheck:
    assert model.predictor.points is not None
    age = model.encoder.characteristics[position]
    points = model.predictor.points[model.encoder.slots_of(position)]
    younger, elderly = age_classes(age, model.recipe)
    shortfall = int(np.subtract.outer(points[younger], points[elderly]).max(initial=0))
    start = number_text(rule.elderly_from)
    return AgeCheck(
        column=rule.column,
        elderly_from=rule.elderly_from,
        method="table",
        passed=not shortfall,
        shortfall=shortfall,
        text=f'"{rule.column}" from {start} up scores as much as {_points(shortfall)} under the '
        "best younger bin. To prevent it, set age.favour_elderly in the recipe."
        if shortfall
        else f'No bin of "{rule.column}" from {start} up has fewer points than a younger one.',
        by_age=tuple(
            AgePoints(label=age.bins[i].label, age=None, points=points[i], elderly=bool(elderly[i]))
            for i in np.flatnonzero(younger | elderly)
        ),
    )


def _check_by_varying_age(
    model: Model, rule: AgeRule, inputs: pl.DataFrame, weight: Floats | None, seed: int
) -> AgeCheck:
    chosen = np.random.default_rng([seed, 4]).permutation(inputs.height)[:APPLICANTS]
    own_weight = None if weight is None else weight[chosen]
    ages, copies = _at_each_age(model, rule, inputs, chosen)
    log_odds = model.log_odds(model.encoder.encode_input_frame(copies))
    scores = pds_and_scores(log_odds, model.recipe.scale)[1].reshape(len(chosen), len(ages))
    elderly = ages >= rule.elderly_from
    best = scores[:, ~elderly].max(axis=1, initial=scores.min())
    worst = scores[:, elderly].min(axis=1, initial=scores.max())
    shortfall = int((best - worst).max(initial=0))
    loses_approval = is_approved(model.policy, best) & ~is_approved(model.policy, worst)
    failing = float(np.average(worst < best, weights=own_weight))
    refused = float(np.average(loses_approval, weights=own_weight))

    tried = f'With "{rule.column}" varied for each of {len(chosen):,} applicants'
    start = number_text(rule.elderly_from)
    means = np.average(scores, axis=0, weights=own_weight)
    return AgeCheck(
        column=rule.column,
        elderly_from=rule.elderly_from,
        method="varied",
        passed=not shortfall,
        shortfall=shortfall,
        text=f"{tried}, {failing:.1%} score lower at some age from {start} up than at their best "
        f"younger age, by as much as {_points(shortfall)}; for {refused:.1%} it costs the approval."
        if shortfall
        else f"{tried}, none scores lower from {start} up than at any younger age.",
        by_age=tuple(
            AgePoints(label=number_text(age), age=age, points=mean, elderly=is_elderly)
            for age, mean, is_elderly in zip(ages.tolist(), means, elderly.tolist(), strict=True)
        ),
        applicants=len(chosen),
        failing_share=failing,
        decision_share=refused,
    )


def with_age(inputs: pl.DataFrame, recipe: Recipe) -> pl.DataFrame:
    """`inputs` with the age added, if that is a ratio."""
    if recipe.age is None or recipe.age.column not in recipe.ratios:
        return inputs
    return Calculator(recipe.derivation([recipe.age.column])).added_to(inputs)


def _at_each_age(
    model: Model, rule: AgeRule, inputs: pl.DataFrame, chosen: Ints
) -> tuple[Floats, pl.DataFrame]:
    """The ages to try, and each of the `chosen` applicants at each, with their ratios anew."""
    recipe, birth = model.recipe, birth_date(model.recipe)
    if birth and not all(name in inputs and inputs[name].count() for name in birth):
        birth = None
    if birth and birth.born in recipe.age_fields:
        years = _years_to_try(birth, inputs)
        copies = _born_before(inputs[np.repeat(chosen, len(years))], birth, years)
        own = with_age(copies, recipe)[rule.column].to_numpy().reshape(len(chosen), len(years))
        return np.nanmedian(own, axis=0).round(2), model.encoder.derive_frame(copies)

    ages = _ages_to_try(model, rule, with_age(inputs, recipe))
    copies = inputs[np.repeat(chosen, len(ages))].with_columns(
        pl.Series(rule.column, np.tile(ages, len(chosen)))
    )
    copies = _born_before(copies, birth, ages) if birth else copies
    derivation = recipe.derivation(name for name in model.encoder.inputs if name in recipe.ratios)
    if steps := tuple(step for step in derivation.steps if step[0] != rule.column):
        copies = Calculator(derivation.model_copy(update={"steps": steps})).added_to(copies)
    return ages, copies


def _years_to_try(birth: BirthDate, inputs: pl.DataFrame) -> Floats:
    """The middle of each year of age, over the loans' own range and to at least 65."""
    born, until = (inputs[name].str.to_date() for name in birth)
    years = ((until - born).dt.total_days().drop_nulls().to_numpy() / 365.25).clip(16, 110)
    return (
        np.arange(int(years.min(initial=60)), int(years.max(initial=65)) + 1, dtype=np.float64)
        + 0.5
    )


def _born_before(copies: pl.DataFrame, birth: BirthDate, years: Floats) -> pl.DataFrame:
    """`copies`, whose rows take each of `years` in turn as their age."""
    months = np.resize(np.rint(12 * years.clip(0, 150)).astype(np.int64), copies.height)
    born = copies[birth.until].str.to_date().dt.offset_by(pl.Series([f"-{n}mo" for n in months]))
    return copies.with_columns(born.cast(pl.String).alias(birth.born))


def _ages_to_try(model: Model, rule: AgeRule, inputs: pl.DataFrame) -> Floats:
    """The loans' own ages, one in each of the model's bins, and each side of `elderly_from`."""
    column, limit = model.recipe.rule(rule.column), rule.elderly_from
    seen = np.zeros(0)
    if rule.column in inputs.columns:
        seen = np.setdiff1d(inputs[rule.column].drop_nulls().to_numpy(), column.special_numbers)
    if len(seen) > MAX_AGES:
        seen = seen[np.linspace(0, len(seen) - 1, MAX_AGES).round().astype(np.int64)]
    bins = model.encoder.inputs[rule.column].bins if rule.column in model.encoder.inputs else ()
    typical = [each.typical for each in bins if each.typical is not None]
    ages = np.setdiff1d(np.union1d(seen, [*typical, limit - 1, limit]), column.special_numbers)
    lowest, highest = column.limits
    valid: Floats = ages[(lowest <= ages) & (ages <= highest)].astype(np.float64)
    return valid


def _points(count: int) -> str:
    return f"{count} point{'s' * (count != 1)}"
