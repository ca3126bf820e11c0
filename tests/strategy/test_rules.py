"""Knock-out and referral rules, grades with terms, and expected loss."""

import polars as pl
import pytest

import obligor
from obligor.model.artifact import from_bytes, to_bytes
from obligor.model.revision import revise
from obligor.training.recipe_settings import with_settings
from tests.synthetic import applicants, make_loans, train

LOANS = make_loans(900).with_columns(flag=pl.Series(["0", "no", "x"] * 300))
GOOD = {"age": 60, "income": 6000, "utilisation": 0.1, "arrears": 0, "housing": "own", "noise": 0}
GOOD |= {"flag": "x"}
POOR = GOOD | {"age": 22, "income": 1000, "utilisation": 0.9, "arrears": 2, "housing": "rent"}
RECIPE = {
    "rules": {
        "under_age": {"when": "age < 21", "action": "decline", "reason_code": "K01"}
        | {"reason_text": "Under the lowest age"},
        "large_income": {"when": "income > 9000 and grade != 'A'", "action": "refer"}
        | {"if_missing": "pass"},
        "flagged": {
            "when": "flag == '0' and pd > 0.02",
            "action": "refer",
            "if_missing": "decline",
        },
    },
    "grades": {"names": ["A", "B", "C"], "pds": [0.05, 0.2]}
    | {"terms": {"rate": [0.06, 0.09, 0.14], "limit": [30_000, 20_000, 8_000]}},
    "economics": {"amount": "income", "loss_given_default": 0.6, "margin": 0.15},
}


@pytest.fixture(scope="module")
def model():
    return from_bytes(to_bytes(train(LOANS, recipe=RECIPE)), "The model")


def revised(model, **settings):
    return revise(model, with_settings(model.recipe, settings), settings)


def test_a_rule_on_the_score_alone_can_be_undecided(model):
    answer = revised(model, **{"rules.flagged.when": "log(-score) > 1"}).score(GOOD)
    assert (answer.decision, answer.reasons[0].text) == ("decline", "Score could not be assessed")


def test_a_knock_out_declines_whatever_the_score_and_is_the_only_reason(model):
    answer = model.score(GOOD | {"age": 20})
    assert (answer.score_decision, answer.decision) == ("approve", "decline")
    assert (answer.rules, answer.terms) == (["under_age"], None)
    (reason,) = answer.reasons
    assert (reason.code, reason.characteristic, reason.text) == (
        "K01",
        "age",
        "Under the lowest age",
    )
    assert (reason.source, reason.points) == ("rule", 0)


def test_a_rules_reason_comes_first_and_cuts_none_of_the_scores(model):
    plain, young = (model.score(POOR | {"age": age}) for age in (21, 20))
    assert [r.source for r in young.reasons] == ["rule"] + ["score"] * 4
    assert young.reasons[1:] == plain.reasons
    row = model.score_frame(pl.DataFrame([POOR | {"age": 20}])).row(0, named=True)
    assert (row["reason_1"], row["more_reasons"]) == ("K01", young.reasons[4].code)


@pytest.mark.parametrize(
    ("name", "decision", "rules"),
    [("age", "refer", ["under_age"]), ("flag", "decline", ["flagged"]), ("income", "approve", [])],
)
def test_each_rule_has_its_answer_to_a_missing_value_and_a_true_reason(
    model, name, decision, rules
):
    answer = model.score(GOOD | {"arrears": 1, name: None})
    assert (answer.decision, answer.rules) == (decision, rules)
    texts = [reason.text for reason in answer.reasons if reason.source == "rule"]
    assert texts == [f"{name.capitalize()} not available"] * len(rules)


def test_a_column_that_only_a_rule_reads_must_be_sent(model):
    assert "flag" not in model.encoder.fields
    with pytest.raises(obligor.InputError, match='"flag" is absent'):
        model.score({name: value for name, value in GOOD.items() if name != "flag"})


def test_0_is_not_no_in_a_column_that_has_both(model):
    fired = [model.score(POOR | {"flag": flag}).rules for flag in ("0", "no")]
    assert fired == [["flagged"], []]


def test_yes_is_1_in_a_column_of_yes_and_no():
    loans = LOANS.with_columns(flag=pl.Series(["Y", "N", "N"] * 300))
    model = train(loans, recipe={"rules": {"r": {"when": "flag == 'Y'", "action": "decline"}}})
    fired = [bool(model.score(GOOD | {"flag": each}).rules) for each in ("yes", True, 1, "N", 0)]
    assert fired == [True, True, True, False, False]


def test_one_applicant_and_a_frame_get_what_a_plain_twin_decides(model):
    blanks = {
        n: pl.when(pl.int_range(pl.len()) % k > 0).then(n) for n, k in (("age", 11), ("flag", 13))
    }
    frame = LOANS.with_columns(**blanks)
    table, seen = model.score_frame(frame), set()
    assert table.columns[8:12] == ["warnings", "error", "score_decision", "rules"]
    for each, row in zip(applicants(frame), table.iter_rows(named=True), strict=True):
        answer = model.score(each, explain=False)
        grade = "A" if answer.pd <= 0.05 else "B" if answer.pd <= 0.2 else "C"
        fired = {
            "under_age": "refer" if each["age"] is None else each["age"] < 21 and "decline",
            "large_income": (each["income"] or 0) > 9000 and grade != "A" and "refer",
            "flagged": answer.pd > 0.02 and {None: "decline", "0": "refer"}.get(each["flag"]),
        }
        verdicts = {answer.score_decision, *fired.values()}
        decision = next(d for d in ("decline", "refer", "approve") if d in verdicts)
        rules = [name for name, verdict in fired.items() if verdict]
        assert (answer.decision, answer.rules, answer.grade) == (decision, rules, grade)
        assert (row["decision"], row["rules"] or "") == (decision, "; ".join(rules))
        limit = None if decision == "decline" else {"A": 30_000, "B": 20_000, "C": 8_000}[grade]
        assert (answer.terms or {}).get("limit") == row["terms_limit"] == limit
        loss = each["income"] and pytest.approx(answer.pd * 0.6 * each["income"])
        assert answer.expected_loss == row["expected_loss"] == loss
        seen.update(rules)
    assert seen == set(RECIPE["rules"])


def test_the_most_profitable_cut_off_approves_exactly_the_loans_that_are_expected_to_earn(model):
    table = revised(model, **{"cutoff.maximise": "profit"}).score_frame(LOANS)
    earns = (1 - table["pd"]) * 0.15 >= table["pd"] * 0.6
    assert (earns == (table["score_decision"] == "approve")).all()
    assert 0.2 < earns.mean() < 0.8


def test_revising_changes_rules_and_no_score(model):
    changed = revised(
        model, **{"rules.under_age": None, "rules.r": {"when": "Noise > 1", "action": "refer"}}
    )
    before, after = (each.score(GOOD | {"age": 20, "noise": 2}) for each in (model, changed))
    assert (before.rules, after.rules, before.pd) == (["under_age"], ["r"], after.pd)
    assert changed.policy == model.policy


@pytest.mark.parametrize(
    ("when", "problem"),
    [
        ("sex == 'f'", "protected, so no rule"),
        ("grade == 'G'", "could be the column or the model's"),
        ("agee < 18", 'no column "agee"'),
        ("bad == 1", "is the target"),
        ("age", "must be a comparison"),
        ("age < 30 and 5 < pd <= 15", "write 0.05 for 5%"),
        ("model_grade in ('a', 'Z')", 'names the grade "Z"'),
    ],
)
def test_a_rule_that_could_mislead_is_refused(when, problem):
    loans = LOANS.with_columns(sex=pl.col("flag"), grade=pl.col("housing"))
    with pytest.raises(obligor.ObligorError, match=problem):
        train(loans, recipe={"rules": {"r": {"when": when, "action": "decline"}}})


def test_a_column_named_grade_is_told_from_the_models_by_backticks():
    rule = {"when": "`grade` == 'own' and model_grade == 'A'", "action": "refer"}
    model = train(LOANS.rename({"housing": "grade"}), recipe={"rules": {"r": rule}})
    table = model.score_frame(LOANS.rename({"housing": "grade"}))
    expected = (LOANS["housing"] == "own") & (table["grade"] == "A")
    assert expected.any()
    assert (table["rules"].is_not_null() == expected).all()


def test_a_value_that_no_loan_has_gets_a_note_until_the_rule_is_corrected(model):
    misspelt = revised(model, **{"rules.flagged.when": "housing in ('RENT', 'onw')"})
    (note,) = (each for each in misspelt.provenance.notes if "misspelt" in each)
    assert '"onw" in "housing"' in note
    assert note not in revised(misspelt, **{"rules.flagged": None}).provenance.notes
    with pytest.raises(obligor.ObligorError, match='names the grade "A"'):
        revised(model, **{"grades.names": ["X", "Y", "Z"]})
