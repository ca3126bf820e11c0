"""The outcome window: a loan is mature once it is old enough for its outcome to count."""

import calendar
from bisect import bisect_right
from datetime import UTC, date, datetime, timedelta

import numpy as np

from obligor.errors import DataError
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import OutcomeWindow


def today() -> date:
    return datetime.now(UTC).date()


def matures_on(applied: date, window: OutcomeWindow) -> date:
    """The day on which a loan matures. A month after 31 January is the end of February."""
    year, month = divmod(applied.year * 12 + applied.month - 1 + window.months, 12)
    try:
        day = min(applied.day, calendar.monthrange(year, month + 1)[1])
        return date(year, month + 1, day) + timedelta(days=window.days)
    except (ValueError, OverflowError):
        return date.max


def mature_until(window: OutcomeWindow | None, on: date | None = None) -> date | None:
    """The latest application date whose loans have matured `on` a day, by default today."""
    if window is None or not (window.months or window.days):
        return None
    now = on or today()
    days = range(1, now.toordinal() + 1)
    return date.fromordinal(
        bisect_right(days, now, key=lambda d: matures_on(date.fromordinal(d), window))
    )


def matured(loans: Loans, recipe: Recipe, what: str = "loans") -> tuple[Loans, list[str]]:
    """The loans that have matured by today, and notes on the others."""
    return matured_by(mature_until(recipe.outcome_window), loans, what)


def matured_by(until: date | None, loans: Loans, what: str = "loans") -> tuple[Loans, list[str]]:
    if until is None:
        return loans, []
    young, notes = loans.day > until.toordinal(), []
    if len(loans) and young.all():
        raise DataError(
            f"All {len(loans):,} {what} are dated after {until}, so none has matured. Shorten "
            "outcome_window in the recipe, or add older loans."
        )
    if young.any():
        notes.append(
            f"{young.sum():,} {what} are dated after {until}. They are inside the outcome window, "
            "and are left out until they mature."
        )
    if np.isnan(loans.day).any():
        notes.append(
            f"The outcome window cannot hold back {what} that have no date: they count as mature."
        )
    return loans.take(~young) if young.any() else loans, notes
