"""Learning from a history in which an old score refused three applicants in ten."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy.special import expit, logit

from obligor.errors import DataError, RecipeError
from obligor.recipe.filters import apply_filters
from obligor.recipe.loans import Screening
from obligor.training.inputs import recipe_and_loans, table_of
from obligor.training.preparation import population_weight
from obligor.training.reject_rows import with_inferred
from obligor.training.rejects import infer_outcomes
from obligor.validation.report.page import model_page
from tests.synthetic import applicants, make_loans, train

RISK = 2.2 * pl.col("utilisation") + 0.8 * pl.col("arrears") - 0.03 * pl.col("age")
REFUSED = RISK.quantile(0.7) < RISK
EVERYONE = make_loans(2500, seed=3).with_columns(old_score=(600 - 30 * RISK).round(1))
HISTORY = EVERYONE.with_columns(
    bad=pl.when(~REFUSED).then("bad"),
    status=pl.when(REFUSED).then(pl.lit("Declined")).otherwise(pl.lit("Booked")),
)
MARKED = {"when": "status == 'declined'", "score": "old_score"}
LATER_REFUSED = make_loans(6000, seed=4).filter(REFUSED)


def read(frame=HISTORY, rejects=MARKED, **others):
    recipe = {"rejects": rejects, **others} if rejects is not None else others
    return recipe_and_loans(table_of(frame), recipe, {}, target="bad", bad=None)[:2]


def inferred(frame=HISTORY, rejects=MARKED, **others):
    recipe, loans = read(frame, rejects, **others)
    return infer_outcomes(loans.in_canonical_order(recipe), recipe, 0)


def pd_over_truth(model):
    return model.score_frame(LATER_REFUSED)["pd"].mean() / LATER_REFUSED["bad"].mean()


@pytest.fixture(scope="module")
def card():
    return train(HISTORY, recipe={"rejects": MARKED}, holdout=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["knn", "cart"])
def test_the_refused_get_their_true_risk_back(family):
    alone = train(HISTORY, family, recipe={"rejects": MARKED | {"method": "none"}})
    model = train(HISTORY, family, recipe={"rejects": MARKED})
    assert pd_over_truth(alone) < 0.75 < pd_over_truth(model) < 1.3
    evidence = (each.score(applicants(LATER_REFUSED)[0]).explanation for each in (alone, model))
    assert ["inferred_outcomes" in each for each in evidence] == [False, family == "knn"]


@pytest.mark.slow
def test_no_inferred_outcome_is_measured_on_and_the_cutoff_is_for_all_applicants(card):
    booked = HISTORY.drop_nulls("bad")
    assert 0.8 < pd_over_truth(card) < 1.25
    assert (card.lineage.rows, card.lineage.bads) == (booked.height, booked["bad"].sum())
    assert card.metrics.holdout.rows == pytest.approx(0.2 * booked.height, abs=1)
    assert card.metrics.development.bad_rate == pytest.approx(booked["bad"].mean())
    assert sum(row[1] for row in card.provenance.reference.outcomes.table) == booked.height
    assert (card.score_frame(EVERYONE)["decision"] == "approve").mean() == pytest.approx(
        0.7, abs=0.02
    )
    assert not {"status", "old_score"} & {*card.encoder.names}


@pytest.mark.slow
def test_the_report_shows_who_is_swapped_in(card):
    approved = card.score_frame(HISTORY)["score_decision"] == "approve"
    swapped_in = (approved & HISTORY["bad"].is_null()).mean()
    group = card.provenance.rejects.group(card.policy, refused=True, approved=True)
    assert group.share == pytest.approx(swapped_in)
    assert group.bad_rates[0] < group.bad_rate < group.bad_rates[2]
    assert f"{swapped_in:.1%}" in model_page(card).partition("Swapped in")[2][:200]


@pytest.mark.slow
def test_held_out_loans_are_not_called_unstable_for_lacking_the_rejects(card):
    finding = model_page(card).partition("Is it stable?")[2].partition("</tr>")[0]
    assert "Not tested" in finding
    assert "(PSI) is 0.0" in finding


def test_with_few_bads_the_pds_are_those_of_statsmodels_line_bent():
    few = HISTORY.head(200)
    booked, found = few.drop_nulls("bad"), inferred(few)
    line = sm.Logit(booked["bad"].to_numpy(), sm.add_constant(booked["old_score"].to_numpy()))
    intercept, slope = line.fit(disp=False).params
    edge = intercept + slope * booked["old_score"].min()
    beyond = intercept + slope * found.rejects.inputs["old_score"].to_numpy() - edge
    assert found.pd == pytest.approx(expit(edge + 4 * np.log1p(beyond / 4)), abs=0.002)


def test_the_old_score_may_run_either_way_or_be_a_pd_and_rows_may_come_in_any_order():
    expected = np.sort(inferred().pd)
    for other in (-pl.col("old_score"), 1 / (1 + ((pl.col("old_score") - 550) / 30).exp())):
        assert np.sort(inferred(HISTORY.with_columns(old_score=other)).pd) == pytest.approx(
            expected
        )
    assert inferred(HISTORY.reverse()).pd == pytest.approx(inferred().pd)


def test_without_an_old_score_a_model_of_the_refusals_stands_in():
    found = inferred(HISTORY.drop("old_score", "status"), {})
    assert found.pd.mean() == pytest.approx(inferred().pd.mean(), rel=0.2)
    assert "who was refused" in found.bases[0]


def test_parcel_multiplies_the_odds_and_needs_its_multiplier():
    once, thrice = (
        inferred(rejects=MARKED | {"method": "parcel", "multiplier": m}) for m in (1, 3)
    )
    assert logit(thrice.pd) - logit(once.pd) == pytest.approx(np.log(3))
    with pytest.raises(RecipeError, match="multiplier"):
        read(rejects={"method": "parcel"})


def test_rejects_are_to_finished_loans_as_refusals_were_to_approvals():
    unfinished = HISTORY.with_columns(pl.when(pl.int_range(pl.len()) % 2 == 0).then("bad"))
    recipe, loans = read(unfinished)
    for part in (loans, loans.take(np.arange(400))):
        found = infer_outcomes(part, recipe, 0)
        for split in (True, False):
            rows = with_inferred(part, found, recipe, 0, split=split)
            added = rows.take(rows.is_inferred)
            assert added.weight.sum() / rows.weight.sum() == pytest.approx(0.3, abs=0.001)
            assert added.weight @ added.bad == pytest.approx(found.rejects.weight @ found.pd, abs=1)


def test_a_filter_leaves_the_rejects_that_pass_it_their_weight():
    recipe, loans = read(filters={"young": "age < 40"})
    expected = HISTORY.filter(pl.col("age") < 40)["bad"].null_count()
    for each in (loans, apply_filters(loans, recipe)[0]):
        assert infer_outcomes(each, recipe, 0).rejects.weight.sum() == pytest.approx(expected)


@pytest.mark.parametrize("split", [True, False])
def test_population_bad_rate_is_the_loans_and_the_rejects_come_on_top(split):
    half_the_goods = HISTORY.filter(pl.col("bad").ne_missing(0) | (pl.int_range(pl.len()) % 2 == 0))
    rate = HISTORY["bad"].mean()
    recipe, loans = read(half_the_goods, population_bad_rate=rate)
    found = infer_outcomes(loans, recipe, 0)
    assert found.pd.mean() == pytest.approx(inferred().pd.mean(), abs=0.03)
    rows = with_inferred(loans, found, recipe, 0, split=split)
    weight, added = population_weight(rows, recipe), rows.is_inferred
    assert np.average(rows.bad[~added], weights=weight[~added]) == pytest.approx(rate)
    assert weight[added].sum() == pytest.approx(len(found.pd))
    assert weight[added] @ rows.bad[added] == pytest.approx(found.pd.sum(), abs=1)


def test_declined_rows_that_an_export_calls_good_are_still_rejects():
    assert inferred(HISTORY.fill_null(0).with_columns(HISTORY["income"])).pd == pytest.approx(
        inferred().pd
    )
    with pytest.raises(DataError, match="both good and bad"):
        read(HISTORY.with_columns(EVERYONE["bad"]), bad="1", good="0")


@pytest.mark.parametrize(
    ("frame", "offered"),
    [
        (HISTORY, 'status == "Declined"'),
        (HISTORY.with_columns(pl.col("bad").fill_null(0)), 'status == "Declined"'),
        (HISTORY.with_columns(pl.col("status").replace("Declined", "abgelehnt")), "abgelehnt"),
        (HISTORY.drop("status"), r"not known\(bad\)"),
    ],
)
def test_training_asks_about_rows_that_may_be_rejects(frame, offered):
    with pytest.raises(DataError, match=f"rejects.when=.*{offered}"):
        read(frame, None)


def test_it_does_not_ask_about_unfinished_loans():
    at_random = EVERYONE.with_columns(pl.when(pl.int_range(pl.len()) % 3 > 0).then("bad"))
    assert read(at_random, None)[1].rejects is None
    assert read(HISTORY.drop("status"), None, undecided=[""])[1].rejects is None


def test_an_input_that_gives_the_decision_away_is_asked_about():
    with pytest.raises(DataError, match="ignore=lent"):
        read(HISTORY.with_columns(lent=pl.when(~REFUSED).then("income")))
    with pytest.raises(DataError, match=r"rejects\.score=old_score"):
        read(rejects={"when": MARKED["when"]})


def test_an_old_score_that_does_not_rank_the_loans_cannot_be_extended():
    backwards = (
        pl.when(REFUSED).then(pl.col("old_score") - 100).otherwise(1200 - pl.col("old_score"))
    )
    with pytest.raises(DataError, match="parcel"):
        inferred(HISTORY.with_columns(old_score=backwards))


@pytest.mark.parametrize("too_low_by", [0, 1])
def test_a_serving_models_pds_stand_unless_its_approvals_show_a_change(card, too_low_by):
    recipe, loans = read()

    def served(rows, refused_per_loan):
        log_odds = card_log_odds(rows.inputs) - too_low_by
        screening = Screening.from_file(len(rows), refused_per_loan)
        screening = replace(screening, decided_by=np.ones(len(rows), int), log_odds=log_odds)
        return replace(rows, screening=screening)

    def card_log_odds(inputs):
        return logit(card.score_frame(inputs)["pd"].to_numpy())

    found = infer_outcomes(replace(served(loans, 0.4), rejects=served(loans.rejects, 0)), recipe, 0)
    expected = card_log_odds(found.rejects.inputs)
    assert logit(found.pd) == pytest.approx(expected, abs=0.3 if too_low_by else 1e-9)
