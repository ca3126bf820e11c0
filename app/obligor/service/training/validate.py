"""Validating on a file or on the design set. It stores nothing."""

from collections.abc import Mapping
from dataclasses import replace

from obligor.errors import DataError
from obligor.files.names import loose_key
from obligor.model.model import Model
from obligor.progress import Progress
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.inference.complete import complete_for_stored
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.service.core import Service
from obligor.service.design_set import maturity, stored_loans
from obligor.service.training.history import history_of
from obligor.service.training.request import Resolved, TrainRequest, check_outcomes, resolve
from obligor.service.training.unseen import new_to
from obligor.training.notes import FLATTERED, about_loans
from obligor.training.recipe_settings import draft_recipe
from obligor.validation.evaluation import Validation
from obligor.validation.family_comparison import compare_families
from obligor.validation.frozen_models import compare_models, loans_to_measure
from obligor.validation.incumbent import also_reading, as_no_input, column_in_file
from obligor.validation.leaderboard import MeasureOptions
from obligor.validation.protocols import Protocol


def needs_store(request: TrainRequest) -> bool:
    """A file with its own target or recipe is validated without a database."""
    stands_alone = request.data and (request.target or request.recipe)
    return not stands_alone or request.portfolio is not None


def validate_families(
    service: Service | None,
    request: TrainRequest,
    protocol: Protocol,
    measuring: MeasureOptions,
    progress: Progress,
) -> Validation:
    """With a service, the recipe and the cut-off are by default those that training would take."""
    if service and measuring.incumbent and not request.data:
        _stored_column(service, request.portfolio, measuring.incumbent)
    settings = as_no_input(measuring.incumbent, request.settings, request.data)
    progress(0.0, "reading the loans")
    resolved, loans, source = loans_to_fit(service, replace(request, settings=settings))
    recipe, plan, notes = resolved.recipe, resolved.plan, resolved.notes
    found = compare_families(loans, recipe, plan, protocol, measuring, progress, notes=notes)
    return replace(found, source=source)


def loans_to_fit(service: Service | None, request: TrainRequest) -> tuple[Resolved, Loans, str]:
    """The request's recipe and plan, its file's or the design set's loans, and their source."""
    catalog = maturity.settled_catalog(service, or_as_it_is=True) if service else None
    portfolio = None
    if catalog and (catalog.portfolios or request.portfolio or not request.data):
        portfolio = catalog.portfolio(request.portfolio)
    resolved = resolve(service, catalog, portfolio, request, refuse_leaks=False)
    recipe, plan, notes, loans = resolved.recipe, resolved.plan, resolved.notes, resolved.loans
    if plan.inherited and plan.inherited.gives_cutoff(recipe):
        notes.append("Every fit takes the champion's cut-off, as a newly trained model would.")

    if request.data and loans is not None:
        source = request.data.source
    else:
        assert service
        assert catalog
        assert portfolio
        design = catalog.design_set(portfolio)
        check_outcomes(request, recipe, portfolio)
        stored = stored_loans.load(
            service.database, design.id, design.revision, recipe, waiting=True
        )
        inferred = complete_for_stored(stored.checked().inputs, recipe)
        recipe = inferred.recipe
        history = history_of(service, portfolio, design, stored.loans, recipe, seed=plan.seed)
        loans, notes = history.loans, notes + stored.notes() + inferred.notes + history.notes
        source = f'the design set of "{portfolio.name}", revision {design.revision}'
    return replace(resolved, recipe=recipe, notes=notes), loans, source


def _stored_column(service: Service, portfolio: str | None, name: str) -> tuple[str, ColumnRule]:
    recipe = Recipe.model_validate_json(service.latest_catalog().portfolio(portfolio).recipe)
    for own, rule in recipe.columns.items():
        if loose_key(own) == loose_key(name):
            return own, rule
    raise DataError(
        f'The design set has no column "{name}". Give DATA that has it; or to store it, train '
        f"with --set columns.{name}.scored=false."
    )


def validate_models(
    service: Service | None,
    models: Mapping[str, Model],
    request: TrainRequest,
    measuring: MeasureOptions,
    progress: Progress,
) -> Validation:
    """On the request's file, or else on the stored loans that are newer than all the models."""
    for model in models.values():
        draft_recipe(model.recipe, request.target, request.bad)  # Refuses any other outcome.
    read, notes, column = {}, list[str](), measuring.incumbent
    if table := request.data:
        source = table.source
        incumbent = column_in_file(column, table, models.values()) if column else None
        for name, model in models.items():
            loans, own_notes = loans_to_measure(model, table, request.date, incumbent)
            read[name] = model, loans
            notes += own_notes
            notes += _overlap_notes(service, model, loans) if service else []
    else:
        assert service
        incumbent = _stored_column(service, request.portfolio, column) if column else None
        read, source = _new_loans(service, models, request.portfolio, notes, incumbent)
    return compare_models(
        read,
        source,
        measuring,
        progress,
        seed=request.seed,
        jobs=request.jobs,
        notes=notes,
        incumbent=incumbent,
    )


def _overlap_notes(service: Service, model: Model, loans: Loans) -> list[str]:
    design = service.latest_catalog().design_set_named(model.lineage.design_set_id)
    if design is None:
        return []
    revision = model.lineage.design_set_revision or 0
    seen = stored_loans.load(service.database, design.id, revision, model.recipe).loans
    return about_loans(seen, loans, Recipe(target=model.recipe.target))


def _new_loans(
    service: Service,
    models: Mapping[str, Model],
    name: str | None,
    notes: list[str],
    incumbent: tuple[str, ColumnRule] | None,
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
            service.database,
            design.id,
            design.revision,
            also_reading(model.recipe, incumbent),
            after=seen,
        )
        loans = stored.checked()
        for each in trained_here:
            loans = loans.take(new_to(service.database, each, design, loans))
        if not len(loans):
            raise DataError(
                f"The design set has no loans that are new to {', '.join(models)}. Give DATA, or "
                "append outcomes. For the figures from training: obligor models show --report FILE"
            )
        read[ref] = model, loans
        notes += stored.notes()
    since = f", added after revision {seen}" * bool(seen)
    return read, f'the design set of "{portfolio.name}"{since}'
