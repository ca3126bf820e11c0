"""Changing a portfolio's champion."""

from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from obligor.errors import ArtifactError, ConflictError
from obligor.model.model import Model
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.decisions import store as decision_store
from obligor.service.decisions.store import Criteria
from obligor.service.registry import store
from obligor.service.registry.store import Action, Portfolio, Promotion, Version

RECENT_REQUESTS = 100


@dataclass(frozen=True)
class Promoted:
    """A change of champion: to which model, from which, by whom and when."""

    portfolio: str
    model: str
    model_id: str
    pinned: bool
    previous: str | None
    action: Action
    actor: str
    at: datetime


def promote(
    service: Service, name: str | None, ref: str, *, pin: bool, force: bool, actor: str
) -> Promoted:
    catalog = service.latest_catalog()
    version = catalog.version(catalog.portfolio(name), ref)
    model = _verified(service, version)
    with service.changing_catalog() as (connection, catalog):
        current = catalog.champions.get(version.portfolio)
        done = set_champion(connection, version, model, current, pin=pin, force=force, actor=actor)
    return _described(catalog, done, current)


def set_champion(
    connection: sa.Connection,
    version: Version,
    model: Model,
    current: Promotion | None,
    *,
    pin: bool,
    force: bool,
    actor: str,
) -> Promotion:
    """Within a change of the catalog. A repeat changes nothing, so one rollback still undoes it."""
    pinned = pin and model.traits.follows_design_set
    if current and (current.model, current.pinned) == (version.id, pinned):
        return current
    if not force:
        _check_inputs(connection, version, model)
    return store.set_champion(
        connection,
        version,
        pinned=pinned,
        action="promote" if current else "first",
        rolls_back_to=current.id if current else None,
        actor=actor,
    )


def roll_back(service: Service, name: str | None, *, force: bool, actor: str) -> Promoted:
    """Undo the last promotion that has not been undone."""
    catalog = service.latest_catalog()
    portfolio = catalog.portfolio(name)
    current = catalog.champions.get(portfolio.id)
    if current is None or current.rolls_back_to is None:
        raise ConflictError(f'The portfolio "{portfolio.name}" has no earlier champion.')
    with service.database.read() as connection:
        steps = {each.id: each for each in store.history(connection, portfolio.id)}
    earlier = steps[current.rolls_back_to]
    version = catalog.versions[earlier.model]
    model = _verified(service, version)
    with service.changing_catalog() as (connection, catalog):
        if catalog.champions[portfolio.id].id != current.id:
            raise ConflictError("The champion has just changed. Look at it, then try again.")
        if not force:
            _check_inputs(connection, version, model)
        done = store.set_champion(
            connection,
            version,
            pinned=earlier.pinned,
            action="rollback",
            rolls_back_to=earlier.rolls_back_to,
            actor=actor,
        )
    return _described(catalog, done, current)


def history(connection: sa.Connection, catalog: Catalog, portfolio: Portfolio) -> list[Promoted]:
    """Oldest first."""
    steps = store.history(connection, portfolio.id)
    pairs = zip(steps, [None, *steps], strict=False)
    return [_described(catalog, step, before) for step, before in pairs]


def _verified(service: Service, version: Version) -> Model:
    try:
        return service.models.verify(version)
    except ArtifactError as error:
        raise ConflictError(f"The champion stays as it is. {error}") from None


def _check_inputs(connection: sa.Connection, version: Version, model: Model) -> None:
    found = decision_store.page(connection, Criteria(version.portfolio), RECENT_REQUESTS)[0]
    recent = decision_store.applicants_of(connection, found).values()
    lacking = {name: sum(name not in sent for sent in recent) for name in model.reader.required}
    if listing := ", ".join(f'"{name}" (absent from {n})' for name, n in lacking.items() if n):
        raise ConflictError(
            f"{version.ref} needs inputs that the last {len(recent)} requests have not all "
            f"carried: {listing}. It would refuse such requests. Have callers send them, or "
            "force it."
        )


def _described(catalog: Catalog, step: Promotion, before: Promotion | None) -> Promoted:
    version, portfolio = catalog.versions[step.model], catalog.portfolio_numbered(step.portfolio)
    previous = catalog.versions[before.model].ref if before else None
    return Promoted(
        portfolio.name,
        version.ref,
        version.model_id,
        step.pinned,
        previous,
        step.action,
        step.actor,
        step.at,
    )
