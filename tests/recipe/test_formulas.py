"""The language of ratios and filters: what a formula means, and what is refused."""

import ast
import math
import operator
import sqlite3
from contextlib import closing

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obligor.errors import RecipeError
from obligor.recipe.calculator import Calculator
from obligor.recipe.filters import Filters
from obligor.recipe.formula_nodes import Derivation, names_in
from obligor.recipe.formulas import parse_ratio, quoted, renamed
from obligor.recipe.recipe_file import parse_recipe


def recipe_of(formula, **others):
    return parse_recipe(
        {"target": "bad", "ratios": {"r": {"formula": formula}}, **others}, "r.toml"
    )


def value(formula, cells, **others):
    """Of one applicant, once it is seen that a frame gives the same bits."""
    calculator = Calculator(recipe_of(formula, **others).derivation(["r"]))
    alone = calculator.of([cells])
    frame = pl.DataFrame([cells] * 9, schema=dict.fromkeys(cells, pl.Float64))
    assert calculator.of_frame(frame).tobytes() == alone.tobytes() * 9
    return None if math.isnan(alone[0, -1]) else alone[0, -1]


def verdicts(formula, frame):
    filters = Filters(parse_recipe({"target": "bad", "filters": {"f": formula}}, "r.toml"))
    found = [None if math.isnan(each) else bool(each) for each in filters.verdicts(frame)[:, 0]]
    assert [bool(filters.failed_by(row)) for row in frame.to_dicts()] == [v is False for v in found]
    return found


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a + b * c", 24), ("(a + b) * c", 36), ("a - b - c", -5), ("a / b / c", 0.2),
        ("-a * -b", 20), ("a - -b", 9), ("+a\n  + .5e1", 9), ("a < b", 1), ("a >= b", 0),
        ("a + 1 == b", 1), ("a != 4", 0), ("(a < b) * c", 4), ("LOG(a)", math.log(4)),
        ("sqrt(a)", 2), ("abs(a - b)", 1), ("min(b, a, 7)", 4), ("max(a, b)", 5), ("a / `b`", 0.8),
    ],
)  # fmt: skip
def test_a_formula_means_what_it_does_in_arithmetic(formula, expected):
    assert value(formula, {"a": 4.0, "b": 5.0, "c": 4.0}) == expected


@pytest.mark.parametrize(
    "formula",
    [
        "a / zero", "zero / zero", "a / -zero", "log(zero)", "log(-a)", "sqrt(-a)", "huge * huge",
        "a / (huge * huge)", "huge * huge > 0", "a / zero > 0", "gap * 0", "gap < a", "gap != a",
        "min(a, gap)", "max(gap, a)", "a + coded", "a + absent",
    ],
)  # fmt: skip
def test_what_cannot_be_worked_out_is_a_gap(formula):
    cells = {"a": 4.0, "zero": 0.0, "huge": 1e200, "gap": None, "coded": -1.0}
    assert value(formula, cells, columns={"coded": {"special": [-1]}}) is None


def test_decimals_that_cancel_are_a_zero_denominator_and_a_cent_is_not():
    cells = {"a": 1000000.3, "b": 1000000.0, "c": 0.3}
    assert cells["a"] - cells["b"] - cells["c"] != 0
    assert value("a / (a - b - c)", cells) is None
    assert value("1 / (a - b)", {"a": 1e9 + 0.01, "b": 1e9}) == pytest.approx(100, rel=1e-4)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("class / lambda", 2), ("ﬁ - fi", 4), ("007 * m²", 21), ("`a``b` + group", 11),
        ("name*number", 30), pytest.param("+".join(["fi"] * 1333), 1333, id="long"),
        pytest.param("(" * 32 + "fi" + ")" * 32, 1, id="deep"),
    ],
)  # fmt: skip
def test_a_formula_is_not_bound_by_the_rules_of_python(formula, expected):
    cells = {"class": 4, "lambda": 2, "ﬁ": 5, "fi": 1, "m²": 3, "a`b": 4, "group": 7}
    calculator = Calculator(Derivation(steps=(("r", formula),), special={}))
    assert calculator.of([cells | {"name": 5, "number": 6}])[0, 0] == expected


def test_a_sum_in_brackets_cancels_on_its_own():
    cells = {"a": 1e15, "b": 1e15, "c": 1.0}
    assert (value("a - b + c", cells), value("(a - b) + c", cells)) == (0, 1)


def test_names_match_their_columns_in_any_case_and_may_be_quoted():
    columns = {"Total assets": {}, "debt-1": {}, "EQUITY": {}}
    recipe = recipe_of("(`debt-1` + equity) / `total  ASSETS`", columns=columns)
    assert recipe.ratios["r"].formula == "(`debt-1` + EQUITY) / `Total assets`"
    assert {name: rule.type for name, rule in recipe.columns.items()} == dict.fromkeys(
        columns, "number"
    )


def test_a_ratio_builds_on_others_wherever_they_are_declared():
    ratios = {"r": {"formula": "net / a"}, "net": {"formula": "a - b", "scored": False}}
    assert value("", {"a": 4.0, "b": 1.0}, ratios=ratios) == 0.75
    assert recipe_of("", ratios=ratios).candidates == ("r",)


def test_a_column_that_feeds_a_ratio_is_scored_only_if_asked_and_one_in_a_filter_as_ever():
    columns = {"b": {"scored": True}, "c": {"keep": True}, "e": {"scored": False}}
    recipe = recipe_of("a / b / c", columns=columns, filters={"f": "d > e"})
    assert set(recipe.candidates) == {"b", "c", "d", "r"}


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("__import__('os').getcwd()", "unexpected 'os'|no function __import__"),
        ("eval(a)", r"no function eval\(\)"), ("a.real", "backticks"), ("a[0]", r"unexpected \["),
        ("lambda: a", "unexpected :"), ("a if b else c", "unexpected if"), ("a; b", "unexpected ;"),
        ("a ** 2", "no powers"), ("a % 2", "unexpected %"), ("a // b", "unexpected /"),
        ("x = a / b", "with =="), ("'a' + b", "Quotes are for"), ('a / "B c"', "backticks"),
        ("a == 'x'", "in a filter"), ("a and b", "for filters"), ("known(a)", "no function"),
        ("a < b < c", r"\(a < b\) \* \(b < c\)"), ("total assets / a", "backticks"),
        ("a / 1,000", "thousands"), ("a / 1e999", "too large"), ("a + nan", "Write a number"),
        ("", "ends too early"), ("(a + b", r"lacks a \)"), ("`a + b", "closing one"),
        ("log(a, b)", "one value"), ("min(a)", "two values"), ("1 + 2", "uses no column"),
        ("a\0", "NUL"), (7, "valid string"), ("a + r", "made from itself"), ("bad * a", "target"),
        ("min(a, b,)", r"unexpected \)"), ("min(*a, b)", r"unexpected \*"), ("log()", "one value"),
        ("(a, b)", "unexpected , at character 3"), ("a) + (b", r"unexpected \)"), ("()", "unexp"),
        ("a # b", "unexpected #"), ("1_000 * a", "unexpected _000"), ("`log`(a)", "character 6"),
        pytest.param("+(" * 17 + "a" + ")" * 17, "32 operations deep", id="signs and brackets"),
        pytest.param("a" + " + a" * 1000, "4,000 characters", id="long"),
        pytest.param("(" * 1900 + "a" + ")" * 1900, "32 operations deep", id="brackets"),
        pytest.param("-" * 3900 + "a", "32 operations deep", id="signs"),
        pytest.param("a" + "*a" * 1900, "32 operations deep", id="product"),
    ],
)  # fmt: skip
def test_what_is_not_arithmetic_on_columns_is_refused_when_the_recipe_is_read(formula, cause):
    with pytest.raises(RecipeError, match=f"r.toml: ratios.*({cause})"):
        recipe_of(formula)


@pytest.mark.parametrize(
    ("others", "cause"),
    [
        ({"protected": ["A"]}, '"a" is protected'),
        ({"age": {"column": "b", "favour_elderly": True}}, "must favour the elderly"),
        ({"ignore": ["b"]}, '"b" is ignored'),
        ({"weight": "b"}, "or weight"),
        ({"columns": {"b": {"type": "category"}}}, '"b" is a category'),
        ({"columns": {"R": {}}}, "has that name"),
        ({"ignore": ["r"]}, "scored = false"),
        ({"ratios": {"r": {"formula": "a", "special": [1]}}}, "special is for a column"),
        ({"ratios": {"r": {"formula": "a", "bins": [["x"]]}}}, "bins are edges"),
        ({"ratios": {"r": {"formula": "s"}, "s": {"formula": "r + a"}}}, "r -> s -> r"),
        ({"ratios": {f"r{i}": {"formula": f"r{i + 1}"} for i in range(400)}}, "50 others"),
        ({"filters": {"f": "a + b"}}, "must be a comparison"),
        ({"filters": {"f": "a > 0 and b"}}, "must be a comparison"),
        ({"filters": {"f": "a == 'x'"}}, "without quotes"),
        ({"filters": {"f": "bad == 1"}}, "target"),
        ({"filters": {"f": "c in ('x', 1)"}}, "in quotes"),
    ],
)
def test_a_formula_that_does_not_fit_its_recipe_is_refused(others, cause):
    with pytest.raises(RecipeError, match=cause):
        recipe_of("a / b", **others)


def test_a_protected_column_cannot_enter_by_way_of_a_derived_field():
    ratios = {"r": {"formula": "inner + a"}, "inner": {"formula": "is_female", "scored": False}}
    with pytest.raises(RecipeError, match="is protected"):
        recipe_of("", ratios=ratios, protected=["Is female"])


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("sector == 'RETAIL'", [True, False, None]),
        ('sector != "retail"', [False, True, None]),
        ("sector not in ('bank', 'o''brien') AND a > 1", [False, False, None]),
        ("listed == 'yes'", [True, False, None]),
        ("a in (2, 3)", [False, True, None]),
        ("1 < a <= 2", [False, True, None]),
        ("known(a)", [True, True, False]),
        ("known(sector) and sector != 'x'", [True, True, False]),
    ],
)
def test_a_filter_compares_numbers_and_categories_and_a_gap_leaves_it_open(formula, expected):
    columns = {"a": [1.0, 2.0, None], "sector": ["Retail", "O'Brien", None]}
    assert verdicts(formula, pl.DataFrame(columns | {"listed": ["true", "N", None]})) == expected


def grown(leaves, *forms):
    def branches(part):
        return st.builds(str.format, st.sampled_from(forms), part, part, part)

    return st.recursive(st.sampled_from(leaves), branches, max_leaves=12)


_BY_PYTHON = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Lt: operator.lt, ast.GtE: operator.ge, ast.NotEq: operator.ne,
    "log": math.log, "sqrt": math.sqrt, "abs": abs, "min": min, "max": max,
}  # fmt: skip


def by_python(node, cells):
    """Python's own parser and arithmetic, which raise where a ratio is missing."""
    match node:
        case ast.Constant():
            return float(node.value)
        case ast.Name():
            return float(cells[node.id])
        case ast.UnaryOp():
            return -by_python(node.operand, cells)
        case ast.Call():
            function, parts = node.func.id, node.args
        case ast.Compare():
            function, parts = type(node.ops[0]), [node.left, *node.comparators]
        case _:
            function, parts = type(node.op), [node.left, node.right]
    return float(_BY_PYTHON[function](*(by_python(part, cells) for part in parts)))


@settings(max_examples=250)
@given(
    formula=grown(
        ["a", "b", "c", "2", "0.5", "0"],
        *("{} + {}", "{}-{}", "{} * {}", "{}/{}", "({})", "-{}", "({} < {})", "({} >= {})"),
        *("({} != {})", "log({})", "sqrt({})", "abs({})", "min({}, {})", "max({},{}, {})"),
    ),
    cells=st.fixed_dictionaries(dict.fromkeys("abc", st.sampled_from([-3.0, 0.0, 1.0, 8.5, None]))),
)
def test_any_formula_gives_what_python_makes_of_it(formula, cells):
    formula += " + 0 * a"
    try:
        expected = pytest.approx(by_python(ast.parse(formula, mode="eval").body, cells), abs=1e-12)
    except (ZeroDivisionError, ValueError, TypeError):
        expected = None
    assert value(formula, cells) == expected


@given(grown(["a < b", "a == 1", "b in (0, 2)"], "{} and {}", "{} or {}", "not {}", "({})"))
def test_any_filter_treats_gaps_as_sql_does(formula):
    rows = [(a, b) for a in (0.0, 1.0, None) for b in (0.0, 1.0, None)]
    with closing(sqlite3.connect(":memory:")) as database:
        query = f"select {formula} from (select ? as a, ? as b)"
        expected = [database.execute(query, row).fetchone()[0] for row in rows]
    assert verdicts(formula, pl.DataFrame(rows, schema=["a", "b"], orient="row")) == expected


PIECES = [*"ab1.e()+-*/<>=!,`'\" \n\\", "log(", "min(", "known(", " in ", " not ", " or ", "²", "é"]


@settings(max_examples=400)
@given(st.text(max_size=20) | st.lists(st.sampled_from(PIECES), max_size=9).map("".join))
def test_any_text_is_a_formula_that_can_be_worked_out_or_a_recipe_error(text):
    for part in ({"ratios": {"r": {"formula": text}}}, {"filters": {"f": text}}):
        try:
            recipe = parse_recipe({"target": "bad", **part}, "r.toml")
        except RecipeError:
            continue
        cells = dict.fromkeys(recipe.columns, 2.0)
        assert not np.isinf(Calculator(recipe.derivation(recipe.ratios)).of([cells])).any()
        assert Filters(recipe).failed_by(cells) in ([], ["f"])


@given(st.text(min_size=1) | st.sampled_from(["or", "Inf", "log", "`", "1a", "a`b"]))
def test_any_name_can_be_written_in_a_formula(name):
    assert names_in(parse_ratio(quoted(name))) == (name,)
    assert names_in(parse_ratio(renamed("log(log) / log", {"log": name}))) == (name,)


def test_a_list_of_codes_is_not_taken_for_yes_and_no():
    frame = pl.DataFrame({"status": ["0", "1", "2", "N"]})
    assert verdicts("status in ('0', '1')", frame) == [True, True, False, False]
