import math
from decimal import Decimal

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obligor.errors import DataError
from obligor.files.numbers import is_number, parse_numbers
from obligor.files.read import from_frame

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=50)

SPELLINGS = {
    "1,234.5": 1234.5,
    "1,234,567": 1234567,
    "12,34,567.5": 1234567.5,
    "1 234.5": 1234.5,
    "1\xa0234": 1234,
    "1'234.5": 1234.5,
    "$1,200.00": 1200,
    "12.5 €": 12.5,
    "EUR 12": 12,
    "-$5": -5,
    "$-5": -5,
    "($5.50)": -5.5,
    "$ (5.50)": -5.5,
    "45-": -45,
    "\u221245": -45,
    "12.3%": 0.123,
    "(1.1 %)": -0.011,
    "1.5E-3": 0.0015,
    ".5": 0.5,
    "+7": 7,
    "$ -": 0,
    "- €": 0,
    "\uff11\uff12": 12,
}


@pytest.mark.parametrize("marks", [".,", ",."])
def test_numbers_are_read_as_people_write_them(column, marks):
    swap = str.maketrans(".,", marks)
    spellings = {
        text.translate(swap): value
        for text, value in SPELLINGS.items()
        if marks == ".," or not text.startswith("12,34")
    }
    assert column(*spellings).numbers("x").values.to_list() == list(spellings.values())


def test_text_that_is_no_finite_number_fails(column):
    cells = ["12k", "inf", "1e999", "true", "1_0", "0x10", "1,23,4", "--5", "(-5)", "5+", "10²"]
    cells += ["$5%", "1-2", "(5", "1 2", "-", "None", "#DIV/0!", "01.02.2024"]
    parsed = column(*cells).numbers("x")
    assert parsed.failed.all()
    assert parsed.values.null_count() == len(cells)


def test_missing_values_are_null_without_failing(column):
    parsed = column("", "NA", " n/a ", "NULL", ".", "?", "#N/A", "NaN", "3").numbers("x")
    assert parsed.values.to_list() == [None] * 8 + [3]
    assert not parsed.failed.any()


def test_the_callers_missing_values_replace_the_usual_ones(column):
    parsed = column("-999", "Unknown", "NA", "").numbers("x", frozenset({"-999", "unknown"}))
    assert parsed.values.null_count() == 4
    assert parsed.failed.to_list() == [False, False, True, False]


def test_a_numeric_missing_value_applies_to_typed_numbers_and_leaves_them_unchanged():
    table = from_frame(pl.DataFrame({"x": [-999.0, 1.0]}))
    assert table.numbers("x", frozenset({"-999"})).values.to_list() == [None, 1]
    assert table.numbers("x").values.to_list() == [-999, 1]


@pytest.mark.parametrize("cell", ["1.234", "1,234", "$1,234"])
def test_an_open_decimal_mark_is_refused_with_its_place_and_option(column, cell):
    with pytest.raises(DataError, match=r'loans.csv, row 3, column "x": .*--decimal'):
        column("5", cell).numbers("x")


@pytest.mark.parametrize(("decimal", "value"), [(".", 1.234), (",", 1234)])
def test_the_option_settles_the_decimal_mark(column, decimal, value):
    assert column("1.234", decimal=decimal).numbers("x").values.to_list() == [value]


@pytest.mark.parametrize(
    ("proof", "value"), [("2.5", 1.234), ("0.123", 1.234), ("2,5", 1234), ("1.000.000", 1234)]
)
def test_any_column_of_numbers_settles_the_decimal_mark(read, column, proof, value):
    assert column("1.234", proof).numbers("x").values[0] == value
    assert read(f"x;y\n1.234;{proof}\n").numbers("x").values[0] == value


def test_commas_between_fields_suggest_a_decimal_point(read):
    table = read('rate,amount\n3.125,"1,169"\n')
    assert [table.numbers(name).values[0] for name in table.names] == [3.125, 1169]


def test_a_list_of_codes_cannot_turn_rates_into_thousands(read):
    with pytest.raises(DataError, match="--decimal"):
        read('rate,products\n3.125,"1,2"\n').numbers("rate")


def test_one_typo_cannot_turn_thousands_into_fractions(read):
    with pytest.raises(DataError, match="--decimal"):
        read("id,x\n" + 'a,"1,234"\n' * 9 + 'a,"12,34"\n').numbers("x")


def test_a_stray_cell_with_the_other_mark_fails_alone(column):
    parsed = column(*["1.5"] * 20, "1.234", "2,5").numbers("x")
    assert parsed.values.to_list()[-2:] == [1.234, None]
    assert parsed.failed.arg_true().to_list() == [21]


def test_an_open_number_in_a_text_column_just_fails(column):
    assert column("own", "rent", "1.234").numbers("x").failed.all()


@seeded
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_plain_numbers_are_the_doubles_that_python_reads(values):
    cells = [format(value, form) for value in values for form in ("", ".25e", ".3f")]
    assert parse_numbers(pl.Series(cells), ".").to_list() == list(map(float, cells))


@seeded
@given(
    st.lists(st.decimals(0, 10**12, places=4), min_size=1),
    st.sampled_from([".,", ",.", ", ", ".'"]),
    st.sampled_from([("{}", 1), ("({})", -1), ("€ {}-", -1), ("-${}", -1), ("{}%", "0.01")]),
)
def test_dressed_numbers_are_correctly_rounded(values, marks, dress):
    form, factor = dress
    cells = [form.format(f"{value:,f}".translate(str.maketrans(".,", marks))) for value in values]
    expected = [float(value * Decimal(factor)) for value in values]
    assert parse_numbers(pl.Series(cells), marks[0]).to_list() == expected


@seeded
@given(st.lists(st.text("0123456789.,-+eE%$() '", max_size=7) | st.text(max_size=4), min_size=9))
def test_any_cell_is_a_number_missing_or_a_failure(cells):
    table = from_frame(pl.DataFrame({"x": cells}))
    parsed = table.numbers("x", frozenset())
    for text, value, failed in zip(table.text("x"), parsed.values, parsed.failed, strict=True):
        assert failed == (text is not None and value is None)
        if value is not None:
            assert math.isfinite(value)
            assert is_number(text) or not text.isascii()


@pytest.mark.parametrize("mark", ".,")
def test_a_kept_last_zero_beside_many_bare_hundreds_shows_thousands(column, mark):
    hundreds = [str(number) for number in range(250, 260)]
    assert column(f"1{mark}170", *hundreds).numbers("x").values[0] == 1170
    for doubtful in ([f"1{mark}171", *hundreds], [f"1{mark}170", "999", "998", "999"]):
        with pytest.raises(DataError, match="--decimal"):
            column(*doubtful).numbers("x")


def test_a_dash_for_the_cents_is_no_minus(column):
    assert column("1.200,-", "€ 45,--", "-3,-").numbers("x").values.to_list() == [1200, 45, -3]


@pytest.mark.parametrize(("dash", "value"), [(None, None), ("zero", 0), ("gap", None)])
def test_a_lone_dash_is_what_the_option_says(column, dash, value):
    parsed = column("-", "\u2013", "-5", dash=dash).numbers("x")
    assert parsed.values.to_list() == [value, value, -5]
    assert parsed.failed.sum() == (0 if dash else 2)


def test_codes_lose_what_kept_a_spreadsheet_off_their_zeros(column):
    assert column("'007", '="007"', "'s-Gravenhage").text("x").to_list() == [
        *("007", "007", "'s-Gravenhage")
    ]
