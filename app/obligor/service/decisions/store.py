"""Writing and reading the rows of recorded decisions."""

import os
import time
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import cache
from typing import Any, NamedTuple

import sqlalchemy as sa
from pydantic import JsonValue
from pydantic_core import from_json

from obligor.db.statements import Select, insert_rows, rows_in
from obligor.errors import GoneError, NotFoundError
from obligor.recipe.values import is_storable
from obligor.service.decisions.compression import codecs_of
from obligor.service.decisions.tables import decisions, erased_decisions, staged_batches, uncounted
from obligor.strategy.decision import Decision

UNKNOWN = "There is no decision with that id."
ERASED = "This decision was erased, with its applicant's data."


class DecisionRecord(NamedTuple):
    """One recorded answer. `answers.py` and `applicants_of` read its compressed parts."""

    id: str
    portfolio: int
    model: int
    frozen: bool
    """Whether the model could have followed its design set, but answered as it was trained."""
    by_champion: bool
    design_set_revision: int | None
    reference: str | None
    actor: str
    created_at: datetime
    applied_on: date | None
    """The application date, if the caller gave one."""
    pd: float
    score: int
    grade: str
    decision: Decision
    final_decision: Decision
    outside_filters: bool
    idempotency_key: bytes | None
    applicant: bytes
    details: bytes
    as_sent: bool = True
    """False if schema 0001 stored the applicant, as its model had read it."""
    amount: float | None = None
    """The loan's, if the model has `[economics]`."""

    @property
    def day(self) -> date:
        """The application date, which is by default the day of the decision."""
        return self.applied_on or self.created_at.date()

    @property
    def what_if(self) -> bool:
        """Whether the request named a model that was not serving."""
        return not self.by_champion


Position = tuple[datetime, int]
"""A decision's place in the order of time: its `created_at` and its `number`."""

_IN_ORDER = decisions.c.created_at, decisions.c.number


def new_ids(count: int) -> list[str]:
    """Version 7 UUIDs, rising. Their leading timestamp keeps inserts at one end of the index."""
    moment, noise = f"{time.time_ns() // 1_000_000:012x}", os.urandom(9 * count).hex()
    rests = sorted(noise[start : start + 18] for start in range(0, len(noise), 18))
    return [f"{moment[:8]}-{moment[8:]}-7{rest[:3]}-8{rest[3:6]}-{rest[6:]}" for rest in rests]


def insert(connection: sa.Connection, made: Sequence[tuple[DecisionRecord, str | None]]) -> None:
    """Store decisions, each with the staged batch that hides it, and queue them for monitoring."""
    rows = [(*each, batch) for each, batch in made]
    insert_rows(connection, decisions, (*DecisionRecord._fields, "batch"), rows)
    insert_rows(connection, uncounted, ("decision", "model"), [(d.id, d.model) for d, _ in made])


def select_published(*names: str) -> sa.Select[*tuple[Any, ...]]:
    """Where every reading of decisions starts, so that none sees a batch that is only staged."""
    staged = sa.exists().where(staged_batches.c.id == decisions.c.batch)
    columns = (decisions.c[name] for name in names or DecisionRecord._fields)
    return sa.select(*columns).where(~staged)


def find(connection: sa.Connection, ids: Collection[str]) -> dict[str, DecisionRecord]:
    """By id, those of `ids` that are recorded."""
    rows = rows_in(connection, select_published(), decisions.c.id, ids)
    return {row[0]: DecisionRecord._make(row) for row in rows}


def get(connection: sa.Connection, decision_id: str) -> DecisionRecord:
    if is_storable(decision_id):
        if found := find(connection, [decision_id]).get(decision_id):
            return found
        if erased_among(connection, [decision_id]):
            raise GoneError(ERASED)
    raise NotFoundError(UNKNOWN)


def open_referrals(
    connection: sa.Connection, portfolio: int, *, what_if: bool
) -> dict[int, Counter[date]]:
    """By model version and application date, the referrals that nobody has settled."""
    day = sa.func.coalesce(decisions.c.applied_on, _day_made(connection), type_=sa.Date)
    query = select_published("model").add_columns(day.label("day"), sa.func.count())
    query = query.filter_by(portfolio=portfolio, final_decision="refer").group_by("model", "day")
    query = query.where(decisions.c.by_champion != what_if)
    found: dict[int, Counter[date]] = {}
    for model, applied_on, count in connection.execute(query):
        found.setdefault(model, Counter())[applied_on] = count
    return found


def select_traffic(
    connection: sa.Connection,
    model: int,
    made: tuple[datetime, datetime | None],
    applied: tuple[date, date],
) -> sa.Select[*tuple[Any, ...]]:
    """A model's real decisions that were `made` in one period, on applications of another."""
    names = "id", "number", "created_at", "reference", "pd", "decision", "final_decision"
    day = sa.func.coalesce(decisions.c.applied_on, _day_made(connection), type_=sa.Date)
    query = select_published(*names).where(decisions.c.model == model, decisions.c.by_champion)
    query = query.where(decisions.c.created_at >= made[0], day.between(*applied))
    return query.where(decisions.c.created_at < made[1]) if made[1] else query


def _day_made(connection: sa.Connection) -> sa.ColumnElement[date]:
    moment, is_sqlite = decisions.c.created_at, connection.dialect.name == "sqlite"
    return sa.func.date(moment if is_sqlite else sa.func.timezone("UTC", moment))


def with_references(
    connection: sa.Connection, portfolio: int, references: Collection[str]
) -> list[DecisionRecord]:
    query = select_published().where(_unindexed(decisions.c.portfolio) == portfolio)
    rows = rows_in(connection, query, decisions.c.reference, references)
    return list(map(DecisionRecord._make, rows))


def applicants_of(
    connection: sa.Connection, found: Collection[DecisionRecord]
) -> dict[str, dict[str, JsonValue]]:
    """By decision id, each applicant's values as they were sent."""
    codecs = codecs_of(connection, {each.model for each in found})
    return {each.id: from_json(codecs[each.model].decompress(each.applicant)) for each in found}


def erased_among(connection: sa.Connection, ids: Collection[str]) -> set[str]:
    """Those of these decision ids that have been erased."""
    erased = erased_decisions.c.id
    return {row.id for row in rows_in(connection, sa.select(erased), erased, ids)}


def any_before(connection: sa.Connection, portfolios: Collection[int], moment: datetime) -> bool:
    """Whether any of these portfolios holds a decision that was made by `moment`."""
    ours = decisions.c.portfolio.in_(portfolios), decisions.c.created_at <= moment
    return bool(connection.scalar(sa.select(sa.exists().where(*ours))))


@dataclass(frozen=True)
class Criteria:
    """Which decisions to find. `start` is included and `end` is not; both are in UTC."""

    portfolio: int
    reference: str | None = None
    model: int | None = None
    decision: Decision | None = None
    start: datetime | None = None
    end: datetime | None = None
    final_decision: Decision | None = None


def page(
    connection: sa.Connection,
    criteria: Criteria,
    count: int,
    *,
    past: Position | None = None,
    newest_first: bool = True,
) -> tuple[list[DecisionRecord], Position | None]:
    """The `count` decisions beyond `past` and, if more follow, the position of the last.

    A page costs the same however deep it lies.
    """
    query = select_published(*DecisionRecord._fields, "number").where(*_matching(criteria))
    # SQLite takes one bound on each side from the index, so it is given only the nearer.
    start, end = criteria.start, criteria.end
    if past and newest_first and (end is None or past[0] < end):
        query, end = query.where(sa.tuple_(*_IN_ORDER) < past), None
    elif past and not newest_first and (start is None or past[0] >= start):
        query, start = query.where(sa.tuple_(*_IN_ORDER) > past), None
    if start:
        query = query.where(decisions.c.created_at >= start)
    if end:
        query = query.where(decisions.c.created_at < end)
    order = (each.desc() if newest_first else each for each in _IN_ORDER)
    rows = connection.execute(query.order_by(*order).limit(count + 1)).all()
    last = (rows[count - 1].created_at, rows[count - 1].number) if len(rows) > count else None
    return [DecisionRecord._make(row[:-1]) for row in rows[:count]], last


def total(connection: sa.Connection, criteria: Criteria) -> int:
    """How many decisions match. Unlike a page, it costs more the more there are."""
    query = select_published("number").where(*_matching(criteria))
    if criteria.start:
        query = query.where(decisions.c.created_at >= criteria.start)
    if criteria.end:
        query = query.where(decisions.c.created_at < criteria.end)
    return connection.execute(sa.select(sa.func.count()).select_from(query.subquery())).scalar_one()


def _matching(criteria: Criteria) -> list[sa.ColumnElement[bool]]:
    """The conditions, written so that only the most selective of them can choose the index."""
    names = ["reference", "model", "decision", "final_decision"]
    if criteria.final_decision == "refer":  # The open referrals are fewer than a model's decisions.
        names.insert(1, names.pop())
    wanted = {name: getattr(criteria, name) for name in names}
    wanted = {name: value for name, value in wanted.items() if value is not None}
    leading = next(iter(wanted), "portfolio")
    if leading != "model":  # A model belongs to one portfolio.
        wanted["portfolio"] = criteria.portfolio
    return [
        (decisions.c[name] if name in (leading, "portfolio") else _unindexed(decisions.c[name]))
        == value
        for name, value in wanted.items()
    ]


def _unindexed(column: sa.ColumnElement[Any]) -> sa.ColumnElement[Any]:
    """Without statistics, a database may choose this column's index and then read all of it."""
    return sa.func.coalesce(column, column)


def with_previous(
    connection: sa.Connection, ids: Select
) -> tuple[list[DecisionRecord], dict[str, DecisionRecord]]:
    """The decisions whose ids `ids` selects; and by id, for each that has one, the last decision
    that its model made on its reference before it."""
    rows = connection.execute(_with_previous_id().where(decisions.c.id.in_(ids))).all()
    earlier = {row[0]: row[-1] for row in rows if row[-1]}
    found = find(connection, set(earlier.values())) if earlier else {}
    previous = {later: found[each] for later, each in earlier.items() if each in found}
    return [DecisionRecord._make(row[:-1]) for row in rows], previous


@cache
def _with_previous_id() -> Select:
    earlier = decisions.alias("earlier")
    position = earlier.c.created_at, earlier.c.number
    last = sa.select(earlier.c.id).order_by(*(each.desc() for each in position)).limit(1)
    last = last.where(
        earlier.c.reference == decisions.c.reference,
        earlier.c.portfolio == decisions.c.portfolio,
        _unindexed(earlier.c.model) == decisions.c.model,
        earlier.c.by_champion == decisions.c.by_champion,
        sa.tuple_(*position) < sa.tuple_(*_IN_ORDER),
    )
    return select_published().add_columns(last.scalar_subquery())
