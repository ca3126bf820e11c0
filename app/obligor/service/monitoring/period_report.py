"""The monitoring report on one model, period by period."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from obligor.arrays import Floats
from obligor.model.model import Model
from obligor.model.reference import LOANS, WEIGHT
from obligor.service.monitoring.alarms import Alarm, alarms_of
from obligor.service.monitoring.backtest import Backtest, Backtester, Evidence
from obligor.service.monitoring.drift import Drift, DriftCounter
from obligor.service.monitoring.outcome_table import OUTSIDE_FILTERS, REFUSED, count, having, merged
from obligor.service.monitoring.overridden import OverrideGroup
from obligor.service.monitoring.override_rates import (
    FinalDecisions,
    Overrides,
    final_decisions,
    override_rates,
)
from obligor.service.monitoring.strategy_counts import StrategyCounter, StrategyCounts
from obligor.validation.periods import Length, period_of

REMEMBERED_COLUMNS = 12_000


@dataclass(frozen=True)
class PeriodHeading:
    period: str
    start: date | None
    end: date | None
    model: str


@dataclass(frozen=True)
class LeftOut:
    """The outcomes that are in no back-test, by why. Each is counted once."""

    immature: int
    refused: int
    outside_filters: int
    withdrawn: int


@dataclass(frozen=True)
class PeriodReport(StrategyCounts, Drift, PeriodHeading):
    """One model's decisions on the applications of one period, and what became of them."""

    final: FinalDecisions
    outcomes: Backtest | None
    left_out: LeftOut
    overrides: Overrides | None
    """None for a file, which records none."""
    alarms: list[Alarm]


class ModelPeriod(NamedTuple):
    report: PeriodReport
    evidence: Evidence | None


class DailyAggregates(NamedTuple):
    """A model's aggregates by application date. Those of outcomes are flat outcome tables."""

    decisions: Mapping[date, Floats]
    mature: Mapping[date, Floats]
    waiting: Mapping[date, Floats]
    strategy: Mapping[date, Floats]
    matured_money: Mapping[date, Floats]
    overrides: Sequence[OverrideGroup] | None = None
    open_referrals: Mapping[date, int] = {}
    withdrawn: Mapping[date, Floats] = {}

    @property
    def has_weights(self) -> bool:
        table = merged(list(self.mature.values()))
        return not np.allclose(table[:, WEIGHT], table[:, LOANS])

    def with_outcomes(
        self, more: Mapping[date, Floats], mature_until: date | None
    ) -> "DailyAggregates":
        """These aggregates with the outcomes in `more`, each mature or waiting as its day says."""
        mature, waiting = dict(self.mature), dict(self.waiting)
        for day, table in more.items():
            side = waiting if day > (mature_until or date.max) else mature
            side[day] = np.concatenate([side.get(day, []), table])
        return self._replace(mature=mature, waiting=waiting)


def _read(counter: DriftCounter, vector: bytes, with_bins: bool) -> Drift:
    return counter.read(np.frombuffer(vector), with_bins=with_bins)


class PeriodReporter:
    """Reports on one model. It caches each period's drift, since past periods seldom change."""

    def __init__(self, name: str, model: Model) -> None:
        self._name, self.counter, self.backtester = name, DriftCounter(model), Backtester(model)
        self.strategy = StrategyCounter(model)
        size = REMEMBERED_COLUMNS // len(self.counter.reference.columns)
        self._drift = lru_cache(size)(partial(_read, self.counter))

    def by_period(
        self, days: DailyAggregates, length: Length, first: date, last: date
    ) -> list[ModelPeriod]:
        """A report for each period. One that `first` or `last` cuts short says so by its dates."""
        periods = defaultdict(list)
        for day in sorted(days.decisions):
            start, end, name = period_of(day, length)
            periods[PeriodHeading(name, max(start, first), min(end, last), self._name)].append(day)
        return [self._report(heading, days, inside, False) for heading, inside in periods.items()]

    def in_total(self, days: DailyAggregates, *, dated: bool = True) -> ModelPeriod:
        every = sorted(days.decisions)
        start, end = (every[0], every[-1]) if dated else (None, None)
        return self._report(PeriodHeading("all", start, end, self._name), days, every, True)

    def _report(
        self, heading: PeriodHeading, days: DailyAggregates, inside: list[date], bins: bool
    ) -> ModelPeriod:
        drift = self._drift(np.sum([days.decisions[day] for day in inside], axis=0).tobytes(), bins)

        def own(by_day: Mapping[date, Floats]) -> list[Floats]:
            return [by_day[day] for day in inside if day in by_day]

        mature, waiting = merged(own(days.mature)), merged(own(days.waiting))
        counts = self.strategy.read(
            own(days.strategy), own(days.matured_money), drift.approval_rate
        )
        groups = [each for each in days.overrides or () if inside[0] <= each.day <= inside[-1]]
        overrides = None
        if days.overrides is not None:
            still_open = sum(days.open_referrals.get(day, 0) for day in inside)
            overrides = override_rates(groups, still_open, drift, with_money=bool(counts.money))
        outside, outside_and_young = (count(having(t, OUTSIDE_FILTERS)) for t in (mature, waiting))
        left_out = LeftOut(
            immature=count(waiting) - outside_and_young,
            refused=count(having(mature, REFUSED)),
            outside_filters=outside + outside_and_young,
            withdrawn=count(merged(own(days.withdrawn))),
        )
        outcomes, alarms, evidence = None, list[Alarm](), None
        if left_out.immature or count(mature) > outside:
            outcomes, alarms, evidence = self.backtester.run(mature, left_out.immature)
        report = PeriodReport(
            **vars(heading) | vars(drift) | vars(counts),
            final=final_decisions(groups, drift),
            outcomes=outcomes,
            left_out=left_out,
            overrides=overrides,
            alarms=alarms + alarms_of(drift, counts.score_approval_rate),
        )
        return ModelPeriod(report, evidence)
