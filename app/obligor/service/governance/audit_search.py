"""Reading the audit log: a page at a time, or all that matches as CSV."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, get_args

from pydantic_core import to_json

from obligor.errors import Fault, InputError
from obligor.recipe.values import is_storable
from obligor.service.core import Service
from obligor.service.decisions.search import span
from obligor.service.governance import audit
from obligor.service.governance.audit import Action, Criteria, Event

if TYPE_CHECKING:
    import polars as pl

MAX_PAGE = 1_000


@dataclass(frozen=True)
class Search:
    """What a user asks for. Each field that is not None narrows the search."""

    portfolio: str | None = None
    actor: str | None = None
    action: str | None = None
    """One action, or the part before its dot."""
    first: str | None = None
    last: str | None = None
    """Each a date or a time, as the user wrote it. Both are included."""


@dataclass(frozen=True)
class Events:
    """Newest first. `next` is the `cursor` of the following page, or null after the last."""

    events: list[Event]
    next: str | None
    total: int | None
    """Of all pages, if `count` asks for it."""


def page(
    service: Service, search: Search, limit: int, cursor: str | None, *, count: bool = False
) -> Events:
    if cursor is not None and not re.fullmatch(r"evt_[0-9a-f]+", cursor):
        raise _invalid("cursor", 'must be the "next" of an earlier page')
    criteria = _criteria(service, search)
    with service.database.read() as connection:
        found = audit.find(connection, criteria, limit + 1, cursor)
        total = audit.total(connection, criteria) if count else None
    return Events(found[:limit], found[limit - 1].id if len(found) > limit else None, total)


def frames(service: Service, search: Search, cursor: str | None) -> Iterator["pl.DataFrame"]:
    """Every event that matches, newest first, in one or more tables. `details` is JSON."""
    import polars as pl

    schema = {each.name: pl.String for each in fields(Event)}
    while True:
        found = page(service, search, MAX_PAGE, cursor)
        rows = [
            vars(each) | {"at": each.at.isoformat(), "details": to_json(each.details).decode()}
            for each in found.events
        ]
        yield pl.DataFrame(rows, schema)
        if (cursor := found.next) is None:
            return


def _criteria(service: Service, search: Search) -> Criteria:
    name = search.portfolio
    portfolio = None if name is None else service.latest_catalog().portfolio(name).name
    if search.actor is not None and not is_storable(search.actor):
        raise _invalid("actor", "may not hold NUL or a lone surrogate")
    start = None if search.first is None else span("from", search.first)[0]
    end = None if search.last is None else span("to", search.last)[1]
    if start and end and start >= end:
        raise _invalid("from", 'is later than "to"')
    actions, known = None, get_args(Action)
    if search.action is not None:
        actions = tuple(each for each in known if search.action in (each, each.partition(".")[0]))
        if not actions:
            raise _invalid("action", f"is one of these, or its first word: {', '.join(known)}")
    return Criteria(portfolio, search.actor, actions, start, end)


def _invalid(field: str, problem: str) -> InputError:
    return InputError.of([Fault((field,), "value_error", f'"{field}" {problem}.')])
