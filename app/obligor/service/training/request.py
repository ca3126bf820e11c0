"""A request to train or validate, and the recipe that it comes to in its portfolio."""

from dataclasses import dataclass, field, replace
from typing import Literal

from pydantic import JsonValue

from obligor.errors import ArtifactError, ConflictError, DataError
from obligor.families.registry import DEFAULT
from obligor.files.table import Table
from obligor.recipe.inference import complete_recipe
from obligor.recipe.loan_table import read_loans
from obligor.recipe.maturity import mature_until
from obligor.recipe.outcomes import means_bad
from obligor.recipe.recipe import Recipe
from obligor.recipe.recipe_file import amend_recipe
from obligor.recipe.sections import ColumnRule
from obligor.recipe.values import category_key
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.design_set.duplicates import Identical
from obligor.service.registry.store import Portfolio
from obligor.strategy.policy import InheritedPolicy
from obligor.training.inputs import dated
from obligor.training.pipeline import TrainingPlan
from obligor.training.recipe_settings import draft_recipe, with_settings


@dataclass(frozen=True, kw_only=True)
class TrainRequest:
    """What to train, as the user put it. The fields are the options of `obligor train`."""

    actor: str
    portfolio: str | None = None
    data: Table | None = None
    test: Table | None = None
    recipe: Recipe | None = None
    target: str | None = None
    bad: str | None = None
    date: str | None = None
    settings: dict[str, JsonValue] = field(default_factory=dict)
    families: tuple[str, ...] = ()
    holdout: float = TrainingPlan.holdout
    refit: bool = True
    seed: int = 0
    jobs: int | None = None
    mode: Literal["append", "replace", "retrain"] | None = None
    """To retrain is to take the champion's recipe, hold-out share, seed and by default its family,
    and to leave the portfolio's recipe as it is."""
    identical: Identical | None = None
    waiting: Literal["move", "drop"] | None = None
    """What becomes of the waiting loans of a design set that is replaced."""
    promote: str = "never"
    force: bool = False


def resolve(
    service: Service | None,
    catalog: Catalog | None,
    portfolio: Portfolio | None,
    request: TrainRequest,
) -> tuple[Recipe, Recipe, TrainingPlan, list[str]]:
    """The recipe to train by, the recipe for the portfolio to keep, the plan, and notes.

    The two recipes differ in families' options that were set for this run alone.
    """
    champion, notes = None, []
    if service and catalog and portfolio and (version := catalog.champion(portfolio)):
        try:
            champion = service.models.trained(version)
        except ArtifactError as error:
            if request.mode == "retrain":
                raise
            notes.append(f"Cut-off and grades are set anew, not inherited. {error}")
    inherited = InheritedPolicy(champion.recipe, champion.policy) if champion else None
    plan = TrainingPlan(
        families=request.families or (DEFAULT,),
        holdout=request.holdout,
        refit=request.refit,
        seed=request.seed,
        jobs=request.jobs,
        inherited=inherited and inherited.after(request.settings),
    )
    if request.mode == "retrain" and portfolio:
        recipe = kept = Recipe.model_validate_json(portfolio.recipe)
        if champion:
            window = kept.outcome_window if mature_until(kept.outcome_window) else None
            recipe = champion.recipe.model_copy(update={"outcome_window": window})
            families, lineage = request.families or (champion.family,), champion.lineage
            plan = replace(plan, families=families, holdout=lineage.holdout, seed=lineage.seed)
        return recipe, kept, plan, notes

    unset, recipe_notes = _recipe_for(request, portfolio, inherited)
    recipe, notes = with_settings(unset, request.settings), notes + recipe_notes
    if request.test:
        spare = {*recipe.roles, *recipe.protected}
        test, test_notes = read_loans(request.test, recipe, may_lack=spare)
        plan, notes = replace(plan, test=test), notes + test_notes
    return recipe, recipe.model_copy(update={"families": unset.families}), plan, notes


def _recipe_for(
    request: TrainRequest, portfolio: Portfolio | None, inherited: InheritedPolicy | None
) -> tuple[Recipe, list[str]]:
    """The one given, else the portfolio's, else one inferred from the data; and notes on it."""
    draft = request.recipe
    earlier = Recipe.model_validate_json(portfolio.recipe) if portfolio else None
    afresh = request.mode == "replace" and request.target is not None
    if draft is None and earlier and not afresh:
        draft = earlier
        if inherited:
            policy = {"cutoff": inherited.recipe.cutoff, "grades": inherited.recipe.grades}
            draft = earlier.model_copy(update=policy)
        if (
            request.data
            and request.target
            and category_key(request.target) != category_key(earlier.target)
        ):
            raise other_data(request)
    draft = draft_recipe(draft, request.target, request.bad)
    if request.data:
        draft = dated(draft, request.date)
    if earlier and (request.recipe is None or "protected" not in request.recipe.model_fields_set):
        draft = _still_protecting(draft, earlier, request.data)
    if request.data is None:
        return dated(_completed_from(draft, earlier), request.date), []

    try:
        inferred = complete_recipe(request.data, draft)
    except DataError as error:
        if request.recipe is None and earlier and not afresh:
            raise other_data(request, f"By its recipe, {error} ") from None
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
    """A recipe for the stored loans. The portfolio's gives the columns and types that it lacks."""
    assert earlier is not None
    ignored = set(map(category_key, draft.ignore))
    others = (
        n for n in earlier.columns if n not in draft.columns and category_key(n) not in ignored
    )
    columns = draft.columns | dict.fromkeys(others, ColumnRule())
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


def check_outcomes(request: TrainRequest, recipe: Recipe, earlier: Recipe) -> None:
    """Stored loans are good or bad as `earlier` read them, and no later recipe can change that."""
    if request.mode == "retrain" or (request.mode == "replace" and request.waiting != "move"):
        return
    if category_key(recipe.target) == category_key(earlier.target):
        decided = (*earlier.bad, *earlier.good)
        relabelled = any(means_bad(v, recipe) != means_bad(v, earlier) for v in decided)
        undecided = {*map(category_key, decided)} & {*map(category_key, recipe.undecided)}
        differs = relabelled or bool(undecided)
    else:
        differs = request.data is None or request.waiting == "move"
    if differs:
        raise ConflictError(
            f'The design set\'s loans were stored as bad where "{earlier.target}" was '
            f"{' or '.join(earlier.bad)}, and as good where it was {' or '.join(earlier.good)}. "
            "The recipe says otherwise. To label them anew, train on the file with --replace"
            + (", and leave the waiting loans behind." if request.waiting == "move" else ".")
        )


def other_data(request: TrainRequest, why: str = "") -> ConflictError:
    assert request.data is not None
    return ConflictError(
        f"The portfolio holds other loans, or other columns, than {request.data.source}. {why}Pass "
        "--append to add these loans to it, --replace (with --target or --recipe) to start a new "
        "design set, or --portfolio NAME for another product."
    )
