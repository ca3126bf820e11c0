"""An order to train, and the recipe and the plan that it comes to."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from pydantic import JsonValue

from obligor.errors import ArtifactError, ConflictError, DataError
from obligor.files.table import Table
from obligor.recipe.inference import complete_recipe
from obligor.recipe.outcomes import means_bad
from obligor.recipe.recipe import Recipe
from obligor.recipe.recipe_file import amend_recipe
from obligor.recipe.values import category_key
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.design_set import export
from obligor.service.registry.store import Portfolio
from obligor.strategy.policy import InheritedPolicy
from obligor.training.inputs import dated
from obligor.training.pipeline import TrainingPlan
from obligor.training.recipe_settings import draft_recipe, with_settings


@dataclass(frozen=True, kw_only=True)
class Order:
    """What to train, as the user put it."""

    data: Table | None
    test: Table | None = None
    recipe: Recipe | None = None
    target: str | None = None
    bad: str | None = None
    date: str | None = None
    portfolio: str | None = None
    settings: dict[str, JsonValue] = field(default_factory=dict)
    mode: Literal["append", "replace"] | None = None
    plan: TrainingPlan
    actor: str


class Brief(NamedTuple):
    """What an order comes to in its portfolio, alike for training and for validating."""

    recipe: Recipe
    standing: Recipe
    """`recipe` as the portfolio would keep it: families' options in `settings` are for one run."""
    plan: TrainingPlan
    notes: list[str]


def brief_for(service: Service | None, portfolio: Portfolio | None, order: Order) -> Brief:
    inherited, notes = None, []
    try:
        if service and portfolio:
            inherited = inherited_policy(service, service.latest_catalog(), portfolio)
    except ArtifactError as error:
        notes.append(f"Cut-off and grades are set anew, not inherited. {error}")
    unset, recipe_notes = _recipe_for(order, portfolio, inherited)
    recipe, notes = with_settings(unset, order.settings), notes + recipe_notes
    plan = replace(order.plan, inherited=inherited and inherited.after(order.settings))
    if order.test:
        spare = {*recipe.roles, *recipe.protected}
        test, test_notes = export.read_file(order.test, recipe, may_lack=spare)
        plan, notes = replace(plan, test=test), notes + test_notes
    return Brief(recipe, recipe.model_copy(update={"families": unset.families}), plan, notes)


def inherited_policy(
    service: Service, catalog: Catalog, portfolio: Portfolio
) -> InheritedPolicy | None:
    if (champion := catalog.champion(portfolio)) is None:
        return None
    model = service.models.trained(champion)
    return InheritedPolicy(model.recipe, model.policy)


def _recipe_for(
    order: Order, portfolio: Portfolio | None, inherited: InheritedPolicy | None
) -> tuple[Recipe, list[str]]:
    """The one given, else the portfolio's, else one inferred from the data; and notes on it."""
    draft = order.recipe
    earlier = Recipe.model_validate_json(portfolio.recipe) if portfolio else None
    afresh = order.mode == "replace" and order.target is not None
    if draft is None and earlier and not afresh:
        draft = earlier
        if inherited:
            policy = {"cutoff": inherited.recipe.cutoff, "grades": inherited.recipe.grades}
            draft = earlier.model_copy(update=policy)
        if (
            order.data
            and order.target
            and category_key(order.target) != category_key(earlier.target)
        ):
            raise other_data(order)
    draft = draft_recipe(draft, order.target, order.bad)
    if order.data:
        draft = dated(draft, order.date)
    if earlier and (order.recipe is None or "protected" not in order.recipe.model_fields_set):
        draft = _still_protecting(draft, earlier, order.data)
    if order.data is None:
        return dated(_completed_from(draft, earlier), order.date), []

    try:
        inferred = complete_recipe(order.data, export.setting_aside(draft, order.data))
    except DataError as error:
        if order.recipe is None and earlier and not afresh:
            raise other_data(order, f"By its recipe, {error} ") from None
        raise
    return inferred.recipe, list(inferred.notes)


def _still_protecting(draft: Recipe, earlier: Recipe, data: Table | None) -> Recipe:
    """A recipe that is silent on protected columns does not make inputs of the portfolio's."""
    no_inputs = set(map(category_key, (*draft.roles, *draft.ignore)))
    protected = tuple(
        name
        for name in earlier.protected
        if category_key(name) not in no_inputs and (data is None or data.find(name))
    )
    return draft.model_copy(update={"protected": protected})


def _completed_from(draft: Recipe, earlier: Recipe | None) -> Recipe:
    """A recipe for the store. The columns that it leaves open are as in the portfolio's recipe."""
    assert earlier is not None
    ignored = set(map(category_key, draft.ignore))
    columns = {n: r for n, r in earlier.columns.items() if category_key(n) not in ignored}
    columns |= draft.columns
    typed = {*earlier.columns, *(name for name, rule in columns.items() if rule.type)}
    if unknown := [name for name in (*columns, *draft.protected) if name not in typed]:
        raise DataError(
            f'The design set has no column "{unknown[0]}". Correct the recipe, or give DATA that '
            "has the column, with --replace."
        )
    rules = {
        n: {**r.model_dump(), "type": r.type or earlier.columns[n].type} for n, r in columns.items()
    }
    outcomes = {"bad": draft.bad or earlier.bad, "good": draft.good or earlier.good}
    return amend_recipe(
        draft, {"columns": rules, "id": draft.id or earlier.id, **outcomes}, "The recipe"
    )


def check_outcomes(order: Order, recipe: Recipe, earlier: Recipe) -> None:
    """Stored loans are good or bad as `earlier` read them, and no later recipe can change that."""
    if order.mode == "replace":
        return
    if category_key(recipe.target) == category_key(earlier.target):
        decided = (*earlier.bad, *earlier.good)
        relabelled = any(means_bad(v, recipe) != means_bad(v, earlier) for v in decided)
        undecided = {*map(category_key, decided)} & {*map(category_key, recipe.undecided)}
        differs = relabelled or bool(undecided)
    else:
        differs = order.data is None
    if differs:
        raise ConflictError(
            f'The design set\'s loans were stored as bad where "{earlier.target}" was '
            f"{' or '.join(earlier.bad)}, and as good where it was {' or '.join(earlier.good)}. "
            "The recipe says otherwise. To label them anew, train on the file with --replace."
        )


def other_data(order: Order, why: str = "") -> ConflictError:
    assert order.data is not None
    return ConflictError(
        f"The portfolio holds other loans, or other columns, than {order.data.source}. {why}Pass "
        "--append to add these loans to it, --replace (with --target or --recipe) to start a new "
        "design set, or --portfolio NAME for another product."
    )
