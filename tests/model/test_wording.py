"""A reason's text is true of the applicant, and evidence shows their own values."""

import numpy as np
import polars as pl
import pytest

from obligor.errors import RecipeError
from obligor.model.revision import revise
from obligor.recipe.values import plain_name
from obligor.training.recipe_settings import with_settings
from tests.synthetic import applicants, make_loans, train


def _loans(size=3000):
    rng = np.random.default_rng(0)
    count = rng.choice(["0", "1", "-7", "No file", ""], size, p=[0.6, 0.1, 0.1, 0.1, 0.1])
    income, home = rng.uniform(0, 9000, size), rng.choice(["own", "rent", "van"], size)
    debt, assets = rng.uniform(0, 1, size), rng.choice([0.0, 1.0], size, p=[0.1, 0.9])
    risk = -4 + 1.5 * (count != "0") + 1.2 * (abs(income - 4500) > 1500) + (income < 3000) * 0.5
    risk += (home != "own") + 1.5 * (assets == 0) + debt
    columns = {"bankruptcy_count": count, "income": income, "home": home, "debt": debt}
    bad = rng.random(size) < 1 / (1 + np.exp(-risk))
    return pl.DataFrame(columns | {"assets": assets, "bad": bad.astype(int)})


LOANS = _loans()
RECIPE = {
    "fallback": "worst",
    "ratios": {"gearing": {"formula": "debt / assets", "reason_text": "Debt is high"}},
    "columns": {
        "bankruptcy_count": {"special": [-7, "No file"], "reason_text": "Bankruptcy"},
        "income": {"bins": [3000, 6000], "reason_text": "Income too low"},
        "home": {"bins": [["own"], ["rent", "van"]]},
    },
}
SOUND = {"bankruptcy_count": 0, "income": 4500, "home": "own", "debt": 0.1, "assets": 1}


@pytest.fixture(scope="module")
def card():
    return train(LOANS, recipe=RECIPE)


def reasons(model, **changes):
    answer = model.score(SOUND | changes)
    return [(each.code, each.text) for each in answer.reasons if each.source == "score"]


def reworded(model, column, **keys):
    settings = {f"columns.{column}.{key}": value for key, value in keys.items()}
    return revise(model, with_settings(model.recipe, settings))


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"bankruptcy_count": 1}, "Bankruptcy"),
        ({"bankruptcy_count": None}, "Bankruptcy count not available"),
        ({"bankruptcy_count": -7}, "Bankruptcy count not available (recorded as code -7)"),
        ({"bankruptcy_count": "no file"}, 'Bankruptcy count recorded as "No file"'),
        ({"income": 100}, "Income too low"),
        ({"income": 8000}, "Income"),
        ({"home": "rent"}, "Home"),
        ({"home": "boat", "income": 8000}, "Home could not be assessed"),
        ({"assets": 0}, "Gearing could not be assessed"),
    ],
)
def test_a_reason_is_true_of_its_bin_without_any_setting(card, changes, text):
    assert text in [text for _, text in reasons(card, **changes)]


def test_the_recipe_words_a_missing_value_a_special_value_and_a_bin_without_refitting(card):
    special = [{"values": ["NO FILE", -7], "reason_code": "B2", "reason_text": "No credit file"}]
    keys = {"missing_reason_code": "B1", "missing_reason_text": "Not given", "bin_reasons": special}
    model = reworded(card, "bankruptcy_count", **keys)
    ends = [{"end": "high", "reason_text": "Unusual"}, {"below": 3500, "reason_code": "I1"}]
    model = reworded(model, "income", bin_reasons=ends)
    assert model.predictor is card.predictor
    assert reasons(model, bankruptcy_count=None) == [("B1", "Not given")]
    for value in (-7, "No file"):
        assert reasons(model, bankruptcy_count=value) == [("B2", "No credit file")]
    assert reasons(model, bankruptcy_count=1) == [("bankruptcy_count", "Bankruptcy")]
    assert reasons(model, income=8000) == [("income", "Unusual")]
    assert reasons(model, income=100) == [("I1", "Income too low")]
    assert reasons(reworded(model, "income", bin_reasons=[]), income=8000) == [("income", "Income")]


def test_a_text_for_part_of_a_bin_is_withheld_with_a_note(card):
    model = reworded(card, "home", bin_reasons=[{"values": "van", "reason_text": "Lives in a van"}])
    assert reasons(model, home="rent") == [("home", "Home")]
    assert any('"Lives in a van" of "home" is never' in note for note in model.provenance.notes)


@pytest.mark.parametrize(
    ("column", "entry", "problem"),
    [
        ("income", {"reason_text": "x"}, "give one of"),
        ("income", {"below": 1}, "give a reason_text"),
        ("income", {"at_least": 2, "below": 1, "reason_text": "x"}, "less than below"),
        ("home", {"end": "low", "reason_text": "x"}, "take values"),
    ],
)
def test_a_bin_reason_that_cannot_apply_is_refused(card, column, entry, problem):
    with pytest.raises(RecipeError, match=problem):
        reworded(card, column, bin_reasons=[entry])


def test_bins_of_two_columns_that_share_a_code_are_summed(card):
    model = reworded(card, "bankruptcy_count", missing_reason_code="GAP")
    model = reworded(model, "income", missing_reason_code="GAP")
    applicant = SOUND | {"bankruptcy_count": None, "income": None}
    costliest, other = card.score(applicant).reasons
    (summed,) = model.score(applicant).reasons
    assert (summed.code, summed.text) == ("GAP", costliest.text)
    assert summed.points == pytest.approx(costliest.points + other.points, abs=0.011)
    assert reasons(model, bankruptcy_count=1, income=100) == reasons(
        card, bankruptcy_count=1, income=100
    )


def test_a_leaf_that_mixes_counts_and_missing_values_claims_no_bankruptcy():
    model = train(LOANS, recipe=RECIPE | {"tree": {"leaves": 6}})
    assert any(each.tree for each in model.encoder.characteristics)
    for value in (None, -7, "No file"):
        given = dict(reasons(model, bankruptcy_count=value, income=100))
        assert given["bankruptcy_count"].startswith("Bankruptcy count")


def test_a_reason_under_a_point_is_only_ever_the_one_reason_of_a_refusal():
    loans = make_loans(1000)
    model = train(loans, "logistic", recipe={"scale": {"pdo": 1}})
    answers = [model.score(each, explain=False) for each in applicants(loans.head(400))]
    slight = [each for each in answers if any(reason.points < 1 for reason in each.reasons)]
    assert {(each.score_decision, len(each.reasons)) for each in slight} == {("decline", 1)}
    assert all(each.reasons for each in answers if each.decision != "approve")


@pytest.mark.slow
@pytest.mark.parametrize("family", ["qbca", "random-forest"])
def test_a_clean_record_is_never_a_reason(family):
    loans = make_loans(600)
    model = train(loans, family)
    people = applicants(loans.filter(pl.col("arrears") == 0))
    listed = {r.code for each in people for r in model.score(each, explain=False).reasons}
    assert "arrears" in model.encoder.names
    assert len(listed) > 1
    assert "arrears" not in listed


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gam", "knn"])
def test_evidence_gives_the_applicants_values_as_they_were_sent(family):
    model = train(LOANS.head(1000), family, recipe=RECIPE | {"winsorise": {"upper": 0.9}})
    changes = {"bankruptcy_count": "no file", "income": 8999.25, "home": None, "assets": 3}
    assert model.score(SOUND | changes).explanation["values"] == {
        "bankruptcy_count": "No file",
        "income": 8999.25,
        "home": None,
        "gearing": 0.0333333,
    }


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("NumberOfTimes90DaysLate", "Number of times 90 days late"),
        ("NumberOfTime30-59DaysPastDue", "Number of time 30-59 days past due"),
        ("inq_last_6mths", "Inquiries last 6 months"),
        ("BILL_AMT1", "Bill amount 1"),
        ("JOB", "Job"),
        ("fico_score", "FICO score"),
        ("CCJ", "CCJ"),
        ("år_i_jobb", "År i jobb"),
        ("_", "_"),
    ],
)
def test_a_name_is_put_into_words(name, words):
    assert plain_name(name) == words
