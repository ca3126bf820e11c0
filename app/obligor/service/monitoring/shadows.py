"""Naming a portfolio's shadow challengers, and comparing them with its champion."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Literal

import sqlalchemy as sa

from obligor.db.tables import now
from obligor.errors import ArtifactError, ConflictError, NotFoundError
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.decisions import store as decision_store
from obligor.service.design_set.maturity import settled_catalog
from obligor.service.governance import audit
from obligor.service.monitoring import shadow_store
from obligor.service.monitoring.report import PATIENCE_SECONDS, DateRange, bring_up_to_date
from obligor.service.monitoring.shadow_store import Shadow
from obligor.service.monitoring.swap_sets import Comparison, compare, groups_by_champion
from obligor.service.registry.store import Portfolio, Version

MAX_SHADOWS = 5
"""The most that may be running in one portfolio."""
BEHIND_AFTER = timedelta(minutes=1)

Status = Literal["current", "behind", "failing", "removed"]


@dataclass(frozen=True)
class ShadowState:
    """A shadow's status: the decisions that it has `scored` or `refused`, and those still `due`."""

    model: str
    since: datetime
    actor: str
    status: Status
    scored: int
    refused: int
    due: int
    error: str | None


@dataclass(frozen=True)
class Shadows:
    portfolio: str
    shadows: list[ShadowState]


@dataclass(frozen=True)
class ShadowReport:
    """One comparison for each champion that it has shadowed. `faults` counts why it refused."""

    portfolio: str
    shadow: ShadowState
    faults: dict[str, int]
    comparisons: list[Comparison]


def add(service: Service, name: str | None, ref: str, *, actor: str) -> Shadows:
    """Make a model a shadow of the champion from now on. A repeat changes nothing."""
    catalog = service.latest_catalog()
    portfolio = catalog.portfolio(name)
    version = catalog.version(portfolio, ref)
    try:
        service.models.verify(version)
    except ArtifactError as error:
        raise ConflictError(f"It cannot be a shadow. {error}") from None
    with service.changing_catalog() as (connection, catalog):
        every = shadow_store.every(connection, catalog.version_ids(portfolio))
        running = [each.model for each in every if not each.removed_at]
        if version.id not in running:
            catalog.versions[version.id].check_not_deleted()
            if version == catalog.champion(portfolio):
                raise ConflictError(f"{version.ref} is the champion. Name another model.")
            if len(running) >= MAX_SHADOWS:
                raise ConflictError(
                    f"A portfolio may have {MAX_SHADOWS} shadows. Remove one first."
                )
            shadow_store.start(connection, version.id, actor)
            audit.record(connection, actor, "shadow.add", portfolio.name, version.ref)
    return listing(service, portfolio.name)


def remove(service: Service, name: str | None, ref: str, *, actor: str) -> Shadows:
    """Stop a shadow. What it has scored can still be compared."""
    with service.changing_catalog() as (connection, catalog):
        portfolio = catalog.portfolio(name)
        version, shadow = _find(connection, catalog, portfolio, ref)
        if not shadow.removed_at:
            shadow_store.stop(connection, shadow.model)
            audit.record(connection, actor, "shadow.remove", portfolio.name, version.ref)
    return listing(service, portfolio.name)


def listing(service: Service, name: str | None) -> Shadows:
    portfolio = service.latest_catalog().portfolio(name)
    bring_up_to_date(service, portfolio, time_limit=PATIENCE_SECONDS)
    with service.database.read() as connection:
        catalog = Catalog.read(connection)
        every = shadow_store.every(connection, catalog.version_ids(portfolio))
        states = [_state(connection, catalog.versions[each.model], each)[0] for each in every]
    return Shadows(portfolio.name, states)


def report(
    service: Service,
    name: str | None,
    ref: str,
    span: DateRange,
    *,
    time_limit: float | None = PATIENCE_SECONDS,
) -> ShadowReport:
    portfolio = settled_catalog(service, or_as_it_is=True).portfolio(name)
    bring_up_to_date(service, portfolio, time_limit=time_limit)
    with service.database.read() as connection:
        catalog = Catalog.read(connection)
        version, shadow = _find(connection, catalog, portfolio, ref)
        state, faults = _state(connection, version, shadow)
        until = catalog.design_set(portfolio).mature_until or date.max
        found = groups_by_champion(connection, version.id, *span, mature_until=until)
    comparisons = []
    for number, groups in found.items():
        if (champion := catalog.versions[number]).deleted:
            continue
        try:
            models = service.models.trained(champion), service.models.trained(version)
        except ArtifactError as error:
            raise ConflictError(f"They cannot be compared. {error}") from None
        comparisons.append(compare(champion.ref, *models, groups))
    return ShadowReport(portfolio.name, state, faults, comparisons)


def _find(
    connection: sa.Connection, catalog: Catalog, portfolio: Portfolio, ref: str
) -> tuple[Version, Shadow]:
    version = catalog.version(portfolio, ref)
    every = shadow_store.every(connection, catalog.version_ids(portfolio))
    for shadow in every:
        if shadow.model == version.id:
            return version, shadow
    known = ", ".join(catalog.versions[each.model].ref for each in every) or "none"
    raise NotFoundError(f'{version.ref} is no shadow. Those of "{portfolio.name}" are: {known}.')


def _state(
    connection: sa.Connection, version: Version, shadow: Shadow
) -> tuple[ShadowState, dict[str, int]]:
    scored, faults, due = shadow_store.counts(connection, shadow.model)
    oldest = decision_store.find(connection, shadow_store.due(connection, shadow.model, 1)).values()
    is_late = any(each.created_at < now() - BEHIND_AFTER for each in oldest)
    error = shadow.error
    status: Status = "behind" if is_late else "current"
    if shadow.removed_at:
        status = "removed"
    elif error or (faults and not scored):
        status, error = "failing", error or f"It has refused every applicant. {next(iter(faults))}"
    counts = scored, sum(faults.values()), due
    return ShadowState(version.ref, shadow.since, shadow.actor, status, *counts, error), faults
