"""Columns as lenders export them: which are inputs, of what type, and what the user is told."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

import obligor
from obligor.training.reading import recipe_and_loans, table_of

ROWS = 120
TIMES = [datetime(2021, 1, 1) + timedelta(days=7 * row, seconds=611 * row) for row in range(ROWS)]
AMOUNTS = np.random.default_rng(0).integers(100, 90_000, ROWS).tolist()


def learnt(name, cells, **options):
    """The column's values, or None if it is no input; and the notes."""
    frame = pl.DataFrame({"age": [20, 30, 40] * 40, name: list(cells), "bad": [0, 1] * 60})
    table = obligor.read(frame, **options) if options else table_of(frame)
    _, loans, notes = recipe_and_loans(table, None, {}, target="bad", bad=None)
    return loans.inputs[name].to_list() if name in loans.inputs else None, " ".join(notes)


@pytest.mark.parametrize(
    "form",
    ["%b-%y", "%y-%b", "%Y%m", "%m/%y", "%m.%Y", "%Y-W%W", "%d-%m-%y", "%Y%m%d%H%M%S", "%YQ1"],
)
def test_months_and_times_are_no_inputs_however_they_are_written(form):
    values, notes = learnt("opened", (time.strftime(form) for time in TIMES))
    assert values is None
    assert "dates" in notes or "calendar" in notes


@pytest.mark.parametrize(
    ("name", "cells", "told"),
    [
        ("created", [1_600_000_000 + 999 * n for n in AMOUNTS], "counted from 1970"),
        ("account", [4_910_000_000 + 977 * n for n in AMOUNTS], "always of 10 digits"),
        ("LOANID", [491_000 + 977 * row for row in range(ROWS)], "is the loan id"),
        ("customer_no", [491_000 + 977 * (row // 2) for row in range(ROWS)], "looks like an id"),
        ("zip_code", [10_000 + n for n in AMOUNTS], "named like a code"),
        ("debt", [f"{n}{' CR' * (n % 2)}" for n in AMOUNTS], "are no numbers, such as"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_numbers_that_are_no_amounts_are_left_out_with_the_reason(name, cells, told):
    values, notes = learnt(name, cells)
    assert values is None
    assert told in notes


@pytest.mark.parametrize(
    ("name", "offset", "form"),
    [("TOTALPAID", 100_000, "{}"), ("income", 10**9, "{}"), ("amount", 0, "{:09}")],
)
def test_amounts_that_look_like_ids_or_codes_stay_amounts(name, offset, form):
    amounts = [offset + amount for amount in AMOUNTS]
    assert learnt(name, map(form.format, amounts)) == (amounts, "")


def test_a_marker_in_many_rows_is_asked_about_and_does_not_make_amounts_text():
    def marked(marker):
        return [marker if row % 2 else str(amount) for row, amount in enumerate(AMOUNTS)]

    with pytest.raises(obligor.DataError, match=r'"None" is not a number.*under missing'):
        learnt("debt", marked("None"))
    with pytest.raises(obligor.DataError, match=r'"-" may be zero or a gap. Pass --dash'):
        learnt("debt", marked("-"))
    assert learnt("debt", marked("-"), dash="zero")[0][:2] == [AMOUNTS[0], 0]
    assert learnt("debt", marked("-"), dash="gap")[0][:2] == [AMOUNTS[0], None]


@pytest.mark.parametrize(
    ("cells", "told"),
    [
        (["12%", "0"], "is in percent"),
        (["12%", "13"], "with and without %"),
        (["$12", "€13"], "amounts in $ and €"),
        (["NA", "EU", "AS"], "list it under not_missing"),
        (["$12", "13"], None),
        (["NA", "own", "None"], None),
    ],
    ids=str,
)
def test_a_reading_that_may_surprise_is_told(cells, told):
    notes = learnt("x", (cells * ROWS)[:ROWS])[1]
    assert told in notes if told else not notes
