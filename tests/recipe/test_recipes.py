import hashlib
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from obligor import DataError, RecipeError
from obligor.demo import DATA, RECIPE
from obligor.files.read import from_frame, read_table
from obligor.recipe.content_ids import content_ids, fingerprint
from obligor.recipe.inference.complete import complete_recipe
from obligor.recipe.inference.settle import settled_loans
from obligor.recipe.recipe import Recipe
from obligor.recipe.recipe_file import read_recipe, recipe_text
from tests.synthetic import make_loans

LOANS = make_loans(200)


def infer(frame, **draft):
    return complete_recipe(from_frame(frame), Recipe.model_validate({"target": "bad", **draft}))


def loans_of(frame, **draft):
    return settled_loans(from_frame(frame), infer(frame, **draft), refuse_leaks=True)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ('target = "y"\ntarhet = 1', "tarhet: unknown key"),
        ('target = "y"\n[columns.age]\nmonotonic = "peak"', "columns.age.monotonic: unknown key"),
        ("bad = 1", "target: Field required"),
        ('target = "y"\n[columns.y]', '"y" has two roles'),
        ('target = "y"\n[columns.a]\nbins = [3, 1]', "rising order"),
        ('target = "y"\n[columns.a]\ntype = "number"\nspecial = ["5%"]', "plain number"),
        ('target = "y"\n[columns.a]\ntype = "category"\nbins = [["a"], ["A"]]', "listed twice"),
        ('target = "y"\n[cutoff]\nscore = 500\ncost_ratio = 5', "only one of"),
        ('target = "y"\n[grades]\nnames = ["A", "B"]\nscores = [1, 2]', "each grade but the last"),
        ('target = "y"\npopulation_bad_rate = nan', "population_bad_rate"),
        ("target = y", "not valid TOML"),
    ],
)
def test_a_wrong_recipe_names_the_key(tmp_path, text, problem):
    (tmp_path / "r.toml").write_text(text)
    with pytest.raises(RecipeError, match=problem):
        read_recipe(tmp_path / "r.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_written_recipe_reads_back_whatever_the_names_and_the_editor(tmp_path, encoding):
    inferred = infer(
        LOANS.rename({"age": 'a.b "c"\n[d]', "income": "größe #1"}).with_columns(one=1)
    )
    text = recipe_text(inferred.recipe, inferred.remarks).replace("\n", "\r\n")
    (tmp_path / "r.toml").write_bytes(text.encode(encoding))
    assert read_recipe(tmp_path / "r.toml") == inferred.recipe


def test_one_line_is_enough_to_give_a_written_recipes_column_another_role():
    written = infer(LOANS.with_columns(opened=pl.col("age").cast(pl.Date))).recipe.model_dump()
    edits = {"date": "opened", "weight": "age", "ignore": [*written["ignore"], "noise"]}
    recipe = Recipe.model_validate(written | edits)
    assert recipe.ignore == ("noise",)
    assert recipe.candidates == ("income", "utilisation", "arrears", "housing")


def test_the_demos_recipe_covers_its_data_and_scores_no_sex_origin_or_telephone_listing():
    recipe = read_recipe(RECIPE)
    assert complete_recipe(read_table(DATA), recipe).recipe == recipe
    assert recipe.columns.keys() - set(recipe.candidates) == {
        "personal_status_and_sex",
        "foreign_worker",
        "telephone",
    }
    assert all(recipe.columns[name].reason_text for name in recipe.candidates)


def test_ids_dates_constants_and_free_text_are_no_inputs():
    row = pl.int_range(pl.len())
    inferred = infer(
        LOANS.with_columns(
            LoanID=row * 37 + 5,
            counter=row,
            opened=(row % 30).cast(pl.Date),
            opened_compact=20240101 + row % 28,
            country=pl.lit("DE"),
            remark=pl.format("called on day {}", row),
            branch=pl.Series(["007", "7", "12", "12"] * 50),
            serial=45_000.5 + row % 90,
            salary=45_000 + 10 * row,
            amount=1000 + row * row,
        )
    )
    recipe = inferred.recipe
    assert recipe.id == "LoanID"
    assert recipe.ignore == ("counter", "opened", "opened_compact", "remark", "serial")
    assert '"country" is stored, but tells no model anything' in " ".join(inferred.notes)
    assert (recipe.columns["branch"].type, recipe.columns["amount"].type) == ("category", "number")
    assert len(inferred.notes) == 8


def test_a_typing_error_in_a_number_is_named_and_can_be_declared_a_gap():
    frame = LOANS.with_columns(LOANS["income"].cast(str).scatter(7, "12k"))
    with pytest.raises(DataError, match='row 8, column "income": "12k" is not a number'):
        loans_of(frame)
    assert loans_of(frame, missing=["12k"])[0].inputs["income"][7] is None


@pytest.mark.parametrize(
    ("good", "bad"),
    [("0", "1.0"), ("0,0", "1,0"), ("No", "YES"), ("false", "True"), ("good", "Bad")],
)
def test_the_usual_outcomes_need_no_bad_value_and_undecided_rows_are_set_aside(good, bad):
    loans, notes = loans_of(
        pl.DataFrame({"x": [1, 2, 3, 4, 4], "bad": [good, bad, None, "NA", good.upper()]})
    )
    assert loans.bad.tolist() == [False, True, False]
    assert "2 rows have no outcome yet" in notes[0]


@pytest.mark.parametrize(
    ("outcomes", "draft", "problem"),
    [
        (["1", "2"], {}, "cannot tell which outcome is bad"),
        (["1", "1"], {}, "every outcome is"),
        (["0", "1", "2"], {"bad": 1}, "3 different outcomes"),
        (["paid", "lost"], {"bad": "default"}, 'no outcome is "default"'),
        (
            ["paid", "lost", "late"],
            {"bad": "lost", "good": "paid"},
            'row 3, column "bad": "late" is neither',
        ),
    ],
)
def test_doubtful_outcomes_are_refused(outcomes, draft, problem):
    with pytest.raises(DataError, match=problem):
        loans_of(pl.DataFrame({"x": range(len(outcomes)), "bad": outcomes}), **draft)


def test_a_target_named_for_the_goods_is_not_guessed():
    with pytest.raises(DataError, match="--bad"):
        loans_of(LOANS.rename({"bad": "is_good"}), target="is_good")


@pytest.mark.parametrize(
    ("role", "cells", "problem"),
    [
        ("id", ["a", "b", "a"], "row 3.*also the id of an earlier row"),
        ("weight", ["1", "0", "2"], "row 2.*is no weight"),
        ("date", ["2026-01-31", "soon", "2026-02-01"], "row 2.*is not a date"),
    ],
)
def test_a_wrong_id_weight_or_date_is_named(role, cells, problem):
    with pytest.raises(DataError, match=problem):
        loans_of(pl.DataFrame({"x": [1, 2, 2], "bad": [0, 1, 0], "r": cells}), **{role: "r"})


def test_identical_rows_get_ids_by_their_count():
    loans = loans_of(pl.DataFrame({"x": [1, 2, 1], "bad": [0, 1, 0]}))[0].identified()
    first, other, second = (each.split("-") for each in loans.ids)
    assert (first[0], first[1], second[1]) == (second[0], "1", "2")
    assert other[0] != first[0]


def test_a_table_and_a_request_give_a_loan_the_same_id():
    loans = loans_of(pl.DataFrame({"x": range(6), "bad": [0, 1] * 3}))[0]
    inputs = pl.DataFrame(
        {
            'é"': ["Straße", 'a"\\', None, "日本", "STRASSE", None],
            "^b$": [-0.0, 0.0, 1e16, 1e-7, 0.1 + 0.2, None],
            "Z": [40.0, None, 40.0, -1.5, 1e300, None],
            "whole": [-0.0, 3.0, None, -7.0, 0.0, 1e14],
            "empty": pl.Series([None] * 6, dtype=pl.Float64),
        }
    )
    days, weights = [None, 739_000] * 3, [None, 2.0, 1e-5, 0.1, None, 1e6]
    rows = zip(inputs.iter_rows(named=True), loans.bad.tolist(), days, weights, strict=True)
    expected = [f"{fingerprint(*row)[:24]}-1" for row in rows]
    facts = {"day": np.array(days, float), "stated_weight": np.array(weights, float)}
    assert replace(loans, inputs=inputs, ids=None, **facts).loan_ids().to_list() == expected


def test_a_table_spells_numbers_of_every_size_in_an_id_as_a_request_does():
    rng = np.random.default_rng(0)
    sized = rng.normal(size=3_000) * 10.0 ** rng.integers(-8, 20, 3_000)
    # Widened singles and quarters of large numbers lie midway between two shortest spellings.
    midway = np.append(sized[:2_000].astype(np.float32), 2.0**49 + np.arange(1_000) / 4)
    whole = sized.round().clip(-9e14, 9e14)
    inputs = pl.DataFrame({"sized": sized, "midway": midway, "whole": whole})
    bad, none = np.zeros(3_000, bool), np.full(3_000, np.nan)
    expected = [f"{fingerprint(row, False, None, None)[:24]}-1" for row in inputs.to_dicts()]
    assert content_ids(inputs, bad, none, none).to_list() == expected


def test_a_loans_fingerprint_is_the_stored_format():
    spelled = b'[[["a", "40"], ["b", "own"]], true, 739000, 2.0]'
    found = fingerprint({"b": "Own", "a": 40.0, "c": None}, True, 739_000, 2)
    assert found == hashlib.sha256(spelled).hexdigest()[:32]


def test_a_spreadsheets_serial_numbers_are_dates_in_the_date_column_and_sas_counts_are_refused():
    frame = pl.DataFrame(
        {"x": [1, 2, 2], "on": ["45322", "45322.75", "2024-02-01"], "bad": [0, 1, 0]}
    )
    loans, notes = loans_of(frame, date="on")
    assert loans.day.tolist() == [date(2024, 1, 31).toordinal() + later for later in (0, 0, 1)]
    assert "serial dates, this one as 2024-01-31" in notes[0]
    with pytest.raises(DataError, match='"23406" is not a date'):
        loans_of(frame.with_columns(on=23_406), date="on")


def test_a_header_matches_however_its_words_are_joined_but_never_for_two_columns():
    frame = pl.DataFrame({"Loan Amount": [1, 5, 5], "is.female": [1, 0, 1], "bad": [0, 1, 0]})
    recipe = infer(frame, columns={"loan_amount": {}}, protected=["Is female"]).recipe
    assert recipe.candidates == ("loan_amount",)
    with pytest.raises(
        DataError, match='could be the recipe\'s "loan_amount" or its "loan-amount"'
    ):
        loans_of(frame, columns={"loan_amount": {}, "loan-amount": {}})
    both = from_frame(frame.with_columns(loan_amount=0, **{"-x": 0}))
    assert [both.find(name) for name in ("LOAN_AMOUNT", "loan-amount", "x")] == [
        "loan_amount",
        None,
        None,
    ]
