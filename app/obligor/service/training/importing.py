"""Importing another tool's model into a portfolio. Its sample takes the place of training loans."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from obligor.errors import ConflictError
from obligor.exchange.importing.assembly import imported_model
from obligor.exchange.importing.foreign import Card, Ensemble, ImportOptions
from obligor.exchange.importing.sample import Draft, match_sample
from obligor.files.table import Table
from obligor.model.manifest import Origin
from obligor.model.model import Model
from obligor.progress import silent
from obligor.recipe.decision_rule import SCORE
from obligor.recipe.formula_nodes import names_in
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import category_key
from obligor.service.catalog import DEFAULT_PORTFOLIO, Catalog
from obligor.service.core import Service
from obligor.service.design_set import maturity
from obligor.service.design_set import store as design_set_store
from obligor.service.design_set.revisions import Change, staged
from obligor.service.registry import promotion, versions
from obligor.service.registry import store as registry_store
from obligor.service.registry.versions import Added, Packed
from obligor.service.training.request import Resolved, TrainRequest, draft_for
from obligor.service.training.source import Source, loans_for
from obligor.strategy.policy import InheritedPolicy
from obligor.training.inputs import dated
from obligor.training.pipeline import TrainingPlan


@dataclass(frozen=True)
class Imported(Added):
    model: Model
    is_champion: bool
    stored_loans: int
    """How many of the sample's loans became the design set."""


def import_foreign(
    service: Service,
    foreign: Card | Ensemble,
    path: Path,
    request: TrainRequest,
    options: ImportOptions,
) -> Imported:
    """Register the model, with `request.data` as its sample, all in one commit.

    As in training, the sample becomes the design set of a portfolio that has none, and the model
    the champion of one that has none.
    """
    table, before = request.data, maturity.settled_catalog(service)
    name = request.portfolio or next(iter(before.portfolios), DEFAULT_PORTFOLIO)
    assert table is not None
    versions.check_portfolio_name(name)
    portfolio = before.portfolios.get(name)
    old = before.design_set(portfolio) if portfolio else None
    version = before.champion(portfolio) if portfolio else None
    champion = service.models.trained(version) if version else None
    inherited = InheritedPolicy(champion.recipe, champion.policy) if champion else None
    earlier = Recipe.model_validate_json(portfolio.recipe) if portfolio else None

    sample = match_sample(foreign, table, _draft(request, table, earlier, inherited), options)
    origin, source = Origin(portfolio=name, design_set_id=None, design_set_revision=None), None
    plan = TrainingPlan(families=(), inherited=inherited and inherited.after(request.settings))
    if old is None or not old.revision:
        resolved = Resolved(sample.recipe, {}, plan, [], sample.loans)
        source = loans_for(service, request, old, resolved, None, silent)
        place = {"design_set_id": source.design.uuid, "design_set_revision": source.design.revision}
        origin = origin.model_copy(update=place)
    model = imported_model(foreign, sample, replace(plan, origin=origin), options, path.name)
    if champion and not (isinstance(foreign, Card) and foreign.scale):
        _check_inherited_rules(model, champion, request)
    packed = Packed.of(model)

    added = _store(service, before, name, packed, source, request.actor)
    notes = [*sample.notes, *model.provenance.notes]
    if plan.inherited and plan.inherited.gives_cutoff(model.recipe):
        notes.append(
            "The cut-off stands for the same PD as the champion's. Set it anew in a recipe, or "
            "with --set cutoff.score=N."
        )
    after = maturity.settled_catalog(service, or_as_it_is=True)
    is_champion = after.champion(after.portfolio(name)) == added.version
    stored = len(source.loans) if source else 0
    notes = notes * added.is_new + added.notes
    return Imported(name, added.version, added.is_new, notes, model, is_champion, stored)


def _draft(
    request: TrainRequest, table: Table, earlier: Recipe | None, inherited: InheritedPolicy | None
) -> Draft:
    """The portfolio's recipe serves for the columns that the sample has, if none is given.

    Its cut-off and grades are left out, since they may be scores on another scale. The champion's
    are then inherited by their PDs.
    """
    if earlier and request.target and category_key(request.target) != category_key(earlier.target):
        request = replace(request, mode="replace")
    is_the_portfolios = bool(earlier) and request.recipe is None and request.mode != "replace"
    recipe = draft_for(request, earlier, inherited)
    if is_the_portfolios:
        needed = recipe.fields_of([*recipe.ratios, *recipe.ruled_on, *recipe.filtered_on])
        columns = {n: r for n, r in recipe.columns.items() if n in needed or table.find(n)}
        roles = {key: getattr(recipe, key) for key in ("id", "date", "weight")}
        lacking = [key for key, name in roles.items() if name and not table.find(name)]
        lacking += ["age"] * bool(recipe.age and recipe.age.column not in columns)
        lacking += ["outcome_window"] * ("date" in lacking)
        changes = {"columns": columns, **dict.fromkeys(("cutoff", "grades", *lacking))}
        recipe = recipe.model_copy(update=changes)
    return Draft(dated(recipe, request.date), request.settings, is_the_portfolios)


def _check_inherited_rules(model: Model, champion: Model, request: TrainRequest) -> None:
    stated = request.recipe.rules if request.recipe else {}
    for name, rule in model.recipe.rules.items():
        is_inherited = rule == champion.recipe.rules.get(name) and name not in stated
        is_inherited &= f"rules.{name}.when" not in request.settings
        is_rescaled = model.recipe.scale != champion.recipe.scale
        if is_inherited and is_rescaled and SCORE in names_in(rule.condition):
            raise ConflictError(
                f'The champion\'s rule "{name}" reads the score, and this model scores on another '
                f"scale. Write it anew with --set rules.{name}.when=..., or leave it out with "
                f"--set rules.{name}=null."
            )


def _store(
    service: Service, before: Catalog, name: str, packed: Packed, source: Source | None, actor: str
) -> Added:
    with ExitStack() as stack:
        change, recipe = None, packed.model.recipe
        if source and source.records:
            design = maturity.as_of_today(source.design, recipe.outcome_window)
            with service.database.write() as connection:
                empty = design_set_store.create(connection, design.uuid, design.revision - 1)
            change = Change(empty, actor, window=design)
            stack.enter_context(staged(service.database, change, source.records(silent)))
        connection, now = stack.enter_context(service.changing_catalog())
        if change:
            was, current = before.portfolios.get(name), now.portfolios.get(name)
            if current and (current != was or now.design_set(current).revision):
                raise ConflictError(f'"{name}" has changed during the import. Try again.')
            change.publish(connection, replacing_in=name)
            registry_store.save_portfolio(connection, name, recipe.model_dump_json(), empty.id)
            now = Catalog.read(connection)
        portfolio = now.portfolios[name]
        known = {each.model_id: each for each in now.live_versions(portfolio)}
        if same := known.get(packed.model.model_id):
            return Added(name, same, False, [])
        version = versions.register(connection, portfolio.id, packed, actor, "model.import")
        notes = promotion.install_first(connection, now, version, packed.model, actor)
    return Added(name, version, True, notes + versions.write_copy(service, name, version, packed))
