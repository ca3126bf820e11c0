"""Columns as lenders export them: which are inputs, of what type, and what the user is told."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

import obligor
from obligor.training.inputs import recipe_and_loans, table_of
from tests.synthetic import train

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
        ("v9", [4_910_000_000 + 977 * n for n in AMOUNTS], "always of 10 digits"),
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


def test_a_marker_in_many_rows_does_not_make_amounts_text():
    def marked(marker):
        return [marker if row % 2 else str(amount) for row, amount in enumerate(AMOUNTS)]

    assert 'bins of their own: "debt" (None)' in learnt("debt", marked("None"))[1]
    advice = r'"-" may be zero or missing. Pass --dash zero or --dash gap\.'
    with pytest.raises(obligor.DataError, match=advice):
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


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("up_to_date", 2),
        ("paid_to_date", 9_000),
        ("age_at_application_date", 70),
        ("days_past_due_date", 2_000),
        ("house_price_index", 300),
        ("id_score", 999),
        ("column_2", 999),
    ],
)
def test_a_measure_is_an_input_though_a_word_of_its_name_suggests_otherwise(name, most):
    values = [amount % most for amount in AMOUNTS]
    assert learnt(name, values) == (values, "")


@pytest.mark.parametrize("name", ["issue_date", "valid_to_date", "index", "id_client", ""])
def test_such_a_name_alone_still_leaves_a_column_out(name):
    notes = learnt(name, [20_000 + amount % 300 for amount in AMOUNTS])[1]
    assert f'"{name or "column_2"}" is left out' in notes


def test_decimal_commas_in_a_frame_do_not_make_a_category_in_silence():
    assert '"12,5" has another decimal mark' in learnt("rate", ["12,5", "3,25"] * 60)[1]
    assert learnt("rate", ["12,5", "3,25"] * 60, decimal=",")[0][:2] == [12.5, 3.25]


@pytest.mark.parametrize("target", ["good_flag", "non_default", "paid_off", "Creditability"])
def test_one_is_not_taken_for_bad_under_a_name_that_speaks_of_the_goods(target):
    table = table_of(pl.DataFrame({"amount": AMOUNTS, target: [0, 1] * 60}))
    with pytest.raises(obligor.DataError, match="Name it with --bad"):
        recipe_and_loans(table, None, {}, target=target, bad=None)


def test_a_flag_that_is_one_or_a_gap_does_not_score_a_later_zero_as_one():
    bad = [row % 3 == 0 for row in range(300)]
    ticked = [1 if is_bad == (row % 10 > 0) else None for row, is_bad in enumerate(bad)]
    model = train(pl.DataFrame({"bailiff": ticked, "bad": bad}), "scorecard")
    one, zero = (model.score({"bailiff": value}) for value in (1, 0))
    assert zero.score > one.score
    assert [[w.code for w in each.warnings] for each in (one, zero)] == [[], ["unseen_category"]]
