"""Validating on a file or on the design set. It stores nothing."""

from collections.abc import Mapping
from dataclasses import replace

from obligor.errors import DataError
from obligor.model.model import Model
from obligor.progress import Progress
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.service.core import Service
from obligor.service.design_set import export, maturity, stored_loans
from obligor.service.design_set.unseen import new_to
from obligor.service.training.request import Order, brief_for, check_outcomes
from obligor.training.inputs import dated
from obligor.training.notes import FLATTERED, about_loans
from obligor.training.recipe_settings import draft_recipe
from obligor.validation.evaluation import Validation
from obligor.validation.family_comparison import compare_families
from obligor.validation.frozen_models import compare_models, missing_column_notes, optional_columns
from obligor.validation.leaderboard import MeasureOptions
from obligor.validation.protocols import Protocol


def needs_store(order: Order) -> bool:
    """A file with its own target or recipe is validated without a database."""
    return not (order.data and (order.target or order.recipe)) or order.portfolio is not None


def validate_families(
    service: Service | None,
    order: Order,
    protocol: Protocol,
    measuring: MeasureOptions,
    progress: Progress,
) -> Validation:
    """With a service, the recipe and the cut-off are by default those that training would take."""
    portfolio, design = None, None
    if service:
        catalog = maturity.settled_catalog(service, or_as_it_is=True)
        if catalog.portfolios or order.portfolio or not order.data:
            portfolio = catalog.portfolio(order.portfolio)
            design = catalog.design_set(portfolio)
    recipe, _, plan, notes = brief_for(service, portfolio, order)
    if plan.inherited and plan.inherited.gives_cutoff(recipe):
        notes.append("Every fit takes the champion's cut-off, as a newly trained model would.")

    progress(0.0, "reading the loans")
    if order.data:
        (loans, reading_notes), source = export.read_file(order.data, recipe), order.data.source
    else:
        assert service
        assert portfolio
        assert design
        check_outcomes(order, recipe, Recipe.model_validate_json(portfolio.recipe))
        stored = stored_loans.load(service.database, design.id, design.revision, recipe)
        loans, reading_notes = stored.checked(), stored.notes(recipe)
        source = f'the design set of "{portfolio.name}", revision {design.revision}'
    loans, notes = loans.weighed(recipe), notes + reading_notes
    found = compare_families(loans, recipe, plan, protocol, measuring, progress, notes=notes)
    return replace(found, source=source)


def validate_models(
    service: Service | None,
    models: Mapping[str, Model],
    order: Order,
    measuring: MeasureOptions,
    progress: Progress,
) -> Validation:
    """On the order's file, or else on the stored loans that are newer than all the models."""
    for model in models.values():
        draft_recipe(model.recipe, order.target, order.bad)  # Refuses any other outcome.
    read, notes = {}, list[str]()
    if table := order.data:
        source = table.source
        for name, model in models.items():
            recipe = export.setting_aside(dated(model.recipe, order.date), table)
            spare = optional_columns(model) - {order.date}
            loans, own_notes = export.read_file(table, recipe, may_lack=spare)
            read[name] = model, loans.weighed(recipe)
            notes += [*own_notes, *missing_column_notes(model, table)]
            notes += _overlap(service, model, loans) if service else []
    else:
        assert service
        read, source = _unseen(service, models, order.portfolio, notes)
    plan = order.plan
    found = compare_models(
        read, source, measuring, progress, seed=plan.seed, jobs=plan.jobs, notes=notes
    )
    return replace(found, source=source)


def _overlap(service: Service, model: Model, loans: Loans) -> list[str]:
    design = service.latest_catalog().design_set_named(model.lineage.design_set_id)
    if design is None:
        return []
    revision = model.lineage.design_set_revision or 0
    seen = stored_loans.load(service.database, design.id, revision, model.recipe).loans
    return about_loans(seen, loans, Recipe(target=model.recipe.target))


def _unseen(
    service: Service, models: Mapping[str, Model], name: str | None, notes: list[str]
) -> tuple[dict[str, tuple[Model, Loans]], str]:
    catalog = maturity.settled_catalog(service, or_as_it_is=True)
    portfolio = catalog.portfolio(name)
    design, trained_here = catalog.design_set(portfolio), []
    for ref, model in models.items():
        if model.lineage.design_set_id == design.uuid:
            trained_here.append(model)
        else:
            notes.append(
                f"{ref} was not trained on this design set, so nothing says whether it has seen "
                f"some of these loans. If it has, {FLATTERED} it."
            )
    seen = max((each.lineage.design_set_revision or 0 for each in trained_here), default=0)
    read = {}
    for ref, model in models.items():
        stored = stored_loans.load(
            service.database, design.id, design.revision, model.recipe, after=seen
        )
        loans = stored.checked()
        for each in trained_here:
            loans = loans.take(new_to(service.database, each, design, loans))
        if not len(loans):
            raise DataError(
                f"The design set has no loans that are new to {', '.join(models)}. Give DATA, or "
                "append outcomes. For the figures from training: obligor models show --report FILE"
            )
        read[ref] = model, loans.weighed(model.recipe)
        notes += stored.notes(model.recipe)
    since = f", added after revision {seen}" * bool(seen)
    return read, f'the design set of "{portfolio.name}"{since}'
