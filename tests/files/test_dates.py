from datetime import date

import pytest

from obligor.errors import DataError


def test_dates_are_read_in_the_usual_spellings(column):
    cells = ["2024-01-31", "2024/1/31", "20240131", "31/01/2024", "31.01.24", "31-1-2024"]
    cells += ["31 Jan 2024", "31JAN2024", "31-Jan-24", "January 31, 2024", "31st January 2024"]
    cells += ["2024-01-31T23:30:00.5-05:00", "31JAN2024:10:00:00", "31/1/2024 9:05 PM"]
    cells += ["Wednesday, January 31, 2024", "Wed 31/01/2024", "31. 1. 2024", "2024年1月31日"]
    cells += ["2024-01-31-23.30.00.000000", "20240131233000"]
    assert column(*cells).dates("x").values.to_list() == [date(2024, 1, 31)] * len(cells)


def test_a_month_or_a_quarter_is_its_first_day(column):
    cells = ["Oct-2011", "Oct-11", "2011-10", "10/2011", "201110", "2011M10", "2011Q4", "Q4 2011"]
    assert column(*cells).dates("x").values.to_list() == [date(2011, 10, 1)] * len(cells)


def test_two_digit_years_run_from_1969_to_2068(column):
    assert column("1-Jan-69", "1-Jan-68").dates("x").values.dt.year().to_list() == [1969, 2068]


def test_what_is_no_date_fails_and_a_missing_value_does_not(column):
    cells = ["2023-02-29", "13/13/2024", "45322", "2024.01", "11-Dec", "married", "24-01-31"]
    parsed = column(*cells, "n/a", "").dates("x")
    assert parsed.failed.to_list() == [True] * len(cells) + [False, False]
    assert parsed.values.null_count() == len(cells) + 2


def test_an_open_order_is_refused_with_its_place_and_option(column):
    with pytest.raises(DataError, match=r'row 3, column "x": "01/02/2024" .*--date-order'):
        column("01/01/2024", "01/02/2024").dates("x")


@pytest.mark.parametrize(("order", "proof", "month"), [("dmy", "13/1", 2), ("mdy", "1/13", 1)])
def test_the_option_or_any_date_in_the_file_settles_the_order(read, column, order, proof, month):
    tables = [
        column("01/02/2024", date_order=order),
        column("01/02/2024", f"{proof}/2024"),
        read(f"x,y\n01/02/2024,{proof}/2024\n"),
    ]
    assert [table.dates("x").values[0].month for table in tables] == [month] * 3


def test_a_column_in_both_orders_is_refused(column):
    with pytest.raises(DataError, match="--date-order"):
        column("13/01/2024", "01/13/2024", "01/02/2024").dates("x")


def test_a_date_against_the_given_order_fails(column):
    assert column("01/13/2024", date_order="dmy").dates("x").failed.to_list() == [True]


def test_three_pairs_with_dashes_are_read_only_in_an_order_that_is_given(column):
    with pytest.raises(DataError, match=r'"24-01-31" .*--date-order dmy, mdy or ymd'):
        column("24-01-31").dates("x")
    found = [column("03-02-01", date_order=o).dates("x").values[0] for o in ("dmy", "mdy", "ymd")]
    assert found == [date(2001, 2, 3), date(2001, 3, 2), date(2003, 2, 1)]
