"""Which outcome is bad is inferred only where that is safe."""

import numpy as np
import polars as pl
import pyreadstat
import pytest

import obligor
from obligor.recipe.loan_table import read_loans
from obligor.training.inputs import table_of
from tests.inferring import BAD, ROWS, inferred, loans_with

REVERSED = (
    "default_free ausfallfrei brak_default zero_dpd dpd_0 undefaulted cured_default loss_avoided "
    "nondefault libre_de_mora SINMORA achterstandsvrij approved default_0 hors_defaut lossless"
)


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
        *((name, "0", "1") for name in ("default_ok_12m", "dpd_below_30", "escaped_default")),
        *((name, *values) for name in REVERSED.split() for values in ("01", "10")),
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
        *((name, "1", "0") for name in ("SeriousDlqin2yrs", "charged_off", "Zahlungsausfall")),
        *((name, "1", "0") for name in ("default.payment.next.month", "BADFLAG", "non_performing")),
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


def test_an_unfinished_loan_is_suggested_as_neither_good_nor_bad():
    values = ["Paid", "Not yet paid", "Approved", "Partially paid", "Not approved", "Default"]
    with pytest.raises(obligor.DataError, match=r'bad = \["Default"\], good = \["Paid"\],'):
        inferred(loans_with(bad=np.resize(values, ROWS)))


def labelled(path, outcomes, label):
    frame = loans_with(y=outcomes.astype(float)).drop("bad")
    pyreadstat.write_dta(frame, path / "loans.dta", column_labels={"y": label})
    return path / "loans.dta"


@pytest.mark.parametrize("label", ["Loan repaid in full", "Status (1 = good, 0 = bad)"])
def test_a_label_that_speaks_of_the_goods_raises_the_question(tmp_path, label):
    with pytest.raises(obligor.DataError, match=r'(?s)the label speaks.*in a recipe: bad = "0"'):
        inferred(labelled(tmp_path, BAD, label), target="y")


@pytest.mark.parametrize("label", ["Default within 12 months", "1 = defaulted; 0 = repaid"])
def test_a_label_that_plainly_means_bad_settles_it(tmp_path, label):
    assert inferred(labelled(tmp_path, ~BAD, label), target="y").bad == ("1",)


def test_an_outcome_that_the_file_declares_missing_is_undecided(tmp_path):
    frame = loans_with(bad=np.where(np.arange(ROWS) % 9, BAD, -9.0))
    pyreadstat.write_sav(frame, tmp_path / "loans.sav", missing_ranges={"bad": [-9]})
    assert inferred(tmp_path / "loans.sav").undecided == ("-9",)
    assert inferred(loans_with(bad=np.resize(["0", "1", "0", ".A"], ROWS))).undecided == (".A",)


def test_no_sorting_is_suggested_for_values_that_say_nothing():
    with pytest.raises(obligor.DataError, match="--set bad=VALUE"):
        inferred(loans_with(bad=np.resize(["X", "Y2", "Z"], ROWS)))


def test_a_classifier_makes_no_decision_if_its_second_label_is_the_majority():
    inputs = pl.DataFrame({"x": np.random.default_rng(0).normal(size=ROWS) - BAD})
    with pytest.raises(ValueError, match="Name it with bad="):
        obligor.ObligorClassifier().fit(inputs, (~BAD).astype(int)).score_frame(inputs)
