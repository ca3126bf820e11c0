"""Moving a design set's outcome window, so that the loans which have matured join it.

A waiting loan is a record that readers pass over. It joins as a correction would: one revision
removes that record and adds a copy, so every revision can still be rebuilt.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date
from itertools import islice
from typing import Any

import sqlalchemy as sa

from obligor.db.database import Database
from obligor.errors import UnavailableError
from obligor.recipe import maturity
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import OutcomeWindow
from obligor.service.design_set import store
from obligor.service.design_set.revisions import (
    ATTEMPTS,
    STAGE,
    Change,
    OvertakenError,
    Record,
    staged,
)
from obligor.service.design_set.store import DesignSet, present_at, with_revisions
from obligor.service.design_set.tables import changes, records
from obligor.service.registry.tables import portfolios

ACTOR = "outcome window"


def as_of_today(design: DesignSet, window: OutcomeWindow | None) -> DesignSet:
    """With `window` in place. The same window never moves back, whatever a replica's clock says."""
    until, window = maturity.mature_until(window), window or OutcomeWindow()
    if until and design.mature_until and window == window_of(design):
        until = max(until, design.mature_until)
    return replace(design, window_months=window.months, window_days=window.days, mature_until=until)


def window_of(design: DesignSet) -> OutcomeWindow:
    return OutcomeWindow(months=design.window_months, days=design.window_days)


def settle(database: Database, portfolio: int) -> None:
    """Bring the portfolio's design set to its latest recipe's window, as of today."""
    for _ in range(ATTEMPTS):
        with database.read() as connection:
            owner = connection.execute(sa.select(portfolios).filter_by(id=portfolio)).one()
            design = store.get(connection, owner.design_set)
        wanted = as_of_today(design, Recipe.model_validate_json(owner.recipe).outcome_window)
        if wanted == design:
            return
        change = Change(design, ACTOR, window=wanted)
        with (
            suppress(OvertakenError),
            staged(database, change, _misplaced(database, design, wanted.mature_until)),
            database.write() as connection,
        ):
            if store.get(connection, design.id, lock=True).revision > design.revision:
                late = _select_misplaced(design, wanted.mature_until, "id")
                if connection.scalar(late.where(changes.c.revision > design.revision).limit(1)):
                    raise OvertakenError
            change.publish(connection)
            return
    raise UnavailableError("Appends keep changing the loans that are due to mature. Try again.")


def _select_misplaced(
    design: DesignSet, until: date | None, *names: str
) -> sa.Select[*tuple[Any, ...]]:
    """Records on the wrong side of `until`, given that none was of `design.mature_until`."""
    before, after = design.mature_until or date.max, until or date.max
    return (
        sa.select(*(records.c[name] for name in names))
        .select_from(with_revisions)
        .where(records.c.waiting == (after > before), changes.c.design_set == design.id)
        .where(records.c.date > min(before, after), records.c.date <= max(before, after))
    )


def _misplaced(database: Database, design: DesignSet, until: date | None) -> Iterator[Record]:
    with database.read() as connection:
        query = _select_misplaced(design, until, "id").where(present_at(design.revision))
        remaining = iter(sorted(connection.scalars(query)))
    whole = sa.select(*(records.c[name] for name in Record._fields)).order_by(records.c.id)
    while ids := list(islice(remaining, STAGE)):
        with database.read() as connection:
            rows = connection.execute(whole.where(records.c.id.in_(ids))).all()
        yield from map(Record._make, rows)


def next_maturity(connection: sa.Connection, design: DesignSet) -> date | None:
    """The day on which the oldest waiting loan joins."""
    if not design.waiting:
        return None
    query = _select_misplaced(design, None, "date").where(present_at(design.revision))
    oldest = connection.scalar(query.order_by(records.c.date).limit(1))
    return maturity.matures_on(oldest, window_of(design)) if oldest else None


def waiting_at(connection: sa.Connection, design_set: int, revision: int, until: date) -> list[str]:
    """The ids of the loans dated up to `until` that were waiting at `revision`."""
    query = sa.select(records.c.loan_id).select_from(with_revisions).where(present_at(revision))
    query = query.where(
        changes.c.design_set == design_set, records.c.waiting, records.c.date <= until
    )
    return list(connection.scalars(query))
