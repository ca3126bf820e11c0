"""The monitoring report on one model, period by period."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from obligor.arrays import Floats
from obligor.model.model import Model
from obligor.model.reference import LOANS, WEIGHT, WIDTH, by_score
from obligor.recipe.maturity import today
from obligor.service.monitoring.alarms import Alarm, alarms_of
from obligor.service.monitoring.backtest import Backtest, Backtester
from obligor.service.monitoring.drift import Drift, Gauge
from obligor.validation.periods import Length as Length
from obligor.validation.periods import period_of

REMEMBERED_COLUMNS = 12_000


def start_of_last(count: int, days: Iterable[date], length: Length) -> date:
    """The first day of the latest `count` periods that hold any of `days`.

    Those that have not begun are not counted, or one mistyped year would hide the present.
    """
    starts = sorted({period_of(day, length).start for day in days})
    starts = starts[: bisect_right(starts, today())] or starts
    return starts[-count:][0] if starts else date.min


@dataclass(frozen=True)
class Named:
    period: str
    start: date | None
    end: date | None
    model: str


@dataclass(frozen=True)
class PeriodReport(Drift, Named):
    """One model's decisions on the applications of one period, and what became of them."""

    outcomes: Backtest | None
    alarms: list[Alarm]


class Days(NamedTuple):
    """A model's tallies by application date. Those of outcomes are tables by score, flattened."""

    decisions: Mapping[date, Floats]
    mature: Mapping[date, Floats]
    waiting: Mapping[date, Floats]

    @property
    def has_weights(self) -> bool:
        table = outcome_table(list(self.mature.values()))
        return not np.allclose(table[:, WEIGHT], table[:, LOANS])

    def with_outcomes(self, more: Mapping[date, Floats], mature_until: date | None) -> "Days":
        """With `more` as well, each mature or waiting as its day says."""
        mature, waiting = dict(self.mature), dict(self.waiting)
        for day, table in more.items():
            side = waiting if day > (mature_until or date.max) else mature
            side[day] = np.concatenate([side.get(day, []), table])
        return Days(self.decisions, mature, waiting)


def outcome_table(flattened: Sequence[Floats]) -> Floats:
    return by_score(np.concatenate([np.zeros(0), *flattened]).reshape(-1, WIDTH))


def _read(gauge: Gauge, tally: bytes, with_bins: bool) -> Drift:
    return gauge.read(np.frombuffer(tally), with_bins=with_bins)


class Reporter:
    """It remembers its reading of each tally, since those of past periods seldom change."""

    def __init__(self, name: str, model: Model) -> None:
        self._name, self.gauge, self.backtester = name, Gauge(model), Backtester(model)
        size = REMEMBERED_COLUMNS // len(self.gauge.reference.columns)
        self._drift = lru_cache(size)(partial(_read, self.gauge))

    def by_period(self, days: Days, length: Length, first: date, last: date) -> list[PeriodReport]:
        """A period that `first` or `last` cuts short says so by its dates."""
        periods = defaultdict(list)
        for day in sorted(days.decisions):
            start, end, name = period_of(day, length)
            periods[Named(name, max(start, first), min(end, last), self._name)].append(day)
        return [self._report(named, days, inside, False) for named, inside in periods.items()]

    def in_total(self, days: Days, *, dated: bool = True) -> PeriodReport:
        every = sorted(days.decisions)
        start, end = (every[0], every[-1]) if dated else (None, None)
        return self._report(Named("all", start, end, self._name), days, every, True)

    def _report(self, named: Named, days: Days, inside: list[date], bins: bool) -> PeriodReport:
        drift = self._drift(np.sum([days.decisions[day] for day in inside], axis=0).tobytes(), bins)
        mature, waiting = (
            outcome_table([tallies[day] for day in inside if day in tallies])
            for tallies in (days.mature, days.waiting)
        )
        outcomes, alarms = None, list[Alarm]()
        if len(mature) or len(waiting):
            outcomes, alarms = self.backtester.run(mature, int(waiting[:, LOANS].sum()))
        return PeriodReport(
            **vars(named), **vars(drift), outcomes=outcomes, alarms=alarms + alarms_of(drift)
        )
