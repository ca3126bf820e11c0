"""An approval never rests on what training did not see. The contract suite has every family."""

import polars as pl
import pytest

from tests.synthetic import make_loans, train

BASE = make_loans(1500)
LOANS = BASE.with_columns(
    housing=BASE["housing"].scatter([0, 1, 2], "boat"),
    utilisation=BASE["utilisation"].scatter([3, 4], None),
)
BEST = {"age": 70, "income": 9000, "utilisation": 0.05, "arrears": 0, "housing": "own", "noise": 0}
BORDERLINE = BEST | {"age": 40, "income": 3000, "utilisation": 0.4}


@pytest.fixture(scope="module")
def model():
    return train(LOANS, recipe={"filters": {"settled": "noise < 5"}})


def both_ways(model, applicant):
    answer = model.score(applicant)
    row = model.score_frame(pl.DataFrame([applicant])).row(0, named=True)
    assert (row["decision"], row["score_decision"]) == (answer.decision, answer.score_decision)
    return answer


@pytest.mark.parametrize(
    "spoilt",
    [{"arrears": None}, {"utilisation": None}, {"housing": "onw"}, {"housing": "BOAT"}],
    ids=str,
)
def test_a_value_never_or_seldom_seen_is_referred_unless_the_worst_would_be_approved(model, spoilt):
    ((name, _),) = spoilt.items()
    values = LOANS[name].drop_nulls().unique()
    outcomes = set()
    for income in range(1_000, 9_000, 250):
        applicant = BORDERLINE | {"income": income}
        answer = both_ways(model, applicant | spoilt)
        if answer.score_decision == "approve":
            others = pl.DataFrame([applicant]).drop(name).join(values.to_frame(), how="cross")
            is_safe = (model.score_frame(others)["score_decision"] == "approve").all()
            assert answer.decision == ("approve" if is_safe else "refer")
            if not is_safe:
                (reason,) = answer.reasons
                assert (reason.source, reason.characteristic) == ("unknown_value", name)
            outcomes.add(answer.decision)
    assert "refer" in outcomes


def test_an_applicant_who_is_safe_at_the_worst_is_approved(model):
    assert both_ways(model, BEST | {"housing": "onw"}).decision == "approve"


@pytest.mark.parametrize(
    "spoilt", [{"income": 5e6}, {"income": -5_000}, {"age": 150}, {"age": 15}], ids=str
)
def test_a_number_far_outside_the_training_range_is_referred_with_a_warning(model, spoilt):
    answer = both_ways(model, BEST | spoilt)
    assert (answer.score_decision, answer.decision) == ("approve", "refer")
    assert [(w.code, w.characteristic) for w in answer.warnings] == [("far_outside_range", *spoilt)]


def test_a_number_a_little_outside_is_not(model):
    beyond = {"income": 1.5 * LOANS["income"].max(), "age": 80}
    assert both_ways(model, BEST | beyond).decision == "approve"


def test_failing_a_filter_or_giving_nothing_is_no_approval(model):
    assert [r.code for r in both_ways(model, BEST | {"noise": 6}).reasons] == ["outside_filter"]
    assert both_ways(model, dict.fromkeys(BEST)).decision != "approve"


def test_a_zero_denominator_does_not_beat_a_small_one():
    loans = BASE.with_columns(debt=pl.col("utilisation") * 1000, equity=1000 + pl.col("noise"))
    recipe = {"ratios": {"gearing": {"formula": "debt / equity"}}, "ignore": ["utilisation"]}
    model = train(loans, recipe=recipe)
    firms = [
        BORDERLINE | {"income": i, "debt": 900, "arrears": 1} for i in range(1_000, 9_000, 500)
    ]
    pairs = [[model.score(f | {"equity": e}) for e in (0, 1000)] for f in firms]
    gaining = [none for none, some in pairs if none.score_decision != some.score_decision]
    assert {answer.decision for answer in gaining} == {"refer"}


@pytest.mark.parametrize(("on_unknown", "decision"), [("decline", "decline"), ("score", "approve")])
def test_the_recipe_says_what_the_guard_does_and_no_pd_changes(model, on_unknown, decision):
    recipe = {"cutoff": {"on_unknown": on_unknown}}
    answer = train(LOANS, recipe=recipe).score(BEST | {"income": 5e6})
    assert (answer.decision, answer.pd) == (decision, model.score(BEST | {"income": 5e6}).pd)
