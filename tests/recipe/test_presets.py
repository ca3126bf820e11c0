"""The presets against the papers: Qiu (2018), chapter 1, and Zhang and Härdle (2010), §4."""

import math
import re
import tomllib

import polars as pl
import pytest

from obligor.errors import DataError, RecipeError
from obligor.files.read import from_frame
from obligor.recipe.calculator import Calculator
from obligor.recipe.filters import Filters
from obligor.recipe.inference.complete import complete_recipe
from obligor.recipe.loan_table import read_loans
from obligor.recipe.recipe_file import parse_recipe
from tests.reference import DOCS

# Total assets 1,300 = current liabilities 400 + long-term liabilities 310 + equity 590.
SHEET = {
    "ca": 800, "ca1": 120, "ca2": 330, "ca3": 260, "fa": 500, "fa1": 370, "fa2": 45,
    "stl": 400, "stl1": 70, "stl2": 190, "ltl1": 230, "ltl2": 55, "ltl3": 25,
    "e": 590, "e1": 610, "e2": -95, "e4": 13, "T": 2100, "NE": 40,
}  # fmt: skip

# Table 5 in its order, with SHEET's amounts put in.
QIU_RATIOS = {
    "quick_ratio": 540 / 400,
    "current_ratio": 800 / 400,
    "inventory_to_working_capital": 260 / 610,
    "working_capital_to_assets": 610 / 1300,
    "current_assets_to_debt": 800 / 710,
    "debt_to_equity": 710 / 590,
    "fixed_assets_to_equity": 500 / 590,
    "cash_ratio": 120 / 400,
    "current_liabilities_to_equity": 400 / 590,
    "long_term_funds_to_fixed_assets": 900 / 500,
    "retained_earnings_to_assets": -95 / 1300,
    "log_assets": math.log(1300),
    "liabilities_to_assets": 710 / 1300,
    "negative_retained_earnings": 1,
}

ACCOUNTS = {
    "net_income": 31, "operating_income": 59, "ebit": 67, "ebitda": 113, "sales": 1901,
    "total_assets": 1009, "own_funds": 307, "intangible_assets": 23, "cash": 83,
    "land_and_buildings": 149, "current_liabilities": 419, "total_liabilities": 702, "debt": 211,
    "interest_expense": 17, "current_assets": 641, "inventories": 181, "accounts_receivable": 251,
    "accounts_payable": 163, "change_in_inventories": -11, "change_in_liabilities": 37,
    "change_in_cash_flow": -7,
}  # fmt: skip

# Table 3, x1 to x28, with ACCOUNTS' amounts put in.
ZHANG_RATIOS = [
    31 / 1009, 31 / 1901, 59 / 1009, 59 / 1901, 67 / 1009, 113 / 1009, 67 / 1901,
    307 / 1009, 284 / 754, 419 / 1009, 336 / 1009, 702 / 1009, 211 / 1009, 67 / 17,
    83 / 1009, 83 / 419, 460 / 419, 641 / 419, 222 / 1009, 419 / 702, 1009 / 1901,
    181 / 1901, 251 / 1901, 163 / 1901, math.log(1009), -11 / 181, 37 / 702, -7 / 83,
]  # fmt: skip


def preset(name, *, own=None, **keys):
    return parse_recipe(
        {"target": "bad", "preset": {"name": name, **keys}, **(own or {})}, "r.toml"
    )


def worked_out(recipe, amounts, names=None):
    names = names or recipe.candidates
    frame = Calculator(recipe.derivation(names)).added_to(pl.DataFrame([amounts]).cast(pl.Float64))
    return frame.select(names).row(0, named=True)


def missing_values(name, amounts):
    """The ratios, by their number in the paper's table, that are missing."""
    values = worked_out(preset(name), amounts).values()
    return [number for number, value in enumerate(values, 1) if value is None]


def test_qius_14_ratios_and_5_derived_fields_are_the_papers():
    assert list(worked_out(preset("qiu"), SHEET).items()) == list(QIU_RATIOS.items())
    derived = {"ca4": 90, "fa3": 85, "stl3": 140, "ltl": 310, "e3": 62}
    assert worked_out(preset("qiu"), SHEET, list(derived)) == derived
    assert worked_out(preset("qiu"), SHEET | {"e2": 0})["negative_retained_earnings"] == 0


def test_zhangs_28_ratios_are_the_papers():
    assert list(worked_out(preset("zhang"), ACCOUNTS).values()) == ZHANG_RATIOS


@pytest.mark.parametrize(
    ("zeroing", "expected"),
    [
        ({"stl": 0}, [1, 2, 8]),
        ({"stl2": 800}, [3]),
        ({"ca": 0, "fa": 0}, [4, 10, 11, 12, 13]),
        ({"stl": 0, "ltl1": 0, "ltl2": 0, "ltl3": 0}, [1, 2, 5, 8]),
        ({"e": 0}, [6, 7, 9]),
        ({"fa": 0}, [10]),
        ({"e2": None}, [11, 14]),
    ],
)
def test_a_zero_denominator_makes_gaps_of_just_its_own_among_qius_ratios(zeroing, expected):
    assert missing_values("qiu", SHEET | zeroing) == expected


@pytest.mark.parametrize(
    ("zeroing", "expected"),
    [
        ({"total_assets": 0}, [1, 3, 5, 6, 8, 10, 11, 12, 13, 15, 19, 25]),
        ({"sales": 0}, [2, 4, 7, 21, 22, 23, 24]),
        ({"total_assets": 255}, [9]),
        (
            {"total_assets": 0.6, "intangible_assets": 0.1, "cash": 0.2, "land_and_buildings": 0.3},
            [9],
        ),
        ({"interest_expense": 0}, [14]),
        ({"current_liabilities": 0}, [16, 17, 18]),
        ({"total_liabilities": 0}, [20, 27]),
        ({"inventories": 0}, [26]),
        ({"cash": 0}, [28]),
    ],
)
def test_a_zero_denominator_makes_gaps_of_just_its_own_among_zhangs_ratios(zeroing, expected):
    assert missing_values("zhang", ACCOUNTS | zeroing) == expected


@pytest.mark.parametrize(
    ("change", "failed"),
    [
        ({}, []),
        ({"NE": 499, "T": 90_000}, []),
        ({"NE": None, "T": None}, []),
        ({"NE": 500}, ["staff"]),
        ({"fa": 69_200, "e": 69_290}, []),
        ({"fa": 69_200, "e": 69_290, "T": 60_000}, ["not_large"]),
        ({"fa": 199_200, "e": 199_290, "T": None}, ["not_large"]),
        ({"e": 1400, "ltl1": -580}, ["equity_under_assets"]),
        ({"ca": 0, "e": -210}, ["not_dormant"]),
        ({"e": 591.5}, []),
        ({"e": 592.5}, ["balances"]),
        ({"stl1": 0, "stl2": 0}, []),
        ({"stl1": 0, "stl2": 0, "ltl1": 0, "e": 820}, ["not_abbreviated"]),
    ],
)
def test_qius_filters_are_table_2_in_the_lenders_unit(change, failed):
    assert Filters(preset("qiu", unit=1000)).failed_by(SHEET | change) == failed


@pytest.mark.parametrize(
    ("industry", "assets", "failed"),
    [
        ("Construction", 1e5, []),
        ("Wholesale & Retail Trade", 1e8, []),
        ("Real Estate", 99_999, ["size"]),
        ("Manufacturing", 100_000_001, ["size"]),
        ("Agriculture", 1e6, ["main_industries"]),
    ],
)
def test_zhangs_filters_keep_four_industries_and_middling_sizes(industry, assets, failed):
    assert (
        Filters(preset("zhang")).failed_by({"industry": industry, "total_assets": assets}) == failed
    )


def test_fields_take_the_lenders_names_and_a_stated_total_replaces_its_parts():
    names = {"ca": "stl", "stl": "Due < 1 year", "ltl": "long-term"}
    recipe = preset("qiu", fields=names, without=["not_abbreviated"])
    amounts = {names.get(key, key): v for key, v in (SHEET | {"ltl": 310}).items()}
    assert worked_out(recipe, amounts) == QIU_RATIOS
    assert not {"ltl1", "ltl2", "ltl3"} & recipe.columns.keys()


def test_a_recipes_own_rules_go_over_the_presets_and_survive_being_stored():
    own = {"ratios": {"cash_ratio": {"bins": [0.5]}}, "filters": {"size": "total_assets > 5"}}
    recipe = preset("zhang", own=own, without=["net_margin", "main_industries"])
    rule = recipe.rule("cash_ratio")
    assert (rule.edges, rule.reason_text) == ((0.5,), "Cash against current liabilities")
    assert (len(recipe.candidates), recipe.filters) == (27, own["filters"])
    assert type(recipe).model_validate_json(recipe.model_dump_json()) == recipe


@pytest.mark.parametrize(
    ("name", "keys", "cause"),
    [
        ("altman", {}, "preset.name: .*'qiu' or 'zhang'"),
        ("qiu", {"fields": {"cash": "Cash"}}, 'preset.fields: qiu has no "cash". It has NE, T, ca'),
        ("qiu", {"without": ["size"]}, 'preset.without: qiu has no "size"'),
        ("qiu", {"units": 1}, "preset.units: unknown key"),
        ("qiu", {"without": ["ltl"]}, "preset.without: .*ltl"),
    ],
)
def test_a_wrong_preset_names_the_key(name, keys, cause):
    with pytest.raises(RecipeError, match=cause):
        preset(name, **keys)


def test_data_needs_only_the_fields_that_ratios_and_filters_use_and_none_is_scored():
    frame = pl.DataFrame([SHEET] * 2).with_columns(bad=pl.Series([0, 1]), ltl=0)
    inferred = complete_recipe(from_frame(frame.drop("fa1", "e4")), preset("qiu"))
    assert inferred.recipe.candidates == tuple(QIU_RATIOS)
    assert inferred.recipe.ratios.keys() - QIU_RATIOS.keys() == {"ca4", "stl3", "ltl"}
    assert '"ltl" is left out: the recipe has a formula' in inferred.notes[0]
    with pytest.raises(DataError, match=r'no column "NE", which is needed for "staff"'):
        complete_recipe(from_frame(frame.drop("NE")), preset("qiu"))


PANEL = {
    # Company: its filing years, and its first insolvency notice.
    "sound": ([2011, 2012, 2013], None),
    "prompt": ([2010, 2011], 2012),
    "went quiet": ([2010, 2011], 2014),
    "filed on": ([2010, 2011, 2012, 2013], 2012),
    "fitful": ([2009, 2012], None),
    "recent": ([2013, 2014], None),
}


def outcomes(change=lambda frame: frame, **keys):
    rows = [(firm, year, notice) for firm, (years, notice) in PANEL.items() for year in years]
    frame = pl.DataFrame(rows[::-1], schema=["firm", "year", "notice"], orient="row")
    frame = frame.with_columns(id=pl.format("{} {}", "firm", "year"), x=pl.int_range(pl.len()) / 7)
    rule = {"company": "firm", "year": "year", "first_default": "notice", **keys}
    table = from_frame(change(frame))
    draft = parse_recipe({"target": "bad", "id": "id", "default_year": rule}, "r.toml")
    loans, notes = read_loans(table, complete_recipe(table, draft).recipe)
    assert loans.inputs.columns == ["x"]
    return dict(zip(loans.ids, loans.bad.tolist(), strict=True)), " ".join(notes)


def test_a_statement_is_bad_if_the_next_year_is_its_companys_default_year():
    found, notes = outcomes()
    assert {name for name, bad in found.items() if bad} == {
        "prompt 2011",
        "went quiet 2011",
        "filed on 2011",
    }
    assert len(found) == 12
    assert not {"filed on 2012", "filed on 2013", "recent 2014"} & found.keys()
    assert "2 statements are set aside as from their company's default year or later" in notes
    assert "1 statements are set aside as from after 2013" in notes
    as_dates = outcomes(lambda frame: frame.with_columns(notice=pl.format("{}-06-30", "notice")))
    assert as_dates[0] == found


def test_the_years_can_be_bounded_and_lone_filings_set_aside():
    everything = outcomes(last_year=2014)[0].keys()
    assert everything - outcomes(last_year=2014, consecutive=True)[0].keys() == {
        "fitful 2009",
        "fitful 2012",
    }
    assert {name[-4:] for name in outcomes(first_year=2011, last_year=2012)[0]} == {"2011", "2012"}


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (pl.lit(2011).alias("year"), "year of another statement"),
        (pl.lit(0).alias("notice"), '"0" is no year'),
        (pl.lit(None).alias("notice"), "Set default_year.last_year"),
        (pl.lit(None).alias("firm"), "names no company"),
        (pl.lit(1).alias("bad"), 'has both "bad" and "notice"'),
    ],
    ids=str,
)
def test_a_panel_that_leaves_outcomes_in_doubt_is_refused(column, cause):
    with pytest.raises(DataError, match=cause):
        outcomes(lambda frame: frame.with_columns(column))


def test_the_page_on_ratios_has_valid_recipes_and_the_presets_names():
    page = (DOCS / "ratios.md").read_text(encoding="utf-8")
    for example in re.findall(r"```toml\n(.*?)```", page, re.DOTALL):
        parse_recipe(tomllib.loads(example), "ratios.md")
    for recipe in map(preset, ("qiu", "zhang")):
        for name in (*recipe.ratios, *recipe.filters, *recipe.columns):
            assert f"`{name}`" in page
