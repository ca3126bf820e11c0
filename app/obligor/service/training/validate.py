"""Validating on a file or on the design set. It stores nothing."""

from collections.abc import Mapping
from dataclasses import replace

from obligor.errors import DataError
from obligor.model.model import Model
from obligor.progress import Progress
from obligor.recipe.inference.complete import complete_for_stored
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.service.core import Service
from obligor.service.design_set import maturity, stored_loans
from obligor.service.training.challenger import new_to
from obligor.service.training.request import TrainRequest, check_outcomes, resolve
from obligor.training.notes import FLATTERED, about_loans
from obligor.training.recipe_settings import draft_recipe
from obligor.validation.evaluation import Validation
from obligor.validation.family_comparison import compare_families
from obligor.validation.frozen_models import compare_models, loans_to_measure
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
    catalog = maturity.settled_catalog(service, or_as_it_is=True) if service else None
    portfolio = None
    if catalog and (catalog.portfolios or request.portfolio or not request.data):
        portfolio = catalog.portfolio(request.portfolio)
    progress(0.0, "reading the loans")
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
        stored = stored_loans.load(service.database, design.id, design.revision, recipe)
        loans = stored.checked()
        inferred = complete_for_stored(loans.inputs, recipe)
        recipe, notes = inferred.recipe, notes + stored.notes() + inferred.notes
        source = f'the design set of "{portfolio.name}", revision {design.revision}'
    found = compare_families(loans, recipe, plan, protocol, measuring, progress, notes=notes)
    return replace(found, source=source)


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
    read, notes = {}, list[str]()
    if table := request.data:
        source = table.source
        for name, model in models.items():
            loans, own_notes = loans_to_measure(model, table, request.date)
            read[name] = model, loans
            notes += own_notes
            notes += _overlap_notes(service, model, loans) if service else []
    else:
        assert service
        read, source = _new_loans(service, models, request.portfolio, notes)
    return compare_models(
        read, source, measuring, progress, seed=request.seed, jobs=request.jobs, notes=notes
    )


def _overlap_notes(service: Service, model: Model, loans: Loans) -> list[str]:
    design = service.latest_catalog().design_set_named(model.lineage.design_set_id)
    if design is None:
        return []
    revision = model.lineage.design_set_revision or 0
    seen = stored_loans.load(service.database, design.id, revision, model.recipe).loans
    return about_loans(seen, loans, Recipe(target=model.recipe.target))


def _new_loans(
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
        read[ref] = model, loans
        notes += stored.notes()
    since = f", added after revision {seen}" * bool(seen)
    return read, f'the design set of "{portfolio.name}"{since}'
