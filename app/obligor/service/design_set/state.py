"""A design set's current counts, and withdrawing a loan from it."""

from dataclasses import dataclass
from datetime import date

from obligor.errors import NotFoundError
from obligor.recipe.maturity import matures_on
from obligor.recipe.values import is_storable
from obligor.service.core import Service
from obligor.service.design_set import rejects, revisions, store
from obligor.service.design_set.maturity import settled_catalog


@dataclass(frozen=True)
class DesignSetState:
    portfolio: str
    design_set_id: str
    size: int
    bads: int
    revision: int
    waiting: int
    """Loans that are stored, but too young for the outcome window."""
    next_maturity: date | None
    rejects: int
    """Declined applications from files. They are not in `size`."""


def state(service: Service, name: str | None) -> DesignSetState:
    catalog = settled_catalog(service, or_as_it_is=True)
    portfolio = catalog.portfolio(name)
    design = catalog.design_set(portfolio)
    with service.database.read() as connection:
        oldest = store.oldest_waiting(connection, design)
        declined = rejects.count(connection, design)
    counts = design.size, design.bads, design.revision, design.waiting
    due = matures_on(oldest, design.window) if oldest else None
    return DesignSetState(portfolio.name, design.uuid, *counts, due, declined)


def withdraw(service: Service, name: str | None, loan_id: str, *, actor: str) -> DesignSetState:
    portfolio = service.latest_catalog().portfolio(name)
    if not is_storable(loan_id):
        raise NotFoundError("The design set has no loan with that id.")
    revisions.withdraw(service.database, portfolio.design_set, loan_id, actor=actor)
    service.expire_catalog()
    return state(service, portfolio.name)
