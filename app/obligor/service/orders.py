"""An order to train, and the recipe that it comes to."""

from dataclasses import dataclass, field
from typing import Literal

from pydantic import JsonValue

from obligor.errors import ConflictError, DataError
from obligor.features.cells import category_key
from obligor.features.inference import complete_recipe
from obligor.features.recipe import Recipe
from obligor.features.recipe_file import amend_recipe
from obligor.scoring.policy import Precedent
from obligor.store.registry import Portfolio
from obligor.tables.table import Table
from obligor.training.pipeline import Plan
from obligor.training.requests import draft_recipe


@dataclass(frozen=True, kw_only=True)
class Order:
    """What to train, as the user put it."""

    data: Table | None
    test: Table | None = None
    recipe: Recipe | None = None
    target: str | None = None
    bad: str | None = None
    portfolio: str | None = None
    settings: dict[str, JsonValue] = field(default_factory=dict)
    mode: Literal["append", "replace"] | None = None
    plan: Plan
    actor: str


def recipe_for(
    order: Order, portfolio: Portfolio | None, precedent: Precedent | None
) -> tuple[Recipe, list[str]]:
    """The one given, else the portfolio's, else one inferred from the data; and notes on it."""
    draft = order.recipe
    earlier = Recipe.model_validate_json(portfolio.recipe) if portfolio else None
    afresh = order.mode == "replace" and order.target is not None
    if draft is None and earlier and not afresh:
        draft = earlier
        if precedent:
            policy = {"cutoff": precedent.recipe.cutoff, "grades": precedent.recipe.grades}
            draft = earlier.model_copy(update=policy)
        if (
            order.data
            and order.target
            and category_key(order.target) != category_key(earlier.target)
        ):
            raise other_data(order)
    draft = draft_recipe(draft, order.target, order.bad)
    if order.data is None:
        return _completed_from(draft, earlier), []

    if order.recipe is None and earlier and afresh:
        protected = tuple(filter(order.data.find, earlier.protected))
        draft = draft.model_copy(update={"protected": protected})
    try:
        inferred = complete_recipe(order.data, draft)
    except DataError as error:
        if order.recipe is None and earlier and not afresh:
            raise other_data(order, f"By its recipe, {error} ") from None
        raise
    return inferred.recipe, list(inferred.notes)


def _completed_from(draft: Recipe, earlier: Recipe | None) -> Recipe:
    """A recipe for the store. What it leaves open is as it was in the portfolio's recipe."""
    assert earlier is not None
    columns = {n: r for n, r in earlier.columns.items() if n not in draft.ignore} | draft.columns
    typed = {*earlier.columns, *(name for name, rule in columns.items() if rule.type)}
    if unknown := [name for name in (*columns, *draft.protected) if name not in typed]:
        raise DataError(f'The design set has no column "{unknown[0]}".')
    rules = {
        n: {**r.model_dump(), "type": r.type or earlier.columns[n].type} for n, r in columns.items()
    }
    outcomes = {"bad": draft.bad or earlier.bad, "good": draft.good or earlier.good}
    return amend_recipe(
        draft, {"columns": rules, "id": draft.id or earlier.id, **outcomes}, "The recipe"
    )


def other_data(order: Order, why: str = "") -> ConflictError:
    assert order.data is not None
    return ConflictError(
        f"The portfolio holds other loans, or other columns, than {order.data.source}. {why}Pass "
        "--append to add these loans to it, --replace (with --target or --recipe) to start a new "
        "design set, or --portfolio NAME for another product."
    )
