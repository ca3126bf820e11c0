"""A request to train or validate, and the recipe that it comes to in its portfolio."""

import datetime
from dataclasses import dataclass, field, replace
from typing import Literal

from pydantic import JsonValue

from obligor.errors import ArtifactError, ConflictError, DataError
from obligor.families.registry import DEFAULT
from obligor.files.table import Table
from obligor.model.model import Model
from obligor.model.revision import REVISED_KEYS
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.inference.settle import settled_loans
from obligor.recipe.loans import Loans
from obligor.recipe.maturity import mature_until
from obligor.recipe.operands import with_dependencies
from obligor.recipe.outcomes import means_bad
from obligor.recipe.recipe import Recipe
from obligor.recipe.recipe_file import amend_recipe
from obligor.recipe.values import category_key
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.design_set import store as design_set_store
from obligor.service.design_set.duplicates import Identical
from obligor.service.design_set.store import DesignSet
from obligor.service.registry.store import Portfolio
from obligor.strategy.policy import InheritedPolicy
from obligor.training.inputs import dated, infer_recipe, read_test_loans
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
    since: datetime.date | None = None
    jobs: int | None = None
    mode: Literal["append", "replace", "retrain"] | None = None
    """To retrain is to take the champion's recipe, hold-out share, seed and by default its family,
    and to leave the portfolio's recipe as it is."""
    identical: Identical | None = None
    waiting: Literal["move", "drop"] | None = None
    """What becomes of the waiting loans of a design set that is replaced."""
    promote: str = "never"
    force: bool = False


@dataclass(frozen=True)
class Resolved:
    """What a request comes to in its portfolio."""

    recipe: Recipe
    kept_families: dict[str, dict[str, JsonValue]]
    """The families' options for the portfolio to keep, without those set for this run alone."""
    plan: TrainingPlan
    notes: list[str]
    loans: Loans | None = None
    """Those of the request's file, if it has one."""


def resolve(
    service: Service | None,
    catalog: Catalog | None,
    portfolio: Portfolio | None,
    request: TrainRequest,
    *,
    refuse_leaks: bool,
) -> Resolved:
    """Settle the recipe and the plan, and read the request's files."""
    champion, notes = None, []
    if service and catalog and portfolio and (version := catalog.champion(portfolio)):
        try:
            champion = service.models.trained(version)
        except ArtifactError as error:
            if request.mode == "retrain":
                raise
            notes.append(f"Cut-off and grades are set anew, not inherited. {error}")
    if champion and (edited := [c.name for c in champion.encoder.characteristics if c.override]):
        notes.append(
            f"The champion's points for {', '.join(edited)} were set by hand. A new fit does not "
            "keep them: set them again with obligor models revise."
        )
    inherited = InheritedPolicy(champion.recipe, champion.policy) if champion else None
    plan = TrainingPlan(
        families=request.families or (DEFAULT,),
        holdout=request.holdout,
        refit=request.refit,
        seed=request.seed,
        jobs=request.jobs,
        inherited=inherited and inherited.after(request.settings),
    )
    earlier = Recipe.model_validate_json(portfolio.recipe) if portfolio else None
    if earlier and champion and (champion.lineage.imported_from or _states_scores(champion.recipe)):
        # The cut-off, the grades and the rules that a challenger inherits are on this scale.
        earlier = earlier.model_copy(update={"scale": champion.recipe.scale})
    if request.mode == "retrain" and earlier:
        recipe = earlier
        if champion and service and catalog and portfolio:
            if _predates_design_set(service, champion, catalog.design_set(portfolio)):
                notes.append(
                    "The design set was replaced, so its recipe is used, not the champion's."
                )
            else:
                window = earlier.outcome_window if mature_until(earlier.outcome_window) else None
                recipe = champion.recipe.model_copy(update={"outcome_window": window})
            instead, lineage = champion.traits.retrained_as, champion.lineage
            families = request.families or (instead or champion.family,)
            holdout = plan.holdout if instead else lineage.holdout
            plan = replace(plan, families=families, holdout=holdout, seed=lineage.seed)
        return Resolved(recipe, earlier.families, plan, notes)

    draft, loans = draft_for(request, earlier, inherited), None
    if request.data is None:
        recipe = with_settings(
            dated(_completed_from(draft, earlier), request.date), request.settings
        )
    else:
        try:
            found = infer_recipe(
                request.data, dated(draft, request.date), request.settings, request.bad
            )
        except DataError as error:
            if earlier and _reuses_recipe(request):
                raise other_data(request, f"By its recipe, {error} ") from None
            raise
        recipe = found.recipe
        loans, reading_notes = settled_loans(request.data, found, refuse_leaks=refuse_leaks)
        notes += reading_notes
    test, test_notes = read_test_loans(request.test, recipe)
    return Resolved(recipe, draft.families, replace(plan, test=test), notes + test_notes, loans)


def _states_scores(recipe: Recipe) -> bool:
    cutoff, grades = recipe.cutoff, recipe.grades
    return bool((cutoff and cutoff.score is not None) or (grades and grades.scores))


def _predates_design_set(service: Service, champion: Model, design: DesignSet) -> bool:
    """Whether `train --replace` has started this design set since the champion was trained."""
    if champion.lineage.design_set_id == design.uuid:
        return False
    with service.database.read() as connection:
        first = design_set_store.first_revision(connection, design.id) or 0
        moment = champion.lineage.trained_at
        then = design_set_store.revisions_between(connection, design.id, moment, moment)[0]
    return first > 1 and not then


def _reuses_recipe(request: TrainRequest) -> bool:
    return request.recipe is None and not (request.mode == "replace" and request.target is not None)


def draft_for(
    request: TrainRequest, earlier: Recipe | None, inherited: InheritedPolicy | None
) -> Recipe:
    """The recipe that was given, else the portfolio's `earlier` one, else a bare one."""
    reusing = _reuses_recipe(request)
    draft = earlier if reusing else request.recipe
    if reusing and draft:
        target = request.target or draft.target
        if request.data and category_key(target) != category_key(draft.target):
            raise other_data(request)
        if inherited:
            policy = {"cutoff": inherited.recipe.cutoff, "grades": inherited.recipe.grades}
            draft = draft.model_copy(update=policy)
    draft = draft_recipe(draft, request.target, request.bad)
    if inherited:
        draft = _with_champions_rules(draft, inherited.recipe, reusing=reusing)
    if earlier and (request.recipe is None or "protected" not in request.recipe.model_fields_set):
        draft = _still_protecting(draft, earlier, request.data)
    return draft


def _with_champions_rules(draft: Recipe, champion: Recipe, *, reusing: bool) -> Recipe:
    """What a revision can change is the champion's, unless a recipe that was given says."""
    keys = {"rules", "economics"} - (set() if reusing else draft.model_fields_set)
    differing = {key for key in keys if getattr(draft, key) != getattr(champion, key)}
    changes = champion.model_dump(include=differing)
    if reusing:
        revised = {}
        for name, rule in draft.column_rules.items():
            if theirs := champion.column_rules.get(name):
                stated = {key: value for key in REVISED_KEYS if (value := getattr(theirs, key))}
                revised[name] = rule.model_copy(update=stated | {"adjustable": theirs.adjustable})
        draft = draft.with_rules(revised)
    if "rules" in differing:
        used = with_dependencies(champion.ruled_on, champion.ratios)
        ratios = {n: r.model_dump() for n, r in champion.ratios.items() if n in used}
        unscored = {name: rule | {"scored": False, "keep": False} for name, rule in ratios.items()}
        changes["ratios"] = unscored | draft.model_dump(exclude_unset=True).get("ratios", {})
    return (
        amend_recipe(draft, changes, "With the champion's rules, the recipe") if changes else draft
    )


def _still_protecting(draft: Recipe, earlier: Recipe, data: Table | None) -> Recipe:
    """A recipe that is silent on protected columns does not make inputs of the portfolio's."""
    scored = [n for n, r in draft.columns.items() if r.scored and n not in draft.protected]
    settled = set(map(category_key, (*draft.roles, *draft.ignore, *scored)))
    protected = tuple(
        name
        for name in earlier.protected
        if category_key(name) not in settled and (data is None or data.find(name))
    )
    return draft.model_copy(update={"protected": protected})


def _completed_from(draft: Recipe, earlier: Recipe | None) -> Recipe:
    """A recipe for the stored loans. The portfolio's gives the columns and types that it lacks."""
    assert earlier is not None
    ignored = set(map(category_key, draft.ignore))
    lacking = [n for n in earlier.columns if n not in draft.columns]
    columns = draft.columns | {n: ColumnRule() for n in lacking if category_key(n) not in ignored}
    typed = {*earlier.columns, *(name for name, rule in columns.items() if rule.type)}
    if unknown := [name for name in (*columns, *draft.protected) if name not in typed]:
        raise DataError(
            f'The design set has no column "{unknown[0]}". Correct the recipe, or give DATA that '
            "has the column, with --replace."
        )
    rules = {
        n: {
            **_reading_of(earlier.columns.get(n), r),
            **r.model_dump(exclude_unset=True, exclude_none=True),
        }
        for n, r in columns.items()
    }
    completed = {key: getattr(draft, key) or getattr(earlier, key) for key in ("id", "bad", "good")}
    return amend_recipe(draft, {**completed, "columns": rules}, "The recipe")


def _reading_of(stored: ColumnRule | None, given: ColumnRule) -> dict[str, object]:
    """The stored column's type, and the words without which its values could not be read."""
    if stored is None or (given.type or stored.type) != stored.type:
        return {}
    has_words = stored.type == "number" and stored.special_words
    return {"type": stored.type, **({"special": stored.special} if has_words else {})}


def check_outcomes(request: TrainRequest, recipe: Recipe, portfolio: Portfolio) -> None:
    """Stored loans are good or bad as the portfolio's recipe read them. No other can change it."""
    if request.mode == "retrain" or (request.mode == "replace" and request.waiting != "move"):
        return
    earlier = Recipe.model_validate_json(portfolio.recipe)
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


def check_weight(request: TrainRequest, recipe: Recipe, portfolio: Portfolio) -> None:
    """A column that was stored as an input, or left out, cannot become the stored loans' weight."""
    earlier = Recipe.model_validate_json(portfolio.recipe)
    others = map(category_key, (*earlier.columns, *earlier.ignore))
    if request.mode != "replace" and recipe.weight and category_key(recipe.weight) in others:
        raise ConflictError(
            f'The design set\'s loans were not stored with "{recipe.weight}" as their weight. To '
            "weigh them by it, train on the file with --replace."
        )


def other_data(request: TrainRequest, why: str = "") -> ConflictError:
    assert request.data is not None
    return ConflictError(
        f"The portfolio holds other loans, or other columns, than {request.data.source}. {why}Pass "
        "--append to add these loans to it, --replace (with --target or --recipe) to start a new "
        "design set, or --portfolio NAME for another product."
    )
