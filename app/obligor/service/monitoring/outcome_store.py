"""The stored link from a decision to the loan that is its outcome."""

from collections import Counter
from collections.abc import Collection, Sequence
from datetime import date
from typing import Any, Literal, NamedTuple

import numpy as np
import sqlalchemy as sa

from obligor.arrays import Floats
from obligor.db.statements import KeyT, in_parts, rows_in
from obligor.service.monitoring.tables import outcomes, overridden
from obligor.strategy.decision import Decision

State = Literal["mature", "waiting", "undated", "withdrawn"]


class Outcome(NamedTuple):
    """A decision, and its loan's latest record. It outlives the decision, for later corrections."""

    decision: str
    record: int
    state: State
    bad: bool
    weight: float
    has_weight: bool
    model: int
    day: date
    score: int
    pd: float
    answer: Decision
    """The model's decision, before any override."""
    outside_filters: bool
    amount: float | None = None
    what_if: bool = False
    grade: int = -1
    """The position of the stored grade on a master scale, or -1 where the score gives it."""


_weight, _bad = outcomes.c.weight, sa.cast(outcomes.c.bad, sa.Integer)
_terms = _weight, _weight * _bad, _weight * _weight, _weight * _weight * _bad
SUMS = [sa.func.coalesce(sa.func.sum(t), 0) for t in (_bad, *_terms, _weight * outcomes.c.pd)]
"""The columns of a table of outcomes, from `BADS` on."""


def has_matured(until: date | None) -> sa.ColumnElement[bool]:
    """An undated loan has matured if its decision is of the day `until` or before."""
    old_enough = (outcomes.c.state == "undated") & (outcomes.c.day <= (until or date.max))
    return (outcomes.c.state == "mature") | old_enough


def select_tested(
    *columns: sa.ColumnElement[Any], until: date | None, what_if: bool
) -> sa.Select[*tuple[Any, ...]]:
    """From the back-tests' loans: those that were booked, pass the filters and have matured."""
    loan = outcomes.c
    final = sa.func.coalesce(overridden.c.final_decision, loan.answer)
    joined = outcomes.outerjoin(overridden, overridden.c.id == loan.decision)
    query = sa.select(*columns).select_from(joined).where(final != "decline", has_matured(until))
    return query.where(~loan.outside_filters, loan.what_if == what_if)


def matured_money(
    connection: sa.Connection,
    model: int,
    start: date,
    end: date,
    until: date | None,
    *,
    what_if: bool,
) -> dict[date, Floats]:
    """By day, over the back-test's loans: the amount, the bads' amount, and amount times PD."""
    loan = outcomes.c
    terms = loan.amount, loan.amount * sa.cast(loan.bad, sa.Integer), loan.amount * loan.pd
    query = select_tested(loan.day, *map(sa.func.sum, terms), until=until, what_if=what_if)
    query = query.where(loan.model == model, loan.day.between(start, end), loan.amount.is_not(None))
    query = query.group_by(loan.day)
    return {day: np.array(sums) for day, *sums in connection.execute(query)}


def booked_unsettled(connection: sa.Connection, models: Collection[int]) -> Counter[date]:
    """By application date, the referrals that have an outcome though nobody settled them."""
    loan = outcomes.c
    query = sa.select(loan.day, sa.func.count()).group_by(loan.day)
    query = query.where(loan.model.in_(models), loan.answer == "refer", ~loan.what_if)
    query = query.where(~sa.exists().where(overridden.c.id == loan.decision))
    return Counter({row[0]: row[1] for row in connection.execute(query)})


def find(connection: sa.Connection, column: str, wanted: Collection[KeyT]) -> list[Outcome]:
    """The outcomes whose `column`, which is "decision" or "record", is among `wanted`."""
    query = sa.select(*(outcomes.c[name] for name in Outcome._fields))
    return [
        Outcome._make(row) for row in rows_in(connection, query, outcomes.c[column], set(wanted))
    ]


def any_of(connection: sa.Connection, models: Collection[int]) -> bool:
    return bool(connection.scalar(sa.select(sa.exists().where(outcomes.c.model.in_(models)))))


def without_weight(
    connection: sa.Connection, model: int, start: date, end: date, *, what_if: bool
) -> int:
    """How many of a model's outcomes weigh 1 because their loans were stored with no weight."""
    query = sa.select(sa.func.count()).where(
        outcomes.c.model == model,
        outcomes.c.day.between(start, end),
        outcomes.c.state.in_(("mature", "undated")),
        ~outcomes.c.outside_filters,
        ~outcomes.c.has_weight,
        outcomes.c.what_if == what_if,
    )
    return connection.execute(query).scalar_one()


def save(connection: sa.Connection, changed: Sequence[Outcome]) -> None:
    if changed:
        delete(connection, [each.decision for each in changed])
        connection.execute(outcomes.insert(), [each._asdict() for each in changed])


def delete(connection: sa.Connection, decisions: Collection[str]) -> None:
    for some in in_parts(decisions):
        connection.execute(outcomes.delete().where(outcomes.c.decision.in_(some)))
