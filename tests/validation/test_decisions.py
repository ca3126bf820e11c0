"""Validation and the report follow the whole decision. The oracle is the scored frame."""

import polars as pl
import pytest

import obligor
from obligor.model.artifact import from_bytes, to_bytes
from obligor.model.revision import revise
from obligor.training.inputs import recipe_and_loans, table_of
from obligor.training.recipe_settings import with_settings
from obligor.validation.library import validate, validate_models
from obligor.validation.revised_models import remeasured
from tests.synthetic import train
from tests.validation.test_report import LOANS, NEW, Page, undrawn
from tests.validation.test_report import RECIPE as PLAIN

RULES = {
    "old": {"when": "age >= 70", "action": "decline", "reason_code": "K01"},
    "rich": {"when": "income > 6000", "action": "refer"},
}
RECIPE = PLAIN | {
    "rules": RULES,
    "grades": {"names": ["A", "B", "C"], "pds": [0.05, 0.2], "terms": {"limit": [9000, 5000, 900]}},
    "economics": {"amount": "income", "loss_given_default": 0.6, "margin": 0.15},
}
ROW = pl.int_range(pl.len())
LATER = NEW.with_columns(
    utilisation=pl.when(ROW % 50 == 0).then(-5.0).otherwise("utilisation"), w=1.0 + ROW % 3
)
APPROVED = pl.col("decision") == "approve"


@pytest.fixture(scope="module")
def model():
    loans = LOANS.with_columns(w=1.0)
    return train(loans, recipe=RECIPE | {"weight": "w"}, holdout=0.3, refit=False)


@pytest.fixture(scope="module")
def found(model):
    return validate_models(model, LATER, resamples=0)


def scored(model, loans):
    return model.score_frame(loans).hstack(loans).with_columns(pl.col("rules").fill_null(""))


def mean(frame, what):
    return frame.select((what * pl.col("w")).sum() / pl.col("w").sum()).item()


def revised(model, settings):
    return from_bytes(
        to_bytes(revise(model, with_settings(model.recipe, settings), settings)), "It"
    )


def test_acceptance_fairness_grades_and_reasons_are_of_the_whole_decision(model, found):
    rows, result = scored(model, LATER), found.results.leaderboard[0]
    assert mean(rows, APPROVED) < mean(rows, pl.col("score_decision") == "approve") - 0.1
    assert result.figures.acceptance_rate == pytest.approx(mean(rows, APPROVED))
    bad_rate = mean(rows.filter(APPROVED), pl.col("bad"))
    assert result.figures.bad_rate_among_accepted == pytest.approx(bad_rate)
    for fairness in (result.evidence.fairness, obligor.fairness(model, LATER)):
        women = next(each for each in fairness.columns[0].groups if each.label == "f")
        assert women.approval_rate == pytest.approx(mean(rows.filter(sex="f"), APPROVED))
        assert [text for text in fairness.warnings if 'The rule "old"' in text]
    grades = {each.label: each.rows for each in result.evidence.grades}
    assert grades == dict(rows["grade"].value_counts().rows())
    assert {"K01", "rich", "unknown_value"} <= {each.code for each in result.evidence.reasons}


def test_each_rule_is_counted_alone_and_with_the_others(model, found):
    rows, figures = scored(model, LATER), found.results.leaderboard[0].evidence.decisions
    rich, is_odd = rows.filter(pl.col("rules").str.contains("rich")), pl.col("utilisation") < 0
    by_score = pl.col("score_decision") == "approve"
    alone, own = rich.filter(by_score, ~is_odd, rules="rich"), figures.rules["rich"]
    assert (own.every.rows, own.alone.rows) == (len(rich), len(alone))
    assert own.alone.bad_rate == pytest.approx(mean(alone, pl.col("bad")))
    assert own.undecided == LATER["income"].null_count()
    assert own.with_score == len(rich.filter(~by_score))
    assert own.with_rules == {"old": len(rich.filter(pl.col("age") >= 70))}
    assert figures.guard.every.rows == len(rows.filter(by_score, is_odd)) > 0
    assert figures.guard.alone.rows == len(rows.filter(by_score, is_odd, rules=""))


def test_money_is_summed_over_the_approved_and_by_cut_off(model, found):
    rows, figures = scored(model, LATER), found.results.leaderboard[0].evidence.decisions
    amount = pl.col("income") * pl.col("w")
    sums = {
        "exposure": amount,
        "expected_loss": pl.col("expected_loss") * pl.col("w"),
        "loss": 0.6 * amount * pl.col("bad"),
        "profit": amount * pl.when(bad=1).then(-0.6).otherwise(0.15),
    }
    parts = [(figures.by_decision["approve"], APPROVED)]
    parts += [(figures.approved_by_grade["B"], APPROVED & (pl.col("grade") == "B"))]
    parts += [(each.approved, pl.col("score") >= each.cutoff) for each in figures.by_cutoff]
    for part, which in parts:
        expected = rows.filter(which).select(**sums).sum().row(0, named=True)
        assert part.money.model_dump(include=set(sums)) == pytest.approx(expected)
    report = Page(undrawn(found))
    assert report.row("A")[0] == "9,000"
    chosen = [row for row in report.rows if row[0] == str(model.policy.cutoff)]
    assert [row for row in chosen if len(row) > 7 and "model's cut-off" in row[7]]


def test_swap_sets_are_given_by_rank_and_by_decision(model):
    lenient = revised(model, {"rules.old": None, "rules.rich": None})
    both = {"strict": model, "lenient": lenient}
    (pair,) = validate_models(both, LATER, resamples=0, detail=False).results.comparisons
    assert pair.swap_sets.second_only.goods == pytest.approx(0)
    gained = scored(lenient, LATER).filter(APPROVED, scored(model, LATER)["decision"] != "approve")
    goods = gained.filter(bad=0)["w"].sum() * len(LATER) / LATER["w"].sum()
    swapped = pair.decision_swap_sets
    total = sum(part.goods + part.bads for part in dict(swapped).values())
    assert swapped.second_only.goods * len(LATER) / total == pytest.approx(goods)


@pytest.mark.slow
def test_every_fold_decides_by_the_rules():
    found = validate(LOANS, target="bad", recipe=RECIPE, folds=2, resamples=0)
    figures = found.results.leaderboard[0].evidence.decisions
    assert figures.rules["old"].every.rows == (LOANS["age"] >= 70).sum()


def test_monitorings_reference_leaves_out_the_loans_that_a_rule_stops(model):
    outcomes = model.provenance.reference.outcomes
    fitted = LOANS.head(len(LOANS) - model.metrics.holdout.rows)
    passing = fitted.filter(pl.col("age") < 70, pl.col("income") <= 6000)
    assert sum(row[1] for row in outcomes.unopposed) == len(passing)


@pytest.mark.parametrize("step", [-15, 25])
def test_a_revised_cut_off_and_grades_are_measured_on_the_hold_out(model, step):
    cutoff = model.policy.cutoff + step
    later = revised(model, {"cutoff.score": cutoff, "grades.scores": [cutoff + 20, cutoff]})
    rows = scored(later, LOANS.tail(model.metrics.holdout.rows).with_columns(w=1.0))
    figures = later.metrics.holdout
    assert figures.acceptance_rate == pytest.approx(mean(rows, APPROVED))
    assert figures.bad_rate_among_accepted == pytest.approx(rows.filter(APPROVED)["bad"].mean())
    report = Page(undrawn(later))
    opening = (
        f"{cutoff} points, and with its 2 rules, scorecard approves {mean(rows, APPROVED):.1%}"
    )
    assert opening in report.text
    middle = rows.filter(grade="B")
    assert report.row("B")[:3] == [str(cutoff), "5,000", str(len(middle))]
    assert report.row("B")[5:7] == [f"{middle['pd'].mean():.1%}", f"{middle['bad'].mean():.1%}"]


def test_revised_rules_are_measured_on_the_training_loans_or_said_not_to_be(model):
    later, frame = revised(model, {"rules.old.when": "age >= 50"}), LOANS.with_columns(w=1.0)
    assert "by the score alone" in later.metrics.holdout.acceptance_basis
    assert "have not been measured" in Page(undrawn(later)).text

    loans = recipe_and_loans(table_of(frame), later.recipe, {}, target=None, bad=None)[1]
    later = from_bytes(to_bytes(remeasured(later, loans)), "It")
    rate = mean(scored(later, frame), APPROVED)
    assert later.metrics.holdout.acceptance_rate == pytest.approx(rate)
    report = Page(undrawn(later))
    assert f"approves {rate:.1%}" in report.text
    assert ["old", str((LOANS["age"] >= 50).sum())] in [row[:2] for row in report.rows]


def test_a_report_opens_with_the_cut_off_of_the_model_that_ships():
    model = train(LOANS, recipe=PLAIN, holdout=0.6)
    measured = model.provenance.evidence["findings"]["leaderboard"][0]["evidence"]["cutoffs"][0]
    opening = next(part for part in Page(undrawn(model)).parts if "approves" in part)
    assert f"{model.policy.cutoff} points" in opening
    assert str(measured) not in opening
