import numpy as np
import polars as pl
import pytest

from obligor.model.revision import fitted_recipe, revise
from obligor.recipe.sections import CutoffRule, Scale
from obligor.strategy.policy import InheritedPolicy, pd_and_score, set_policy
from obligor.training.recipe_settings import with_settings
from tests.synthetic import applicants, make_loans, train

LOANS = make_loans(2000)
PEOPLE = applicants(LOANS)
LINE = Scale().offset, Scale().factor


@pytest.fixture(scope="module")
def card():
    return train(LOANS)


def changed(model, **settings):
    return revise(
        model, with_settings(model.recipe, {k.replace("__", "."): v for k, v in settings.items()})
    )


def points_table(model):
    return pl.DataFrame(
        [
            {p["characteristic"]: p["points"] for p in model.score(a).explanation["points"]}
            for a in PEOPLE
        ]
    )


def test_the_default_scale_is_600_at_fifty_to_one_and_twenty_to_double():
    assert [pd_and_score(-np.log(odds), *LINE)[1] for odds in (25, 50, 100)] == [580, 600, 620]
    assert 0 < pd_and_score(-1e9, *LINE)[0] < pd_and_score(1e9, *LINE)[0] < 1


@pytest.mark.parametrize("rate", [0.3, 0.7, 0.9])
def test_an_acceptance_rate_becomes_the_nearest_score(card, rate):
    model = changed(card, cutoff__acceptance_rate=rate)
    assert (model.score_frame(LOANS)["decision"] == "approve").mean() == pytest.approx(
        rate, abs=0.01
    )


def test_a_cost_ratio_approves_where_the_expected_cost_is_lower(card):
    scored = changed(card, cutoff__cost_ratio=5).score_frame(LOANS)
    assert (scored["decision"] == "approve").equals(
        5 * scored["pd"] <= 1 - scored["pd"], check_names=False
    )


def test_grades_are_equally_large_unless_scores_are_given(card):
    shares = card.score_frame(LOANS)["grade"].value_counts(normalize=True).sort("grade")
    assert shares["grade"].to_list() == list("ABCDEFG")
    assert shares["proportion"].to_list() == pytest.approx([1 / 7] * 7, abs=0.015)
    policy = changed(card, grades={"names": ["hi", "mid", "lo"], "scores": [600, 550]}).policy
    assert [policy.grade(score, 0.5) for score in (600, 599, 550, 549)] == [
        "hi",
        "mid",
        "mid",
        "lo",
    ]


def test_a_later_model_inherits_cutoff_and_grades_unless_its_recipe_sets_them_anew(card):
    champion = changed(card, cutoff__acceptance_rate=0.6, cutoff__refer_band=5)
    later = train(LOANS.filter(pl.col("arrears") == 0))

    def policy(**update):
        recipe = later.recipe.model_copy(update=update)
        return set_policy(recipe, later.profile, InheritedPolicy(champion.recipe, champion.policy))

    for cutoff in (None, champion.recipe.cutoff):
        inherited = policy(cutoff=cutoff)
        assert (inherited.cutoff, inherited.refer_band) == (champion.policy.cutoff, 5)
        assert inherited.grade_scores == champion.policy.grade_scores != later.policy.grade_scores
    assert (
        policy(cutoff=CutoffRule(acceptance_rate=0.7)).cutoff
        == later.policy.cutoff
        != card.policy.cutoff
    )
    assert policy(scale=Scale(score=700)).cutoff == champion.policy.cutoff + 100


@pytest.mark.parametrize("baseline", ["cutoff", "all"])
def test_reasons_are_the_shortfalls_against_the_baselines_mean_points(card, baseline):
    model = changed(card, reasons__baseline=baseline, cutoff__acceptance_rate=0.8)
    points, scores = points_table(model), model.score_frame(LOANS)["score"]
    assert model.policy.baseline_band == (model.policy.cutoff, model.policy.cutoff + 10)
    compared = (
        points
        if baseline == "all"
        else points.filter(scores.is_between(*model.policy.baseline_band))
    )
    mean = compared.mean().row(0, named=True)
    for applicant, own in zip(PEOPLE[:50], points.iter_rows(named=True), strict=False):
        costs = sorted(((round(mean[name] - own[name], 2), name) for name in own), reverse=True)
        expected = [(cost, name) for cost, name in costs if cost >= 1][:4]
        assert [(r.points, r.code) for r in model.score(applicant).reasons] == expected


def test_characteristics_that_share_a_code_are_summed_negatives_included(card):
    model = changed(
        card,
        columns__age__reason_code="R1",
        columns__income__reason_code="R1",
        columns__income__reason_text="Income",
    )
    points, scores = points_table(card), card.score_frame(LOANS)["score"]
    mean = points.filter(scores.is_between(*card.policy.baseline_band)).mean()
    applicant = PEOPLE[0] | {"age": 50, "income": 500}
    own = {p["characteristic"]: p["points"] for p in card.score(applicant).explanation["points"]}
    assert mean["age"][0] < own["age"]
    (reason,) = (r for r in model.score(applicant).reasons if r.code == "R1")
    assert (reason.characteristic, reason.text) == ("income", "Income")
    assert reason.points == pytest.approx(
        sum(mean[n][0] - own[n] for n in ("age", "income")), abs=0.006
    )


def test_a_refusal_above_the_average_everywhere_is_explained_against_the_cutoff():
    model = train(
        LOANS.drop("noise"),
        recipe={"reasons": {"baseline": "all"}, "cutoff": {"acceptance_rate": 0.01}},
    )
    answer = model.score(
        {"age": 55, "income": 4000, "utilisation": 0.25, "arrears": 0, "housing": "own"}
    )
    assert answer.decision == "decline"
    assert answer.reasons
    assert [w.code for w in answer.warnings] == ["reasons_against_cutoff"]


def test_a_cutoff_that_nobody_reaches_still_gives_a_reason_and_asks_for_review():
    model = train(LOANS.select("arrears", "bad"), recipe={"cutoff": {"score": 900}})
    answer = model.score({"arrears": 0})
    assert [(r.code, r.points) for r in answer.reasons] == [("arrears", 900 - answer.score)]
    assert [w.code for w in answer.warnings] == ["no_single_reason"]


def test_revising_keeps_the_fit_and_makes_another_model(card):
    revised = changed(card, cutoff__score=500)
    assert revised.score_frame(LOANS)["pd"].equals(card.score_frame(LOANS)["pd"])
    assert revised.model_id != revised.lineage.revised_from == card.model_id


def test_the_fitted_recipe_trains_to_the_same_bins(card):
    again = train(LOANS, recipe=fitted_recipe(card)[0])
    assert [each.bins for each in again.encoder.characteristics] == [
        each.bins for each in card.encoder.characteristics
    ]


@pytest.mark.slow
@pytest.mark.parametrize("family", ["scorecard", "linear", "knn"])
def test_reasons_looked_up_by_bin_are_those_ranked_from_the_points(family):
    model = train(LOANS, family)
    assert model.predictor.by_bin
    rows = model.encoder.encode_frame(LOANS)
    points = model.reason_finder.points(model.predictor, rows).tolist()
    look_up = model.reason_finder.reasons(model.predictor, rows)
    assert look_up == list(map(model.reason_finder.ranked, points, rows.slots.tolist()))
    assert {len(each) for each in look_up} >= {1, 2, 3}
