"""Moving a design set's outcome window, so that the loans which have matured join it.

A waiting loan is a record that readers pass over. It joins as a correction would: one revision
removes that record and adds a copy, so every revision can still be rebuilt.
"""

from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import replace
from datetime import date
from functools import lru_cache

from obligor.db.database import Database
from obligor.db.statements import in_parts
from obligor.errors import UnavailableError
from obligor.recipe.maturity import mature_until
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import OutcomeWindow
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.design_set import store
from obligor.service.design_set.revisions import ATTEMPTS, Change, OvertakenError, staged
from obligor.service.design_set.store import DesignSet, Record, present_at, select_crossing
from obligor.service.design_set.tables import changes, records


def settled_catalog(service: Service, *, or_as_it_is: bool = False) -> Catalog:
    """The latest catalog, once every loan that is due has joined its design set.

    `or_as_it_is` is for a caller that only reads, and can go on if the database cannot be written.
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
        if as_of_today(design, _window(portfolio.recipe)) != design:
            _move_window(service, portfolio.name)
            service.expire_catalog()
            moved = True
    return moved


@lru_cache(maxsize=64)
def _window(recipe_json: str) -> OutcomeWindow | None:
    return Recipe.model_validate_json(recipe_json).outcome_window


def as_of_today(design: DesignSet, window: OutcomeWindow | None) -> DesignSet:
    """`design` under `window`. The same window never moves back, whatever a clock says."""
    until, window = mature_until(window), window or OutcomeWindow()
    if until and design.mature_until and window == design.window:
        until = max(until, design.mature_until)
    return replace(design, window_months=window.months, window_days=window.days, mature_until=until)


def _move_window(service: Service, name: str) -> None:
    database = service.database
    for _ in range(ATTEMPTS):
        catalog = service.latest_catalog()
        design = catalog.design_set(catalog.portfolios[name])
        wanted = as_of_today(design, _window(catalog.portfolios[name].recipe))
        if wanted == design:
            return
        change, until = Change(design, store.WINDOW_ACTOR, window=wanted), wanted.mature_until
        with (
            suppress(OvertakenError),
            staged(database, change, _crossing(database, design, until)),
            database.write() as connection,
        ):
            changed = store.get(connection, design.id, lock=True).revision > design.revision
            missed = select_crossing(design, until).where(changes.c.revision > design.revision)
            if changed and connection.scalar(missed.limit(1)) is not None:
                raise OvertakenError
            change.publish(connection)
            return
    raise UnavailableError("Appends keep changing the loans that are due to mature. Try again.")


def _crossing(database: Database, design: DesignSet, until: date | None) -> Iterator[Record]:
    """The records that join or leave, read in short transactions."""
    due = select_crossing(design, until).where(present_at(design.revision))
    with database.read() as connection:
        ids = connection.scalars(due).all()
    for some in in_parts(ids):
        query = store.select_records.where(records.c.id.in_(some)).order_by(records.c.id)
        with database.read() as connection:
            found = connection.execute(query).all()
        yield from map(Record._make, found)
