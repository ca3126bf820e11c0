import pandas as pd
import polars as pl
import pytest

from obligor import DataError
from tests.synthetic import make_loans, train

LOANS = make_loans(500).with_row_index("loan_id")
OUTPUT = [
    "pd",
    "score",
    "grade",
    "decision",
    *(f"reason_{n}" for n in (1, 2, 3, 4)),
    "warnings",
    "error",
    "score_decision",
    "rules",
    "more_reasons",
]


@pytest.fixture(scope="module")
def model():
    return train(LOANS, recipe={"columns": {"income": {"optional": True}, "age": {"min": 18}}})


def test_a_faulty_row_gets_an_error_and_the_others_their_scores(model):
    sound = LOANS.head(4)
    scored = model.score_frame(
        sound.with_columns(age=pl.Series(["old", str(sound["age"][1]), "3", "inf"]))
    )
    assert scored.columns == ["loan_id", *OUTPUT]
    assert scored["pd"].to_list() == [None, model.score_frame(sound)["pd"][1], None, None]
    assert 'row 1, column "age": "old" is not a number' in scored["error"][0]
    assert "at least 18" in scored["error"][2]


def test_no_rows_and_no_sound_rows_keep_the_columns(model):
    assert model.score_frame(LOANS.clear()).columns == ["loan_id", *OUTPUT]
    assert model.score_frame(LOANS.head(2).with_columns(age=1))["error"].count() == 2


def test_warnings_name_their_characteristic(model):
    scored = model.score_frame(LOANS.head(1).with_columns(housing=pl.lit("boat")))
    assert scored["warnings"][0] == "unseen_category: housing"


def test_an_absent_column_is_an_error_unless_optional_and_not_misspelt(model):
    with pytest.raises(DataError, match='no column "age"'):
        model.score_frame(LOANS.drop("age"))
    with pytest.raises(DataError, match='Is it "incom"'):
        model.score_frame(LOANS.rename({"income": "incom"}))
    assert model.score_frame(LOANS.drop("income")).equals(
        model.score_frame(LOANS.with_columns(income=None))
    )


def test_pandas_trains_and_scores_as_polars_does(model):
    frame = pd.DataFrame(LOANS.to_dict(as_series=False))
    assert model.score_frame(frame).equals(model.score_frame(LOANS))
    assert train(frame).model_id == train(LOANS).model_id
