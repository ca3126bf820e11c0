"""Calendar periods, for validation and monitoring."""

import calendar
from datetime import date
from typing import Literal, NamedTuple, get_args

import numpy as np

from obligor.arrays import Floats, Ints

Period = Literal["month", "quarter", "year"]
"""The lengths that are long enough to fit or to measure on."""
Length = Literal["day", "week", Period]


class CalendarPeriod(NamedTuple):
    start: date
    end: date
    name: str


def period_of(day: date, length: Length) -> CalendarPeriod:
    """The period that holds `day`. A week starts on Monday, and is numbered as in ISO 8601."""
    if length == "day":
        return CalendarPeriod(day, day, day.isoformat())
    if length == "week":
        year, week, weekday = day.isocalendar()
        monday = day.toordinal() - weekday + 1
        sunday = date.fromordinal(min(monday + 6, date.max.toordinal()))
        return CalendarPeriod(date.fromordinal(monday), sunday, f"{year}-W{week:02}")
    months = {"month": 1, "quarter": 3, "year": 12}[length]
    last = -(-day.month // months) * months
    suffix = {"month": f"-{last:02}", "quarter": f"-Q{last // 3}", "year": ""}[length]
    end = date(day.year, last, calendar.monthrange(day.year, last)[1])
    return CalendarPeriod(date(day.year, last - months + 1, 1), end, f"{day.year}{suffix}")


def by_period(days: Floats, period: Period) -> dict[str, Ints]:
    """The rows of each period that has any, oldest first. A loan without a date is in none."""
    # A frame's dates may lie beyond Python's, as PostgreSQL's "infinity" does.
    days = days.clip(date.min.toordinal(), date.max.toordinal())
    left, rows = np.unique(days[~np.isnan(days)]), {}
    while len(left):
        end, name = period_of(date.fromordinal(int(left[0])), period)[1:]
        rows[name] = np.flatnonzero((left[0] <= days) & (days <= end.toordinal()))
        left = left[left > end.toordinal()]
    return rows


def finest_period(days: Floats, most: int) -> Period:
    """The shortest length that gives at most `most` periods, or else the year."""
    distinct = np.unique(days)
    return next((p for p in get_args(Period) if len(by_period(distinct, p)) <= most), "year")
