from datetime import date

import numpy as np
import polars as pl
import pytest

import obligor
from obligor.validation.fairness import fairness
from tests.synthetic import train

_rng = np.random.default_rng(0)
_AGES = _rng.integers(20, 80, 900)
LOANS = pl.DataFrame(
    {
        "dob": [date(2025 - int(age), 3, 1) for age in _AGES],
        "applied": date(2025, 6, 1),
        "bad": (_rng.random(900) < np.where(_AGES >= 62, 0.5, 0.1)).astype(int),
    }
)
MONTHS = "months_between(dob, applied)"


def checked(formula, family="scorecard", frame=LOANS, **recipe):
    model = train(frame, family, recipe={"ratios": {"x": {"formula": formula}}, **recipe})
    return fairness(model, frame)


@pytest.mark.parametrize(
    ("formula", "family", "method"),
    [
        (f"{MONTHS} / 12", "scorecard", "table"),
        (f"{MONTHS} / 12", "logistic", "varied"),
        (MONTHS, "scorecard", "varied"),
        ("1 / days_between(applied, dob)", "scorecard", "varied"),
    ],
)
def test_any_ratio_of_a_date_of_birth_is_checked_by_default(formula, family, method):
    found = checked(formula, family)
    assert (found.age.method, found.age.passed) == (method, False)
    assert found.age.text in found.warnings
    assert found.columns[0].groups[-1].rows == (_AGES >= 62).sum()


def test_a_ratio_can_be_made_to_favour_the_elderly_in_its_own_unit():
    age = {"column": "x", "favour_elderly": True}
    assert checked(MONTHS, age=age | {"elderly_from": 744}).age.passed
    with pytest.raises(obligor.RecipeError, match="no age in years"):
        checked(MONTHS, age=age)


def test_an_age_worked_out_from_numbers_is_checked():
    frame = LOANS.select("bad", days=-365.0 * pl.Series(_AGES))
    model = train(frame, "logistic", recipe={"ratios": {"age": {"formula": "-days / 365"}}})
    assert not fairness(model, frame).age.passed
