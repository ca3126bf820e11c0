import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from tests.exchange.importing.lender import (
    IN_SAMPLE,
    LOANS,
    SAMPLE,
    SCORED,
    TOOLS,
    answers,
    totals,
    with_own,
)

SPECIAL = "--set columns.months.special=-9"
APPLICANT = {"income": 9000, "use": 0.1, "months": 50, "job": "teacher"}


@pytest.mark.parametrize(
    ("file", "column", "options", "multiplier"),
    [
        ("scorecardpy.csv", "scorecardpy", "", 1),
        ("r.csv", "r", "", 1),
        ("optbinning.csv", "optbinning", SPECIAL, 1),
        ("optbinning-reversed.csv", "optbinning_reversed", f"{SPECIAL} --base-points 381", -1),
        ("optbinning-unscaled.csv", "optbinning_unscaled", SPECIAL, -10),
        ("sklearn2pmml.pmml", "jpmml", "", 1),
    ],
)
def test_a_card_gives_its_tools_points_outside_the_sample(
    lender, file, column, options, multiplier
):
    own = SCORED[column].to_numpy()
    model = lender.imports(TOOLS / file, f"--expect own {options}", with_own(own))
    found = answers(model)
    assert [each.explanation["total_points"] for each in found] == pytest.approx(own, abs=1e-6)
    assert [each.score for each in found] == np.rint(multiplier * own).tolist()
    assert {each.decision for each in found} >= {"approve", "decline"}
    assert "own" not in model.recipe.columns

    design = sm.add_constant(np.rint(multiplier * own))
    fit = sm.Logit(SAMPLE["bad"].to_numpy(), design[:IN_SAMPLE]).fit(disp=False)
    assert [each.pd for each in found] == pytest.approx(fit.predict(design), abs=5e-4)


@pytest.mark.parametrize("rounding", ["", "--rounding nearest"])
def test_a_stated_cutoff_approves_exactly_the_totals_that_reach_it(lender, rounding):
    own = SCORED["optbinning"].to_numpy()
    cutoff = int(np.ceil(next(total for total in own if total % 1 > 0.5)))
    options = f"{SPECIAL} --set cutoff.score={cutoff} {rounding}"
    found = answers(lender.imports(TOOLS / "optbinning.csv", options))
    lowest = cutoff - 0.5 * bool(rounding)
    assert [each.score_decision == "approve" for each in found] == (own >= lowest).tolist()


@pytest.mark.parametrize(
    ("file", "column", "options", "message"),
    [
        ("optbinning-two-decimals.csv", "optbinning", SPECIAL, "show_digits"),
        ("optbinning-reversed.csv", "optbinning_reversed", SPECIAL, "Every row differs by +381."),
        ("scorecardpy.csv", "r", "", 'row 3, column "own" has 465, and the model gives 466'),
    ],
)
def test_other_scores_than_the_owners_stop_the_import(lender, file, column, options, message):
    sample = with_own(SCORED[column])
    assert message in lender.cannot_import(TOOLS / file, f"--expect own {options}", sample)


def test_a_recipes_binning_does_not_move_a_cards_bins(lender):
    recipe = """target = "bad"
        winsorise.upper = 0.5
        binning = { monotone = "increasing", max_bins = 2 }
        columns.income = { monotone = "increasing", missing_joins = 0 }
        columns.months = { bins = [30] }
        columns.job = { order = ["teacher", "clerk"], missing_joins = "teacher" }
    """
    model = lender.imports(TOOLS / "r.csv", f"--recipe {lender.write('recipe.toml', recipe)}")
    assert totals(model) == SCORED["r"].to_list()


def test_a_row_without_an_outcome_is_checked_too(lender):
    sample = with_own(SCORED["r"])
    sample[7, "own"], sample[7, "bad"] = 1, None
    assert "in 1 of 400 rows" in lender.cannot_import(TOOLS / "r.csv", "--expect own", sample)


@pytest.mark.parametrize("file", ["optbinning.csv", "optbinning-reversed.csv"])
def test_optbinnings_special_codes_are_asked_for(lender, file):
    assert "--set 'columns.months.special=[]'" in lender.cannot_import(TOOLS / file)


def test_a_value_that_the_card_lacks_takes_the_fallback_and_meets_the_guard(lender):
    model = lender.imports(TOOLS / "r.csv", "--set fallback=worst --set cutoff.score=500")
    answer = model.score(APPLICANT | {"job": "pilot"})
    assert (answer.score, answer.warnings[0].code) == (444 + 82 + 63 + 77 - 32, "unseen_category")
    assert model.score(APPLICANT | {"income": 1e9}).decision == "refer"
    sample = SAMPLE.with_columns(pl.col("job").replace("clerk", "pilot"))
    assert '"job" is pilot' in lender.cannot_import(TOOLS / "r.csv", sample=sample)


def test_a_table_by_hand_may_close_its_intervals_either_way(lender):
    card = (
        "Variable;Bin;Points\nMonths;(-inf, 20];1,5\nMONTHS;(20,40);20\nMonths;[40,inf);30\n"
        "phone;1;5\nphone;0%,%missing;0\n"
    )
    sample = SAMPLE.with_columns(phone=pl.Series(["yes", "no"] * (IN_SAMPLE // 2)))
    model = lender.imports(lender.write("card.csv", card), sample=sample)
    frame = pl.DataFrame({"months": [20.0, 20.000001, 40.0], "phone": ["no", "yes", None]})
    assert totals(model, frame) == [1.5, 25, 30]
    assert model.score({"months": 30, "phone": "yes"}).explanation["points"][0]["bin"] == "(20, 40)"


def test_optbinning_prints_categories_in_many_ways(lender):
    bins = [
        "['clerk', 'farmer']",
        "[np.str_('a'), np.str_('self employed')]",
        "['b'\n 'driver, heavy goods']",
        "<ArrowStringArray>\n['c', \"nurse's aide\"]\nLength: 2, dtype: str",
        "['d', 'teacher']\nCategories (6, object): ['clerk', 'teacher', ...]",
        *("[1. 2.]", "Special", "Missing"),
    ]
    card = pl.DataFrame({"Variable": "job", "Bin": bins, "Points": [9, 0, 1, 30, 50, 6, 7, 10]})
    model = lender.imports(lender.write("card.csv", card))
    jobs = pl.DataFrame({"job": ["farmer", "a", "b", "c", "d", "2", "pilot"]})
    assert totals(model, jobs) == [9, 0, 1, 30, 50, 6, 10]


def test_a_cutoff_in_a_reversed_cards_own_points_is_not_taken_for_a_score(lender):
    options = f"{SPECIAL} --base-points 381 --set cutoff.score=520"
    assert "total times -1" in lender.cannot_import(TOOLS / "optbinning-reversed.csv", options)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"[0.7000000000000001,inf)",-55.0\n', "", "points"),
        ('15,use,"[0.7000000000000001,inf)",-55.0\n', "", 'cut off: the bins of "use"'),
        ("[18.0,28.0)", "[17.0,28.0)", "overlaps another"),
        ("[18.0,28.0)", "18 <= x < 28", "is no interval"),
        ("-82.0", "many", '"many" is not a number'),
        ("-82.0", "-82000", "write it under [rules]"),
        ("job,clerk", "job,Teacher", "two different points"),
        ("job,", "trade,", 'lacks "trade"'),
        (",points", ",woe", "nor a points table"),
    ],
)
def test_a_faulty_table_is_refused_by_its_fault(lender, old, new, message):
    card = (TOOLS / "scorecardpy.csv").read_text()
    assert old in card
    sample = SAMPLE.filter(pl.col("months") >= 0)
    file = lender.write("card.csv", card.replace(old, new))
    assert message in lender.cannot_import(file, sample=sample)


def test_a_card_that_runs_the_other_way_is_questioned_if_the_outcome_may(lender):
    message = lender.cannot_import(TOOLS / "r.csv", "--bad 0", LOANS)
    assert "--higher riskier" in message
    assert "but --higher says safer" in lender.cannot_import(
        TOOLS / "r.csv", "--bad 0 --higher safer"
    )
