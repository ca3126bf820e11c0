from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from obligor import DataError, InputError
from obligor.training.inputs import recipe_and_loans, table_of
from obligor.validation.periods import by_period
from obligor.validation.protocols import Protocol, split_loans
from tests.synthetic import make_loans

FRAME = make_loans(900).with_columns(
    day=(pl.int_range(900) * 1.2 + 18_262).cast(pl.Int32).cast(pl.Date),  # 2020 to 2022
    noise=pl.int_range(900) / 7,
)
DATED, LOANS, _ = recipe_and_loans(table_of(FRAME), None, {}, target="bad", bad=None, date="day")
UNDATED = DATED.model_copy(update={"date": None})


def sides(recipe=DATED, test=None, **options):
    """The splits, and each fold's loans to fit on and to measure on."""
    splits = split_loans(LOANS, test, recipe, Protocol(**options), seed=0)
    return splits, [(LOANS.take(f.train), splits.measured.take(f.test)) for f in splits.folds]


def who(loans):
    return set(loans.inputs["noise"])


@pytest.mark.parametrize(
    ("recipe", "options", "name", "count"),
    [
        (UNDATED, {}, "holdout", 1),
        (DATED, {}, "out-of-time", 1),
        (DATED, {"repeats": 1}, "out-of-time", 1),
        (DATED, {"since": date(2022, 3, 1)}, "out-of-time", 1),
        (DATED, {"repeats": 4}, "holdout", 4),
        (DATED, {"folds": 3, "repeats": 2}, "k-fold", 6),
        (DATED, {"folds": 3, "period": "year"}, "per-period", 9),
        (DATED, {"period": "year"}, "walk-forward", 2),
        (DATED, {"name": "bootstrap"}, "bootstrap", 30),
    ],
)
def test_the_options_imply_a_protocol_and_no_fit_sees_what_measures_it(
    recipe, options, name, count
):
    splits, pairs = sides(recipe, **options)
    assert (splits.protocol, len(pairs)) == (name, count)
    assert not any(who(fitting) & who(measuring) for fitting, measuring in pairs)
    if name in ("out-of-time", "walk-forward", "bootstrap"):
        assert all(fitting.day.max() < measuring.day.min() for fitting, measuring in pairs)


def test_each_repeat_of_k_folds_is_a_new_stratified_partition():
    _, pairs = sides(folds=3, repeats=2)
    for repeat in (pairs[:3], pairs[3:]):
        assert sorted(x for _, held in repeat for x in who(held)) == sorted(who(LOANS))
        assert np.ptp([held.bad.sum() for _, held in repeat]) <= 1
    assert who(pairs[0][1]) != who(pairs[3][1])


def test_a_period_is_cross_validated_alone_and_a_thin_one_is_left_out_with_a_note():
    splits, pairs = sides(folds=2, period="quarter")
    for fold, both in zip(splits.folds, pairs, strict=True):
        assert [list(by_period(each.day, "quarter")) for each in both] == [[fold.period]] * 2
    splits, _ = sides(folds=20, period="quarter")
    thin = [n for n, rows in by_period(LOANS.day, "quarter").items() if LOANS.bad[rows].sum() < 20]
    assert thin
    assert splits.notes[0].endswith(f"{', '.join(thin)}.")


def test_the_balanced_bootstrap_draws_other_goods_for_the_same_test_file():
    test = LOANS.take(np.arange(100))
    _, ((first, measured), (second, again)) = sides(test=test, name="bootstrap", repeats=2)
    assert first.bad.sum() == LOANS.bad.sum() == len(first) / 2
    assert who(first) != who(second)
    assert who(measured) == who(again) == who(test)


def test_periods_follow_the_calendar():
    days = [date(1969, 12, 31), date(2024, 3, 31), date(2024, 4, 1), date(2024, 1, 1)]
    ordinals = np.array([*(day.toordinal() for day in days), np.nan])
    found = {name: rows.tolist() for name, rows in by_period(ordinals, "quarter").items()}
    assert found == {"1969-Q4": [0], "2024-Q1": [1, 3], "2024-Q2": [2]}
    assert list(by_period(np.array([2.0**31]), "year")) == ["9999"]


@pytest.mark.parametrize(
    ("options", "error", "problem"),
    [
        ({"folds": 1}, InputError, "at least 2 folds"),
        ({"folds": 500}, DataError, "Ask for fewer folds"),
        ({"folds": 100, "repeats": 100}, InputError, "10,000 fits"),
        ({"holdout": 0}, InputError, "above 0"),
        ({"holdout": 0.3, "folds": 3}, InputError, "no use for --holdout"),
        ({"name": "kfold"}, InputError, "one of: holdout"),
        ({"period": "week"}, InputError, "one of: month"),
        ({"recipe": UNDATED, "period": "year"}, InputError, "--date"),
        ({"since": date(2030, 1, 1)}, DataError, "0 good and 0 bad"),
        ({"since": date(1990, 1, 1)}, DataError, "To fit on"),
        ({"name": "test-file"}, InputError, "needs --test"),
        ({"folds": 30, "period": "month"}, DataError, "No month has"),
    ],
)
def test_a_mistake_is_named(options, error, problem):
    with pytest.raises(error, match=problem):
        sides(**options)


def test_an_out_of_time_split_says_where_undated_loans_went():
    some = replace(LOANS, day=np.where(np.arange(900) % 100, LOANS.day, np.nan))
    splits = split_loans(some, None, DATED, Protocol(), seed=0)
    assert np.isnan(some.day[splits.folds[0].train]).sum() == 9
    assert splits.notes == ("9 loans have no date, and are fitted on, though they may be later.",)


def test_a_date_given_as_text_is_refused_in_words():
    with pytest.raises(InputError, match="since is a date"):
        Protocol(since="2026-01-31")
