from decimal import Decimal
from difflib import SequenceMatcher
from random import Random

import numpy as np
import polars as pl
import pytest

from obligor import InputError
from obligor.files.read import from_frame
from obligor.recipe.applicants import ApplicantReader, misspelling_of
from obligor.recipe.columns import read_column
from obligor.recipe.recipe import Recipe

RECIPE = Recipe.model_validate(
    {
        "target": "bad",
        "id": "loan",
        "columns": {
            "age": {
                "type": "number",
                "min": 18,
                "max": 120,
                "special": [-1],
                "missing": [999, "unk"],
            },
            "MonthlyIncome": {"type": "number", "optional": True},
            "region": {"type": "category", "not_missing": ["NA"]},
            "unscored": {"type": "number"},
        },
    }
)
READER = ApplicantReader(RECIPE, ["age", "MonthlyIncome", "region"])
SOUND = {"age": 40, "MonthlyIncome": 1.5, "region": "EU"}


def faults(applicant):
    with pytest.raises(InputError) as caught:
        READER.read(applicant)
    return [(fault.path[0], fault.code) for fault in caught.value.faults]


@pytest.mark.parametrize("age", [40, 40.0, "40", " 4e1 ", np.int8(40), np.float32(40), Decimal(40)])
def test_every_spelling_of_a_number_is_the_same(age):
    assert READER.read(SOUND | {"age": age}) == ({**SOUND, "age": 40.0}, [])


@pytest.mark.parametrize(
    ("age", "code"),
    [
        *(
            (value, "not_a_number")
            for value in ("12k", "", "NaN", "N/A", "1_0", "٤٠", True, [40], {})
        ),
        *((value, "not_finite") for value in (float("nan"), float("inf"), "1e999", 10**400)),
        *((value, "out_of_range") for value in (17.9, 121)),
    ],
)
def test_a_wrong_number_is_refused(age, code):
    assert faults(SOUND | {"age": age}) == [("age", code)]


@pytest.mark.parametrize("region", [["EU"], float("nan"), "a\x00", "\ud800", "x" * 1001])
def test_a_wrong_category_is_refused(region):
    assert [name for name, _ in faults(SOUND | {"region": region})] == ["region"]


@pytest.mark.parametrize(
    ("column", "cases"),
    [
        ("age", {"40": 40.0, "-1": -1.0, "999": None, "999.0": None, "UNK": None}),
        (
            "region",
            {"1.0": "1", "007": "007", " a  b ": "a b", "NA": "NA", "n/a": None, "None": "None"},
        ),
    ],
)
def test_a_dict_and_a_file_read_a_cell_alike(column, cases):
    table = from_frame(pl.DataFrame({column: list(cases)}))
    in_file = read_column(table, column, RECIPE, most_faults=9)
    assert (in_file.values.to_list(), in_file.faults) == (list(cases.values()), {})
    assert [READER.read(SOUND | {column: text})[0][column] for text in cases] == list(
        cases.values()
    )


def test_a_category_may_be_sent_as_a_number_or_a_boolean():
    assert [READER.read(SOUND | {"region": v})[0]["region"] for v in (1, 1.0, True)] == [
        "1",
        "1",
        "true",
    ]


def test_an_absent_input_is_refused_unless_it_is_optional_or_unscored():
    assert faults({}) == [("age", "absent_field"), ("region", "absent_field")]
    assert READER.read({"age": None, "region": None})[0] == {"age": None, "region": None}


@pytest.mark.parametrize("key", ["monthly_income", "MonthlyIncom", "MontlhyIncome"])
def test_a_misspelling_of_an_absent_input_is_refused_even_if_that_is_optional(key):
    assert faults({"age": 40, "region": "EU", key: 5}) == [(key, "misspelt_field")]


def test_another_unknown_key_is_only_a_warning():
    cells, notices = READER.read(SOUND | {"ages": 1, "loan": "L1", "bad": 0})
    assert cells == SOUND
    assert [(n.code, n.characteristic) for n in notices] == [("unknown_field", "ages")]


def test_no_error_repeats_a_value():
    with pytest.raises(InputError) as caught:
        READER.read({"age": "secret", "MonthlyIncome": "secret", "regoin": "secret"})
    assert len(caught.value.faults) == 3
    assert "secret" not in f"{caught.value} {caught.value.faults}"


def test_whatever_difflib_takes_for_a_misspelling_is_one():
    name, random = "monthlyincome", Random(0)
    keys = [
        "".join(
            letter if random.random() < 0.8 else random.choice(["", "x", "on"]) for letter in name
        )
        for _ in range(300)
    ]
    likeness = {key: SequenceMatcher(None, name, key).ratio() for key in [*keys, "monthlyinc"]}
    assert all(misspelling_of(name, [key]) for key, ratio in likeness.items() if ratio >= 0.8)
    assert misspelling_of("arrea", ["arrex"]) == "arrex"
    assert misspelling_of("age", ["gae"]) == "gae"
    assert misspelling_of(name, ["monthlyrent", "income", "_"]) is None
