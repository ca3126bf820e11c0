"""Codes, words and infinity among numbers get bins of their own, and real values do not."""

import numpy as np
import polars as pl
import pytest

import obligor
from obligor.recipe.recipe import Recipe
from tests.inferring import ROWS, inferred, loans_with

RNG = np.random.default_rng(0)
COLUMNS = {
    "months": RNG.integers(0, 180, ROWS),
    "arrears": RNG.poisson(0.6, ROWS),
    "income": RNG.lognormal(8, 1, ROWS).round(),
    "ratio": RNG.beta(2, 3, ROWS).round(3),
    "days": -RNG.integers(0, 15_000, ROWS),
    "profit": RNG.normal(0, 2_000, ROWS).round(),
    "bureau_score": RNG.integers(300, 851, ROWS),
    "rooms": RNG.integers(1, 5, ROWS),
    "minutes": np.arange(ROWS) % 59,
    "phone": np.arange(ROWS) % 3 // 2 ^ 1,
    "has_car": np.arange(ROWS) % 5 // 4,
    "trend": np.resize([-1, 0, 0, 1, 1, 1], ROWS),
    "days_past_due": np.where(np.arange(ROWS) % 25, np.arange(ROWS) % 13, 90),
}


def special(name, codes=None, recipe=None):
    """What is inferred for one of COLUMNS, once each code has replaced so many of its cells."""
    cells = (
        list(map(str, COLUMNS.get(name, name))) if isinstance(name, str) else list(map(str, name))
    )
    coded = [code for code, count in (codes or {}).items() for _ in range(count)]
    header = name if isinstance(name, str) else "x"
    rule = inferred(loans_with(**{header: coded + cells[len(coded) :]}), recipe).columns[header]
    return set(rule.special) if rule.type == "number" else "category"


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("months", {"-7": 60, "-8": 1, "-9": 20}),
        ("months", {"-1": 2}),
        ("months", {"-1": 30, "-2": 9, "-3": 12}),
        ("months", {"999": 12}),
        ("months", {"9997": 3, "9998": 1, "9999": 30}),
        ("arrears", {"-1": 40}),
        ("arrears", {"96": 2, "98": 25}),
        ("arrears", {"-5": 25, "99": 25}),
        ("income", {"99999999": 1}),
        ("income", {"9999": 40}),
        ("income", {"-99999": 3, "9999999.99": 8}),
        ("income", {"2147483647": 8}),
        ("ratio", {"-1": 30}),
        ("ratio", {"999.99": 5}),
        ("days", {"365243": 100}),
        ("profit", {"-999": 50}),
        ("profit", {"-9999999": 2}),
        ("bureau_score", {"0": 30, "9001": 10, "9002": 6}),
        ("rooms", {"9": 20}),
        ("minutes", {"255": 20}),
        ("phone", {"-1": 30}),
        ("has_car", {"-1": 100}),
        ("income", {"ND1": 30, "ND5": 2}),
        ("months", {"XX9": 30}),
        ("arrears", {"No record": 50}),
        ("arrears", {"keine Angabe": 400, "-1": 20}),
        ("income", {"brak": 1, "#DIV/0!": 3, ".A": 9}),
        ("months", {">180": 30}),
        ("ratio", {"inf": 20, "-inf": 1}),
    ],
    ids=str,
)
def test_codes_are_found(name, codes):
    assert special(name, codes) == set(codes)


@pytest.mark.parametrize(
    "values",
    [
        *COLUMNS,
        RNG.integers(-3, 4, ROWS),
        RNG.normal(5, 2, ROWS).round(),
        RNG.integers(0, 100, ROWS),
        np.minimum(RNG.integers(400, 1_100, ROWS), 999),
        RNG.choice([199, 299, 499, 999, 1_999, 9_999], ROWS),
        RNG.choice([3, 6, 9], ROWS),
        RNG.poisson(3, ROWS),
        np.resize([-1, 0, 0, 0, 1], ROWS),
        np.resize([*range(30), 90], ROWS),
        np.append(RNG.integers(0, 9_000, ROWS - 3), [-250, -13, -1_200]),
        np.append(RNG.lognormal(8, 1, ROWS - 1).round(), 3_008_750),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_real_values_are_no_codes(values):
    assert special(values) == set()


def test_spellings_of_one_word_and_a_frames_infinity_are_one_code():
    assert len(special("arrears", {"No record": 20, "NO  RECORD": 20})) == 1
    frame = loans_with(ratio=np.where(np.arange(ROWS) < 9, np.inf, COLUMNS["ratio"]))
    assert inferred(frame).columns["ratio"].special == ("inf",)


@pytest.mark.parametrize("codes", [{"3+": 50}, {"own": 200, "rent": 200, "free": 9, "other": 9}])
def test_bands_and_levels_beside_a_few_numbers_are_a_category(codes):
    assert special("rooms", codes) == "category"


@pytest.mark.parametrize("cell", ["12k", "1O0", "ca. 3000", "########"])
def test_a_typing_error_or_a_lost_number_is_no_code(cell):
    with pytest.raises(obligor.DataError, match="is not a number"):
        special("income", {cell: 1})


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({"type": "number", "reason_text": "Time in the job"}, {"-7", "-9"}),
        ({"special": []}, set()),
        ({"special": [-9]}, {"-9"}),
        ({"missing": [-7]}, {"-9"}),
        ({"bins": [0, 12]}, set()),
    ],
)
def test_what_the_recipe_states_wins(rule, expected):
    assert special("months", {"-7": 30, "-9": 30}, {"columns": {"months": rule}}) == expected


def test_a_stored_recipe_remembers_whether_it_stated_no_codes():
    frame = loans_with(a=COLUMNS["months"], b=COLUMNS["months"][::-1])
    stored = inferred(frame, {"columns": {"a": {"special": []}}}).model_dump_json()
    coded = frame.with_columns(pl.col("a", "b").replace([1, 2, 3], -999))
    later = inferred(coded, Recipe.model_validate_json(stored))
    assert (later.columns["a"].special, later.columns["b"].special) == ((), ("-999",))
