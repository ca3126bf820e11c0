"""Finding decisions by reference, model, decision and date: a page at a time, or all of them."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from obligor.errors import Fault, InputError
from obligor.recipe.values import is_storable
from obligor.service.core import Service
from obligor.service.decisions import store
from obligor.service.decisions.answers import RecordedDecision, recorded
from obligor.service.decisions.store import Criteria, Position
from obligor.service.registry.store import Portfolio
from obligor.strategy.decision import Decision

MAX_PAGE = 1_000

_EPOCH, _TICK = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_DAY = r"\d{4}-\d\d-\d\d"


@dataclass(frozen=True)
class Search:
    """What a user asks for. Each field that is not None narrows the search."""

    portfolio: str | None = None
    reference: str | None = None
    model: str | None = None
    decision: Decision | None = None
    first: str | None = None
    last: str | None = None
    """Each a date or a time, as the user wrote it. Both are included."""
    final_decision: Decision | None = None


@dataclass(frozen=True)
class Page:
    """Newest first. `next` is the `cursor` of the following page, or null after the last."""

    decisions: list[RecordedDecision]
    next: str | None
    total: int | None
    """Of all pages, if `count` asks for it."""


def page(
    service: Service, search: Search, limit: int, cursor: str | None, *, count: bool = False
) -> Page:
    criteria, past = resolve(service, search)[1], None if cursor is None else _position(cursor)
    with service.database.read() as connection:
        found, last = store.page(connection, criteria, limit, past=past)
        following = f"{(last[0] - _EPOCH) // _TICK}.{last[1]}" if last else None
        total = store.total(connection, criteria) if count else None
        return Page(recorded(connection, found), following, total)


def resolve(service: Service, search: Search) -> tuple[Portfolio, Criteria]:
    """Check a search, and turn its names into ids and its dates into times."""
    catalog = service.latest_catalog()
    portfolio = catalog.portfolio(search.portfolio)
    if search.reference is not None and not is_storable(search.reference):
        raise _invalid("reference", "may not hold NUL or a lone surrogate")
    start = None if search.first is None else span("from", search.first)[0]
    end = None if search.last is None else span("to", search.last)[1]
    if start and end and start >= end:
        raise _invalid("from", 'is later than "to"')
    reference = None if search.reference is None else search.reference.strip()
    model = None if search.model is None else catalog.version(portfolio, search.model).id
    decision, final = search.decision, search.final_decision
    return portfolio, Criteria(portfolio.id, reference, model, decision, start, end, final)


def span(field: str, text: str) -> tuple[datetime, datetime]:
    """The start of a day or a time, and what comes just after it. Without a zone it is in UTC."""
    if re.match(_DAY, text):
        with suppress(ValueError, OverflowError):
            # In a query string, an offset's bare plus sign arrives as a space.
            moment = datetime.fromisoformat(re.sub(r"(?<=:\d\d) (?=\d)", "+", text))
            moment = moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
            length = timedelta(days=1) if re.fullmatch(_DAY, text) else _TICK
            return moment, moment + min(length, datetime.max.replace(tzinfo=UTC) - moment)
    raise _invalid(field, "must be a date such as 2026-05-31, or a time such as 2026-05-31T14:30Z")


def _position(cursor: str) -> Position:
    if parts := re.fullmatch(r"([0-9]{1,17})\.([0-9]{1,18})", cursor):
        return _EPOCH + int(parts[1]) * _TICK, int(parts[2])
    raise _invalid("cursor", 'must be the "next" of an earlier page')


def _invalid(field: str, problem: str) -> InputError:
    return InputError.of([Fault((field,), "value_error", f'"{field}" {problem}.')])
