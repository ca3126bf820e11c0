"""Letting loans into a design set as they mature."""

from contextlib import nullcontext, suppress
from functools import lru_cache

from obligor.errors import UnavailableError
from obligor.recipe.loans import Loans
from obligor.recipe.maturity import matured_by
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import OutcomeWindow
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.design_set import outcome_window
from obligor.service.design_set.store import DesignSet


def settled_catalog(service: Service, *, or_as_it_is: bool = False) -> Catalog:
    """The latest catalog, once every loan that is due has joined its design set.

    `or_as_it_is` is for a reader, whom a database that cannot be written need not stop.
    """
    catalog = service.latest_catalog()
    with suppress(UnavailableError) if or_as_it_is else nullcontext():
        if admit_due(service, catalog):
            return service.latest_catalog()
    return catalog


def admit_due(service: Service, catalog: Catalog) -> bool:
    """Gives whether any window had to move. Each does once a day, or when its recipe changes."""
    moved = False
    for portfolio in catalog.portfolios.values():
        design = catalog.design_set(portfolio)
        if outcome_window.as_of_today(design, _window(portfolio.recipe)) != design:
            outcome_window.settle(service.database, portfolio.id)
            service.expire_catalog()
            moved = True
    return moved


@lru_cache(maxsize=64)
def _window(recipe_json: str) -> OutcomeWindow | None:
    return Recipe.model_validate_json(recipe_json).outcome_window


def for_training(
    loans: Loans, design: DesignSet, recipe: Recipe
) -> tuple[Loans, DesignSet, list[str]]:
    """The loans that have matured by the recipe's window, `design` under that window, and notes."""
    design = outcome_window.as_of_today(design, recipe.outcome_window)
    mature, notes = matured_by(design.mature_until, loans)
    return mature, design, notes
