"""Words and infinity among numbers: each that the recipe lists has a bin of its own."""

import math
import tomllib

import jsonschema_rs
import numpy as np
import polars as pl
import pytest

import obligor
from obligor.files.options import ReadOptions
from obligor.files.read import from_frame, read_table
from obligor.recipe.applicants import ApplicantReader
from obligor.recipe.calculator import Calculator
from obligor.recipe.columns import read_inputs
from obligor.recipe.filters import Filters
from obligor.recipe.recipe_file import parse_recipe
from obligor.recipe.values import special_key, word_code

WORDS = ["No record", ".A", "#DIV/0!", "-", ">10", "NA", "missing", "inf", "-inf"]


def recipe_with(others=None, **rule):
    content = {"target": "bad", "columns": {"x": {"type": "number", **rule}}, **(others or {})}
    return parse_recipe(content, "The recipe")


def column(recipe, cells):
    return read_inputs(from_frame(pl.DataFrame({"x": cells})), ["x"], recipe)["x"].to_list()


def cell(recipe, value):
    return ApplicantReader(recipe, ["x"]).read({"x": value})[0]["x"]


@pytest.mark.parametrize(
    ("key", "spellings"),
    [
        ("inf", ["inf", "Inf", "+inf", " INFINITY ", "∞", "1.#INF", "1.#INF00", "1e999"]),
        ("-inf", ["-Inf", "-Infinity", "\u2212∞", "-1.#INF", "-1e999"]),
        ("no record", ["No record", " NO \t RECORD", "no\xa0record"]),
        ("-7", ["-7", "-7.00", "-0.7e1"]),
        ("info", ["Info"]),
    ],
)
def test_a_word_has_one_key(key, spellings):
    assert set(map(special_key, spellings)) == {key}


def test_a_words_code_never_changes_since_stored_ids_are_made_of_it():
    assert word_code("no record").hex() == "0x1.2561969ef0e66p+900"


@pytest.mark.parametrize("dash", [None, "zero", "gap"])
def test_a_file_and_a_request_read_each_word_alike(tmp_path, dash):
    recipe = recipe_with(special=[*WORDS, -7], min=0, max=9)
    texts = [*map(str.upper, WORDS), "-7", "3", "4", "1e999", "-Infinity"]
    (tmp_path / "x.csv").write_text("x,y\n" + "".join(f"{text},1\n" for text in texts))
    table = read_table(tmp_path / "x.csv", ReadOptions(dash=dash))
    values = read_inputs(table, ["x"], recipe)["x"].to_list()
    assert values == [cell(recipe, text) for text in texts]
    rule = recipe.columns["x"]
    labels = dict(zip(rule.special_numbers, rule.special_labels, strict=True))
    shown = [word.replace("missing", '"missing"') for word in WORDS]
    assert [labels.get(value, value) for value in values] == [*shown, "-7", 3, 4, "inf", "-inf"]


def test_infinity_of_any_type_is_special_or_missing_as_the_recipe_lists_it():
    toml = tomllib.loads('special = [inf]\nmissing = ["-Infinity"]')
    recipe, expected = recipe_with(**toml), [word_code("inf"), None, 2]
    for kind in (np.float64, np.float32):
        values = np.array([math.inf, -math.inf, 2], kind)
        assert column(recipe, values) == [cell(recipe, value) for value in values] == expected
    assert [cell(recipe, value) for value in (10**400, -(10**400), 2)] == expected


@pytest.mark.parametrize("value", ["No file", "-inf", -math.inf])
def test_what_is_not_listed_is_refused_with_the_remedies(value):
    recipe = recipe_with(special=["No record", "inf"])
    with pytest.raises(obligor.InputError, match=r'"No record".*under special or missing'):
        cell(recipe, value)
    with pytest.raises(obligor.DataError, match="under special or missing"):
        column(recipe, [value])


def test_the_number_that_stands_for_a_word_is_not_taken_for_it():
    recipe = recipe_with(special=["No record"])
    code = cell(recipe, "No record")
    for sent in (code, repr(code), int(code)):
        with pytest.raises(obligor.InputError, match="too large"):
            cell(recipe, sent)
    with pytest.raises(obligor.DataError, match="too large"):
        column(recipe, [1.0, code])


@pytest.mark.parametrize("word", ["", math.nan, "1,200", "\u22127", "x" * 1001, "a\0"])
def test_a_word_that_no_cell_could_match_is_refused(word):
    with pytest.raises(obligor.RecipeError, match="special"):
        recipe_with(special=[word])


def test_a_word_is_a_missing_operand():
    formulas = {"ratios": {"half": {"formula": "x / 2"}}, "filters": {"small": "x < 5"}}
    recipe = recipe_with(formulas, special=["No record", "inf"])
    applicants = [{"x": cell(recipe, value)} for value in ("No record", math.inf, 6)]
    halves = Calculator(recipe.derivation(["half"])).of(applicants)
    np.testing.assert_array_equal(halves[:, 0], [math.nan, math.nan, 3])
    assert list(map(Filters(recipe).failed_by, applicants)) == [[], [], ["small"]]


@pytest.mark.parametrize("limits", [{}, {"min": 0}])
def test_the_schema_admits_the_listed_words_only(limits):
    schema = ApplicantReader(recipe_with(special=["No record", -7], **limits), ["x"]).json_schema(
        {}
    )
    values = ["No record", -7, 3, None, "No file", -1]
    valid = [jsonschema_rs.is_valid(schema, {"x": value}) for value in values]
    assert valid == [True, True, True, True, False, not limits]
