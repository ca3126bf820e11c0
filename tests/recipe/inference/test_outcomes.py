"""Which outcome is bad is inferred only where that is safe."""

import numpy as np
import polars as pl
import pytest

import obligor
from obligor.recipe.loan_table import read_loans
from obligor.training.inputs import table_of
from tests.inferring import BAD, ROWS, inferred, loans_with


def with_outcomes(name, rare, common):
    outcomes = pl.Series(name, np.where(BAD, rare, common))
    return loans_with().drop("bad").with_columns(outcomes)


@pytest.mark.parametrize(
    ("name", "rare", "common"),
    [
        ("credit_risk", "0", "1"),
        ("TARGET", "false", "true"),
        ("Ergebnis", "nein", "ja"),
        ("wynik", "nie", "tak"),
        ("good_bad", "0", "1"),
        ("no_default", "0", "1"),
        ("sans_défaut", "non", "oui"),
        ("kein_Ausfall", "0", "1"),
        ("Loan_Status", "N", "Y"),
        ("pagado", "1", "0"),
        ("is_repaid", "1", "0"),
        ("spłacony", "1", "0"),
    ],
)
def test_it_asks_where_one_may_be_the_good_outcome(name, rare, common):
    frame = with_outcomes(name, rare, common)
    with pytest.raises(obligor.DataError, match=f"--bad {rare} "):
        inferred(frame, target=name)
    recipe = inferred(frame, target=name, bad=rare)
    assert (recipe.bad, recipe.good) == ((rare,), (common,))


@pytest.mark.parametrize(
    ("name", "bad", "good"),
    [
        *((name, "1", "0") for name in ("BAD", "defaulted", "not.fully.paid", "ever90dpd")),
        *((name, "1", "0") for name in ("Ausfall", "défaut", "impago", "inadimplente")),
        *((name, "1", "0") for name in ("insolvenza", "wanbetaler", "zaległość", "default_y_n")),
        ("RiskPerformance", "Bad", "Good"),
        ("Klasse", "schlecht", "gut"),
    ],
)
def test_most_loans_may_be_bad_where_the_name_or_the_value_says_so(name, bad, good):
    assert inferred(with_outcomes(name, good, bad), target=name).bad == (bad,)


def test_a_rare_one_is_bad_under_a_name_that_says_nothing():
    assert inferred(with_outcomes("y", "1", "0"), target="y").bad == ("1",)


def test_good_is_no_other_spelling_of_a_bad_outcome_of_0():
    recipe = inferred(with_outcomes("risk", "0", "1"), target="risk", bad=0)
    with pytest.raises(obligor.DataError, match="is neither"):
        read_loans(table_of(with_outcomes("risk", "bad", "good")), recipe)


def test_settings_sort_the_outcomes_before_anything_is_inferred():
    frame = loans_with(bad=np.resize(["Repaid", "Running", "Written off", "Repaid"], ROWS))
    with pytest.raises(obligor.DataError, match="--set good=Repaid --set undecided=Running"):
        inferred(frame, bad="Written off")
    recipe = inferred(frame, None, {"undecided": "Running"}, bad="Written off")
    assert (recipe.good, recipe.undecided) == (("Repaid",), ("Running",))


def test_no_sorting_is_suggested_for_values_that_say_nothing():
    with pytest.raises(obligor.DataError, match="--set bad=VALUE"):
        inferred(loans_with(bad=np.resize(["X", "Y2", "Z"], ROWS)))


def test_a_classifier_makes_no_decision_if_its_second_label_is_the_majority():
    inputs = pl.DataFrame({"x": np.random.default_rng(0).normal(size=ROWS) - BAD})
    with pytest.raises(ValueError, match="Name it with bad="):
        obligor.ObligorClassifier().fit(inputs, (~BAD).astype(int)).score_frame(inputs)
