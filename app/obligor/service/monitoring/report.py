"""The monitoring report of a portfolio, from its daily aggregates."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import sqlalchemy as sa

from obligor.errors import ArtifactError, Fault, InputError, UnavailableError
from obligor.metrics.stability import SMOOTHING
from obligor.model.model import Model
from obligor.progress import Progress, silent
from obligor.recipe.maturity import today
from obligor.service.core import Service
from obligor.service.decisions import store as decision_store
from obligor.service.decisions import uncounted as queue
from obligor.service.design_set import maturity
from obligor.service.design_set import store as design_set_store
from obligor.service.monitoring import aggregates, counting, outcome_store, overridden
from obligor.service.monitoring.period_report import DailyAggregates, PeriodReport, PeriodReporter
from obligor.service.monitoring.strategy_counts import has_amounts
from obligor.service.registry.store import Portfolio, Version
from obligor.validation.periods import Length, period_of

PATIENCE_SECONDS = 2.0
"""How long a request spends on counting what no worker has counted yet."""


class DateRange(NamedTuple):
    """Application dates, both ends included."""

    start: date
    end: date

    @classmethod
    def of(cls, start: date | None, end: date | None) -> "DateRange":
        if start and end and start > end:
            raise InputError.of([Fault(("start",), "out_of_range", '"start" is later than "end".')])
        return cls(start or date.min, end or date.max)


@dataclass(frozen=True)
class Monitoring:
    """The monitoring report.

    `periods` has a row for each period and model, oldest first, and `totals` one for each model.

    `uncounted` decisions and loans are not in the figures yet; `waiting` loans are too young.
    """

    portfolio: str | None
    period: Length
    periods: list[PeriodReport]
    totals: list[PeriodReport]
    uncounted: int
    waiting: int
    notes: list[str]
    smoothing: str = SMOOTHING


def start_of_last(count: int, days: Iterable[date], length: Length) -> date:
    """The first day of the latest `count` periods that hold any of `days`.

    Those that have not begun are not counted, or one mistyped year would hide the present.
    """
    starts = sorted({period_of(day, length).start for day in days})
    starts = starts[: bisect_right(starts, today())] or starts
    return starts[-count:][0] if starts else date.min


def bring_up_to_date(
    service: Service, portfolio: Portfolio, *, time_limit: float | None, progress: Progress = silent
) -> int:
    """Count for `time_limit` seconds, or to the end. Gives the number left uncounted."""
    if not (total := counting.left_to_count(service, portfolio)):
        return 0

    def counted(done: int) -> None:
        progress(min(done / total, 1.0), "counting decisions and outcomes")

    with suppress(UnavailableError):  # What has been counted can be read even from a full disk.
        counting.catch_up(service, portfolio, time_limit=time_limit, counted=counted)
    return counting.left_to_count(service, portfolio)


_reporters: WeakKeyDictionary[Model, PeriodReporter] = WeakKeyDictionary()


def _reporter(service: Service, version: Version) -> PeriodReporter:
    """The model's reporter, which is kept for as long as the model stays in the cache."""
    model = service.models.trained(version)
    return _reporters.get(model) or _reporters.setdefault(model, PeriodReporter(version.ref, model))


def report(
    service: Service,
    name: str | None,
    *,
    ref: str | None,
    length: Length,
    span: DateRange,
    last: int,
    time_limit: float | None = PATIENCE_SECONDS,
    progress: Progress = silent,
) -> Monitoring:
    catalog = maturity.settled_catalog(service, or_as_it_is=True)
    portfolio = catalog.portfolio(name)
    versions = catalog.versions_of(portfolio) if ref is None else [catalog.version(portfolio, ref)]
    uncounted = bring_up_to_date(service, portfolio, time_limit=time_limit, progress=progress)
    with service.database.read() as connection:
        design = design_set_store.get(connection, portfolio.design_set)
        queued = queue.models(connection) if uncounted else set()
        days = aggregates.days(connection, [each.id for each in versions], *span)
        start = max(span.start, start_of_last(last, days, length))
        shown = DateRange(start, span.end)
        referrals = decision_store.open_referrals(connection, portfolio.id)
        counted = {
            each: _days(connection, each, shown, design.mature_until, referrals.get(each.id, {}))
            for each in versions
        }
        unweighed = {
            version.ref: outcome_store.without_weight(connection, version.id, *shown)
            for version, by_day in counted.items()
            if by_day.has_weights
        }

    found = Monitoring(portfolio.name, length, [], [], uncounted, design.waiting, [])
    for version, by_day in counted.items():
        try:
            if by_day.decisions or version.id in queued:
                add_model(found, _reporter(service, version), by_day, span)
        except ArtifactError as error:
            found.notes.append(f"The decisions of {version.ref} are left out. {error}")
    found.notes.extend(
        f"Some outcomes of {model} have a weight, and {count:,} have none and so weigh 1. Unless "
        "that is their weight, its back-tests are wrong: append them again with one, and replace."
        for model, count in unweighed.items()
        if count
    )
    found.periods.sort(key=lambda row: row.start or date.min)
    if days and days[0] < start:
        found.notes.append(f"Only the last {last} periods are shown, from {start} on.")
    if uncounted:
        found.notes.append(
            f"{uncounted:,} decisions and loans have yet to be counted. A worker does that; so "
            "does obligor monitor."
        )
    if design.mature_until is None and any(row.outcomes for row in found.totals):
        found.notes.append(NO_WINDOW)
    return found


def _days(
    connection: sa.Connection,
    version: Version,
    span: DateRange,
    until: date | None,
    open_referrals: Mapping[date, int],
) -> DailyAggregates:
    read = partial(aggregates.read, connection, version.id, start=span.start, end=span.end)
    strategy, money = read("strategy"), {}
    if any(map(has_amounts, strategy.values())):
        money = outcome_store.matured_money(connection, version.id, *span, until)
    overrides = overridden.groups(connection, version.id, *span, until)
    days = DailyAggregates(
        read("decisions"),
        read("mature"),
        read("waiting"),
        strategy,
        money,
        overrides,
        open_referrals,
    )
    return days.with_outcomes(read("undated"), until)


NO_WINDOW = (
    "The recipe sets no outcome window, so every outcome counts at once. Bads show up sooner than "
    "goods, which overstates the bad rate of a period whose loans are still running."
)


def add_model(
    found: Monitoring, reporter: PeriodReporter, days: DailyAggregates, span: DateRange | None
) -> None:
    """Add a model's periods and total. Without `span`, there are no dates and only a total."""
    if not days.decisions:
        return
    if span:
        found.periods.extend(reporter.by_period(days, found.period, *span))
    found.totals.append(total := reporter.in_total(days, dated=span is not None))
    if total.repeats > total.decisions / 2:
        found.notes.append(
            f"Most decisions of {total.model} repeat a reference, and so are in no PSI. If they "
            "are different applications, give each a reference of its own."
        )
    if any(map(len, days.mature.values())) and not reporter.backtester.is_out_of_sample:
        found.notes.append(
            f"{total.model} was trained without a hold-out, so its development AUC may flatter it."
        )
