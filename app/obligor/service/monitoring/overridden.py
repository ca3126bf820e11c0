"""Monitoring's record of overridden decisions. It holds no comment, and outlives retention."""

from collections.abc import Collection
from datetime import date
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from obligor.arrays import Floats
from obligor.db.statements import in_parts
from obligor.service.decisions.store import DecisionRecord
from obligor.service.monitoring.outcome_store import SUMS, Outcome, has_matured
from obligor.service.monitoring.tables import outcomes, overridden
from obligor.strategy.decision import Decision


class OverrideGroup(NamedTuple):
    """The decisions of one application date that were overridden in the same way."""

    day: date
    decision: Decision
    final_decision: Decision
    decisions: int
    amount: float
    outcomes: Floats
    """Those that have matured, as one row of a table of outcomes. It has no score."""


def save(connection: sa.Connection, record: DecisionRecord) -> None:
    """Note the final decision. One that is back where the model had it counts as no override."""
    delete(connection, [record.id])
    if record.final_decision != record.decision:
        kept = {column.name: getattr(record, column.name) for column in overridden.c}
        connection.execute(overridden.insert().values(kept))


def delete(connection: sa.Connection, decisions: Collection[str]) -> None:
    for some in in_parts(decisions):
        connection.execute(overridden.delete().where(overridden.c.id.in_(some)))


def groups(
    connection: sa.Connection,
    model: int,
    start: date,
    end: date,
    mature_until: date | None,
    *,
    what_if: bool,
) -> list[OverrideGroup]:
    made = overridden.c
    alike = made.day, made.decision, made.final_decision
    amount = sa.func.coalesce(sa.func.sum(made.amount), 0)
    matured = (outcomes.c.decision == made.id) & has_matured(mature_until)
    query = (
        sa.select(*alike, sa.func.count(), amount, sa.func.count(outcomes.c.decision), *SUMS)
        .select_from(overridden.outerjoin(outcomes, matured))
        .where(made.model == model, made.day.between(start, end), made.what_if == what_if)
        .group_by(*alike)
    )
    return [
        OverrideGroup._make((*row[:5], np.array([0, *row[5:]], np.float64)))
        for row in connection.execute(query)
    ]


def reversed_outcomes(
    connection: sa.Connection, model: int, start: date, end: date, *, what_if: bool
) -> list[Outcome]:
    """The outcomes that an override brings into the back-test, or takes out of it."""
    made = overridden.c
    query = sa.select(*(outcomes.c[name] for name in Outcome._fields)).where(
        outcomes.c.decision == made.id,
        made.model == model,
        made.day.between(start, end),
        made.what_if == what_if,
        (made.decision == "decline") | (made.final_decision == "decline"),
        ~outcomes.c.outside_filters,
    )
    return list(map(Outcome._make, connection.execute(query)))
