"""Dividing loans by the calendar."""

from typing import Literal, get_args

import numpy as np

from obligor.arrays import Floats, Ints
from obligor.features.loans import EPOCH_DAY

Period = Literal["month", "quarter", "year"]

_MONTHS: dict[Period, int] = {"month": 1, "quarter": 3, "year": 12}


def by_period(days: Floats, period: Period) -> dict[str, Ints]:
    """The rows of each period that has any, oldest first. A loan without a date is in none."""
    dated = np.flatnonzero(~np.isnan(days))
    since_1970 = days[dated].astype(np.int64) - EPOCH_DAY
    months = since_1970.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    first = months - months % _MONTHS[period]
    return {_name(month, period): dated[first == month] for month in np.unique(first).tolist()}


def finest_period(days: Floats, most: int) -> Period:
    """The shortest that divides the loans into no more than `most`, or else the year."""
    distinct = np.unique(days)
    return next((p for p in get_args(Period) if len(by_period(distinct, p)) <= most), "year")


def _name(months_since_1970: int, period: Period) -> str:
    years, month = divmod(months_since_1970, 12)
    part = {"month": f"-{month + 1:02}", "quarter": f" Q{month // 3 + 1}", "year": ""}[period]
    return f"{1970 + years}{part}"
