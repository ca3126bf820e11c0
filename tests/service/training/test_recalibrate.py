import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy.special import expit, logit

import obligor
from benchmarks.refresh import score
from obligor.training.recalibration import Correction, corrected, fit_correction
from tests.synthetic import applicants, make_loans, train, two_folds

RNG = np.random.default_rng(0)
WORSE = make_loans(600, seed=7).with_columns(
    pl.col("bad") | pl.Series(RNG.random(600) < 0.2).cast(int)
)


def test_the_correction_is_a_logistic_regression_whose_slope_needs_evidence():
    log_odds, luck, ones = RNG.normal(-2, 1, 5000), RNG.random(5000), np.ones(5000)
    bad = luck < expit(0.6 * log_odds - 0.3)
    found = fit_correction(log_odds, bad, ones)
    oracle = sm.Logit(bad, sm.add_constant(log_odds)).fit(disp=0).params
    assert (found.shift, found.slope) == pytest.approx(oracle)

    few = fit_correction(log_odds[:300], bad[:300], ones[:300])
    assert (few.slope, expit(few(log_odds[:300])).sum()) == pytest.approx((1, bad[:300].sum()))
    flat = fit_correction(log_odds, luck < 0.2, ones)
    assert (flat.slope, flat.hardly_ranks) == (1, True)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["scorecard", "gam", "bact", "cart"])
def test_a_correction_keeps_the_ranking_and_the_cutoffs_pd(family, tmp_path):
    with two_folds():
        old = train(make_loans(500), family)
    corrected(old, Correction(0.7, 0.4)).save(tmp_path / "new.obligor")
    new = obligor.load(tmp_path / "new.obligor")
    before, after = (logit(each.score_frame(WORSE)["pd"].to_numpy()) for each in (old, new))
    assert np.ptp(after - 0.7 * before) < 1e-9
    assert after[0] - 0.7 * before[0] == pytest.approx(0.4, abs=0.02)
    at_cutoff = [
        (m.recipe.scale.offset - m.policy.cutoff) / m.recipe.scale.factor for m in (old, new)
    ]
    assert at_cutoff[1] == pytest.approx(at_cutoff[0])
    approved = (new.score_frame(make_loans(500))["score_decision"] == "approve").mean()
    assert new.profile.share_from(new.policy.cutoff) == pytest.approx(approved, abs=0.02)

    answer = new.score(applicants(WORSE)[0])
    if "base_points" in (told := answer.explanation):
        total = told["base_points"] + sum(
            each["points"] for each in told.get("points") or told["terms"]
        )
        assert total == pytest.approx(answer.score, abs=0.6)


@pytest.mark.slow
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_new_version_fits_the_outcomes_that_the_model_has_not_seen(site, api):
    assert "0 good and 0 bad" in api.problem(409, "POST", "/admin/recalibrate", {})["detail"]
    items = [{"applicant": each} for each in applicants(WORSE)]
    api.append(
        [e | {"bad": bad, "date": "2024-01-01"} for e, bad in zip(items, WORSE["bad"], strict=True)]
    )
    assert "Too few" in site.refused("models recalibrate scorecard --since 2025-01-01")

    for family in ("scorecard", "knn"):
        done = api.ok("POST", "/admin/recalibrate", {"model": family})
        assert (done["model"], done["recalibration"]["loans"]) == (f"{family}:2", 600)
        pds = [each["pd"] for each in score(api, items, model=family, record=False)]
        assert np.mean(pds) == pytest.approx(WORSE["bad"].mean(), abs=0.01)
    assert api.score()["model"] == "scorecard:1"
    assert "no version was added" in site.run("models recalibrate scorecard:2").err
    site.run("models show scorecard:2 --report report.html")
    page = (site.folder / "report.html").read_text()
    assert "Recalibrated on 600 loans" in page
    assert "Not tested" in page.partition("Are its PDs right on average?")[2].partition("</tr>")[0]


def test_a_master_scales_scores_follow_its_pds_to_a_new_slope():
    grades = {"names": ["A", "B", "C"], "pds": [0.05, 0.2]}
    with two_folds():
        old = train(make_loans(500), recipe={"grades": grades})
    for slope in (0.3, 0.43, 0.7, 1.6):
        new = corrected(old, Correction(slope, 0.4))
        scale, lowest = new.recipe.scale, np.array(new.policy.grade_scores)
        at, under = (expit((scale.offset - each) / scale.factor) for each in (lowest, lowest - 1))
        assert ((at <= grades["pds"]) & (under > grades["pds"])).all()
