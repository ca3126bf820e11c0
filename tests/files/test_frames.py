from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from obligor.errors import DataError
from obligor.files.read import from_frame

COLUMNS = [
    (pl.Series([1.0, float("nan"), -0.0]), ["1", None, "0"]),
    (pl.Series([0.1, None], dtype=pl.Float32), ["0.1", None]),
    (pl.Series([2**63 - 1, None]), ["9223372036854775807", None]),
    (pl.Series([Decimal("1.50"), Decimal("100.00"), None]), ["1.5", "100", None]),
    (pl.Series([True, None]), ["true", None]),
    (pl.Series([" a", "", "NA"], dtype=pl.Categorical), ["a", None, "NA"]),
    (pl.Series([datetime(2024, 1, 2)]).dt.replace_time_zone("Asia/Tokyo"), ["2024-01-02"]),
    (pl.Series([[1, 2], None]), ["[1, 2]", None]),
    (pl.Series([None]), [None]),
    (pd.Series([1.0, np.nan]), ["1", None]),
    (pd.Series([0.1, None], dtype="Float32"), ["0.1", None]),
    (pd.Series([2**63 - 1, pd.NA], dtype="Int64"), ["9223372036854775807", None]),
    (pd.Series([True, pd.NA], dtype="boolean"), ["true", None]),
    (pd.Series([3, None, 1], dtype="category"), ["3", None, "1"]),
    (pd.Series(["b", None, "a"], dtype="category"), ["b", None, "a"]),
    (pd.Series(["007", None], dtype="string"), ["007", None]),
    (pd.Series([1, 2.0, "x", pd.NA, np.float32(0.1)]), ["1", "2", "x", None, "0.1"]),
    (pd.Series(pd.to_datetime(["2024-01-02", None])), ["2024-01-02", None]),
    (pd.Series(pd.to_datetime(["2024-01-02 09:30"], utc=True)), ["2024-01-02T09:30:00"]),
]


@pytest.mark.parametrize(("series", "expected"), COLUMNS)
def test_typed_cells_have_one_spelling(series, expected):
    assert from_frame(series.to_frame("x")).text("x").to_list() == expected


def test_float32_is_the_double_of_its_shortest_spelling():
    frame = pl.DataFrame({"x": [0.1, 250000.02]}, schema={"x": pl.Float32})
    assert from_frame(frame).numbers("x").values.to_list() == [0.1, 250000.02]


def test_booleans_and_infinity_fail_as_numbers():
    table = from_frame(pl.DataFrame({"flag": [True, None], "x": [float("inf"), None]}))
    assert [table.numbers(name).failed.to_list() for name in table.names] == [[True, False]] * 2


def test_typed_dates_and_compact_integers_are_dates():
    table = from_frame(pl.DataFrame({"a": [date(2024, 1, 2)], "b": [20240102], "c": [5]}))
    assert [table.dates(name).values[0] for name in "abc"] == [date(2024, 1, 2)] * 2 + [None]


def test_text_in_a_frame_has_a_decimal_point():
    values = from_frame(pl.DataFrame({"x": ["1.234", "1,234", "2,5"]})).numbers("x").values
    assert values.to_list() == [1.234, 1234, None]


def test_a_frame_keeps_its_empty_rows_and_counts_from_one():
    table = from_frame(pl.DataFrame({"row": [None, 1], "0": [None, 2]}), source="applicants")
    assert table.place(1, "row") == 'applicants, row 2, column "row"'


@pytest.mark.parametrize("frame", [pl.DataFrame({"x": []}), pd.DataFrame({"x": []})])
def test_a_frame_may_have_no_rows(frame):
    table = from_frame(frame)
    assert (table.height, len(table.numbers("x").failed), len(table.dates("x").values)) == (0, 0, 0)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        ([{"x": 1}], "not list"),
        (pl.DataFrame(), "no columns"),
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), "both named"),
    ],
)
def test_what_is_no_table_is_refused(frame, message):
    with pytest.raises(DataError, match=message):
        from_frame(frame)


@pytest.mark.parametrize("cells", [[1.5], [1], ["a"], [datetime(2024, 1, 2)], [Decimal("1.5")]])
def test_a_name_that_polars_would_take_for_a_pattern_is_refused(cells):
    with pytest.raises(DataError, match="Rename"):
        from_frame(pl.DataFrame({"^x$": cells}))
