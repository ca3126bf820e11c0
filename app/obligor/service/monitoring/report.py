"""The monitoring report of a portfolio, from its daily aggregates."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from datetime import date
from functools import partial
from typing import NamedTuple, get_args
from weakref import WeakKeyDictionary

import numpy as np
import sqlalchemy as sa

from obligor.arrays import Floats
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
from obligor.service.monitoring import (
    aggregates,
    attention,
    counting,
    outcome_store,
    outcome_table,
    overridden,
    portfolio_view,
    trial_arms,
    unlinked,
)
from obligor.service.monitoring.aggregates import Kind, Series
from obligor.service.monitoring.attention import Attention, Finding
from obligor.service.monitoring.drift import PsiRule, decisions_in
from obligor.service.monitoring.outcome_store import State
from obligor.service.monitoring.period_report import (
    DailyAggregates,
    LeftOut,
    ModelPeriod,
    PeriodReport,
    PeriodReporter,
)
from obligor.service.monitoring.portfolio_view import PortfolioPeriod
from obligor.service.monitoring.strategy_counts import has_amounts
from obligor.service.monitoring.trial_arms import TrialComparison
from obligor.service.registry import model_warnings, trial_store
from obligor.service.registry.store import Portfolio, Version
from obligor.validation.periods import Length, period_of

PATIENCE_SECONDS = 2.0
"""How long a request spends on counting what no worker has counted yet."""
MAX_MISSING = 0.1
"""The share that may be uncounted or unlinked before that is a finding."""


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
class AllLeftOut(LeftOut):
    """Also the appended loans that match no decision, and the outcomes of what-if scores."""

    unlinked: int
    what_if: int


@dataclass(frozen=True)
class Monitoring:
    """The monitoring report. `attention` says in words whether anything needs it.

    `periods` has a row for each period and model, oldest first, and `totals` one for each model.
    `overall` and `overall_periods` take all those models together.

    They are of real traffic, unless `what_if` is true. `what_if_scores` counts the others.
    `uncounted` decisions and loans are not in the figures yet; `waiting` loans are too young.
    """

    portfolio: str | None
    attention: Attention
    period: Length
    what_if: bool
    overall: PortfolioPeriod | None
    overall_periods: list[PortfolioPeriod]
    periods: list[PeriodReport]
    totals: list[PeriodReport]
    trials: list[TrialComparison]
    """Newest first."""
    left_out: AllLeftOut
    what_if_scores: dict[str, int]
    uncounted: int
    waiting: int
    notes: list[str]
    psi_rule: PsiRule = field(default_factory=PsiRule)
    smoothing: str = SMOOTHING


@dataclass
class Draft:
    """A report that is being put together, model by model."""

    portfolio: str | None
    length: Length
    notes: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    periods: list[ModelPeriod] = field(default_factory=list)
    totals: list[ModelPeriod] = field(default_factory=list)

    def add(self, reporter: PeriodReporter, days: DailyAggregates, span: DateRange | None) -> None:
        """Add a model's periods and total. Without `span`, there are no dates and only a total."""
        if not days.decisions:
            return
        if span:
            self.periods.extend(reporter.by_period(days, self.length, *span))
        self.totals.append(reporter.in_total(days, dated=span is not None))
        total = self.totals[-1].report
        if total.repeats > total.decisions / 2:
            self.notes.append(
                f"Most decisions of {total.model} repeat a reference, and so are in no PSI. If "
                "they are different applications, give each a reference of its own."
            )
        if total.outcomes and total.outcomes.loans and not reporter.backtester.is_out_of_sample:
            self.notes.append(
                f"{total.model} was trained without a hold-out, so its development AUC may "
                "flatter it."
            )

    def finished(self, serving: Sequence[str]) -> Monitoring:
        """`serving` names the models that answer now."""
        totals = [each.report for each in self.totals]
        periods = sorted((each.report for each in self.periods), key=lambda r: r.start or date.min)
        overall = portfolio_view.together(self.totals) if totals else None
        findings = attention.in_figures(totals, periods, overall, serving) + self.findings
        left_out = {
            why.name: sum(getattr(row.left_out, why.name) for row in totals)
            for why in fields(LeftOut)
        }
        return Monitoring(
            portfolio=self.portfolio,
            attention=Attention.of(findings, overall),
            period=self.length,
            what_if=False,
            overall=overall,
            overall_periods=portfolio_view.by_period(self.periods),
            periods=periods,
            totals=totals,
            trials=[],
            left_out=AllLeftOut(**left_out, unlinked=0, what_if=0),
            what_if_scores={},
            uncounted=0,
            waiting=left_out["immature"],
            notes=self.notes,
        )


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
    what_if: bool | None = None,
    time_limit: float | None = PATIENCE_SECONDS,
    progress: Progress = silent,
) -> Monitoring:
    """By default it is of real traffic; but of what-if scores for a `ref` that has had no other."""
    catalog = maturity.settled_catalog(service, or_as_it_is=True)
    portfolio = catalog.portfolio(name)
    versions = catalog.versions_of(portfolio) if ref is None else [catalog.version(portfolio, ref)]
    serving = [each for each in versions if each in catalog.serving()]
    uncounted = bring_up_to_date(service, portfolio, time_limit=time_limit, progress=progress)
    draft, ids = Draft(portfolio.name, length), [each.id for each in versions]
    with service.database.read() as connection:
        if what_if is None:
            ever = partial(aggregates.days, connection, ids, date.min, date.max)
            what_if = bool(ref and not serving and not ever(what_if=False) and ever(what_if=True))
        design = design_set_store.get(connection, portfolio.design_set)
        queued = queue.models(connection) if uncounted else set()
        days = aggregates.days(connection, ids, *span, what_if=what_if)
        start = start_of_last(last, days, length)
        if is_cut := bool(days and days[0] < start):
            span = DateRange(start, span.end)
        referrals = decision_store.open_referrals(connection, portfolio.id, what_if=what_if)
        read = partial(_days, connection, span=span, until=design.mature_until, what_if=what_if)
        counted = {each: read(each, referrals.get(each.id, {})) for each in versions}
        unweighed = {
            version.ref: outcome_store.without_weight(
                connection, version.id, *span, what_if=what_if
            )
            for version, by_day in counted.items()
            if by_day.has_weights
        }
        if still_open := sum((referrals.get(each, Counter()) for each in ids), Counter[date]()):
            still_open -= outcome_store.booked_unsettled(connection, ids)
        trials = [
            trial_arms.compare(connection, catalog, each, span, design.mature_until)
            for each in reversed(trial_store.history(connection, portfolio.id))
            if not what_if
            and (each.champion in ids or each.challenger in ids)
            and {each.champion, each.challenger} <= catalog.versions.keys()
        ]
        strays = unlinked.count(connection, design.id, *span)
        what_ifs = {v.ref: _what_ifs(connection, v, span) for v in versions if not what_if}

    for version, by_day in counted.items():
        try:
            if by_day.decisions or version.id in queued:
                draft.add(_reporter(service, version), by_day, span)
            if version in serving:
                model = service.models.trained(version)
                for text in model_warnings.unguarded(model, portfolio.name, version.ref):
                    draft.findings.append(Finding("no_guard", "act", version.ref, text))
        except ArtifactError as error:
            draft.notes.append(f"The decisions of {version.ref} are left out. {error}")
            if not version.deleted:
                draft.findings.append(Finding("damaged_model", "act", version.ref, draft.notes[-1]))
    if not what_if:
        draft.findings += attention.in_queue(still_open)
    for running in (each for each in trials if each.ended_at is None):
        draft.findings += trial_arms.findings(running)
    _note_what_is_missing(draft, unweighed, uncounted, 0 if ref or what_if else strays)
    if is_cut:
        draft.notes.append(f"Only the last {last} periods are shown, from {span.start} on.")
    if design.mature_until is None and any(each.evidence for each in draft.totals):
        draft.notes.append(NO_WINDOW)
    if what_if:
        draft.notes.append(
            "These are what-if scores: each request named a model that was not serving."
        )

    judged = [each.report.model for each in draft.totals] if what_if else [v.ref for v in serving]
    found = draft.finished(judged)
    outcomes = sum(outcomes for _, outcomes in what_ifs.values())
    return replace(
        found,
        what_if=what_if,
        trials=[
            t for t in trials if not t.ended_at or t.champion.decisions + t.challenger.decisions
        ],
        left_out=replace(found.left_out, unlinked=strays, what_if=outcomes),
        what_if_scores={model: scores for model, (scores, _) in what_ifs.items() if scores},
        uncounted=uncounted,
        waiting=design.waiting,
    )


def _note_what_is_missing(
    draft: Draft, unweighed: Mapping[str, int], uncounted: int, strays: int
) -> None:
    draft.notes.extend(
        f"Some outcomes of {model} have a weight, and {count:,} have none and so weigh 1. Unless "
        "that is their weight, its back-tests are wrong: append them again with one, and replace."
        for model, count in unweighed.items()
        if count
    )
    decisions = sum(each.report.decisions for each in draft.totals)
    if uncounted:
        draft.notes.append(
            f"{uncounted:,} decisions and loans have yet to be counted. A worker does that; so "
            "does obligor monitor."
        )
        if uncounted > decisions * MAX_MISSING:
            draft.findings.append(Finding("uncounted", "unknown", None, draft.notes[-1]))
    tests = [each.report.outcomes for each in draft.totals]
    if strays > MAX_MISSING * sum(each.loans + each.waiting for each in tests if each):
        text = (
            f"No back-test holds {strays:,} of the appended loans, since they match no decision. "
            "Send each outcome with its decision_id, or with its decision's reference as its id."
        )
        draft.findings.append(Finding("unlinked_outcomes", "watch", None, text))


def _days(
    connection: sa.Connection,
    version: Version,
    open_referrals: Mapping[date, int],
    *,
    span: DateRange,
    until: date | None,
    what_if: bool,
) -> DailyAggregates:
    if not (
        decisions := aggregates.read(connection, Series(version.id, "decisions", what_if), *span)
    ):
        return DailyAggregates({}, {}, {}, {}, {})
    reversed_ = overridden.reversed_outcomes(connection, version.id, *span, what_if=what_if)
    changes = outcome_table.after_overrides(reversed_)

    def read(kind: Kind) -> dict[date, Floats]:
        by_day = aggregates.read(connection, series := Series(version.id, kind, what_if), *span)
        for day, rows in changes.get(series, {}).items():
            by_day[day] = np.concatenate([by_day.get(day, []), rows])
        return by_day

    strategy, money = read("strategy"), {}
    if any(map(has_amounts, strategy.values())):
        money = outcome_store.matured_money(connection, version.id, *span, until, what_if=what_if)
    days = DailyAggregates(
        decisions,
        read("mature"),
        read("waiting"),
        strategy,
        money,
        overridden.groups(connection, version.id, *span, until, what_if=what_if),
        open_referrals,
        read("withdrawn"),
    )
    return days.with_outcomes(read("undated"), until)


def _what_ifs(connection: sa.Connection, version: Version, span: DateRange) -> tuple[int, int]:
    """How many what-if scores a model gave, and how many outcomes those have."""

    def read(kind: Kind) -> list[Floats]:
        return list(aggregates.read(connection, Series(version.id, kind, True), *span).values())

    outcomes = [table for state in get_args(State) for table in read(state)]
    return sum(map(decisions_in, read("decisions"))), outcome_table.count(
        outcome_table.merged(outcomes)
    )


NO_WINDOW = (
    "The recipe sets no outcome window, so every outcome counts at once. Bads show up sooner than "
    "goods, which overstates the bad rate of a period whose loans are still running."
)
