"""Outcomes summed by score, in the form in which the daily aggregates store them.

A table has the columns of `model/reference.py`, then `STATUS` and `GRADE`. It is stored flat.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

import numpy as np

from obligor.arrays import Floats
from obligor.model.reference import LOANS, WIDTH, by_score, outcome_rows
from obligor.service.monitoring.aggregates import Series
from obligor.service.monitoring.outcome_store import Outcome

STATUS, GRADE = WIDTH, WIDTH + 1
"""`GRADE` is a position on a master scale, or -1 where the score gives the grade."""
REFUSED, APPROVED, REFERRED, OVERRIDDEN, OUTSIDE_FILTERS = range(5)
"""The statuses. A referral with an outcome was booked, and so was an `OVERRIDDEN` decline."""
STATUS_OF = {"decline": REFUSED, "approve": APPROVED, "refer": REFERRED}

Differences = dict[Series, dict[date, Floats]]


def merged(flattened: Sequence[Floats]) -> Floats:
    """[rows, WIDTH + 2]: the sum of these tables, with a row for each status, grade and score."""
    rows = np.concatenate([np.zeros(0), *flattened]).reshape(-1, WIDTH + 2)
    keys, tables = rows[:, STATUS] + 8 * rows[:, GRADE], [rows[:0]]
    for key in np.unique(keys):
        alike = rows[keys == key]
        sums = by_score(alike[:, :WIDTH])
        tables.append(np.column_stack((sums, np.tile(alike[0, WIDTH:], (len(sums), 1)))))
    return np.vstack(tables)


def having(table: Floats, *statuses: int) -> Floats:
    return table[np.isin(table[:, STATUS], statuses)]


def count(table: Floats) -> int:
    return int(table[:, LOANS].sum())


def differences(before: Sequence[Outcome], after: Sequence[Outcome]) -> Differences:
    """By series and day, a row for each loan that comes, and a negative one if it goes."""
    every = [*before, *after]
    return _changes(every, [_status(each) for each in every], len(before))


def after_overrides(overridden: Sequence[Outcome]) -> Differences:
    """The differences that make these declines booked, and all others refused."""
    final = [OVERRIDDEN if each.answer == "decline" else REFUSED for each in overridden]
    return _changes([*overridden] * 2, [*map(_status, overridden), *final], len(overridden))


def _status(outcome: Outcome) -> int:
    return OUTSIDE_FILTERS if outcome.outside_filters else STATUS_OF[outcome.answer]


def _changes(every: Sequence[Outcome], statuses: Sequence[int], leaving: int) -> Differences:
    rows = outcome_rows(
        np.array([each.score for each in every], np.int64),
        np.array([each.pd for each in every]),
        np.array([each.bad for each in every], np.bool_),
        np.array([each.weight for each in every]),
    )
    rows[:leaving, 1:] *= -1
    rows = np.column_stack((rows, statuses, [each.grade for each in every]))
    groups: dict[Series, dict[date, list[int]]] = defaultdict(lambda: defaultdict(list))
    for position, each in enumerate(every):
        groups[Series(each.model, each.state, each.what_if)][each.day].append(position)
    return {
        series: {day: rows[positions].ravel() for day, positions in days.items()}
        for series, days in groups.items()
    }
