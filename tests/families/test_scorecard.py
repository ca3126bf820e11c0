import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from obligor.demo import DATA
from tests.synthetic import applicants, make_loans, train

GERMAN = pl.read_csv(DATA).rename({"creditability": "bad"})
LOANS = make_loans()


def woe_of(model, frame):
    """Read from the published explanation, so that it shares no lookup with the fit."""
    lines = (model.score(each).explanation["points"] for each in applicants(frame))
    return np.array([[line["woe"] for line in each] for each in lines])


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [False, True])
def test_coefficients_errors_and_p_values_equal_statsmodels(weighted):
    weight = np.random.default_rng(0).integers(1, 4, GERMAN.height) if weighted else np.ones(1000)
    model = train(GERMAN.with_columns(w=weight), recipe={"weight": "w"})
    bad = (GERMAN["bad"] == "bad").to_numpy()
    design = sm.add_constant(woe_of(model, GERMAN))
    oracle = sm.GLM(bad, design, sm.families.Binomial(), freq_weights=weight).fit(tol=1e-12)
    terms = model.predictor.details.terms
    assert len(terms) > 10
    assert [t.coefficient for t in terms] == pytest.approx(oracle.params, rel=1e-7)
    assert [t.standard_error for t in terms] == pytest.approx(oracle.bse, rel=1e-6)
    assert [t.p_value for t in terms] == pytest.approx(oracle.pvalues, rel=1e-4)
    assert model.predictor.details.log_likelihood == pytest.approx(oracle.llf)


@pytest.mark.parametrize("scale", [{}, {"score": 500, "odds": 20, "pdo": 35}])
def test_points_add_up_to_the_score_and_the_pd_follows_from_it(scale):
    model = train(LOANS, recipe={"scale": scale})
    at, odds, pdo = scale.get("score", 600), scale.get("odds", 50), scale.get("pdo", 20)
    for applicant in applicants(LOANS.head(200)):
        answer = model.score(applicant)
        points = [line["points"] for line in answer.explanation["points"]]
        assert answer.explanation["base_points"] + sum(points) == answer.score
        assert (1 - answer.pd) / answer.pd == pytest.approx(odds * 2 ** ((answer.score - at) / pdo))


def test_points_are_the_shrunk_terms_rounded():
    model = train(GERMAN)
    factor = model.lineage.optimism_factor * 20 / np.log(2)
    coefficient = {t.characteristic: t.coefficient for t in model.predictor.details.terms}
    for line in model.score(applicants(GERMAN)[0]).explanation["points"]:
        assert line["points"] == round(-factor * coefficient[line["characteristic"]] * line["woe"])


def test_a_characteristic_whose_sign_turns_is_dropped_and_named():
    rng = np.random.default_rng(0)
    cause, own = rng.normal(size=(2, 6000))
    echo = 0.8 * cause + 0.6 * own
    bad = rng.random(6000) < 1 / (1 + np.exp(1 - 2 * cause + 0.7 * echo))
    model = train(pl.DataFrame({"cause": cause, "echo": echo, "bad": bad}))
    assert model.encoder.names == ("cause",)
    assert [(d.name, "wrong sign" in d.why) for d in model.content.dropped] == [("echo", True)]


def test_max_p_value_drops_all_insignificant_characteristics_but_the_kept():
    recipe = {"columns": {"noise": {"keep": True}}}
    model = train(LOANS.head(900), options={"max_p_value": 1e-5}, recipe=recipe)
    doubtful = {t.characteristic for t in model.predictor.details.terms[1:] if t.p_value > 1e-5}
    assert doubtful == {"noise"}
    assert any("p-value" in dropped.why for dropped in model.content.dropped)


def test_separable_loans_give_finite_scores_and_say_so():
    separable = LOANS.select("arrears", bad=pl.col("arrears") > 0)
    model = train(separable, recipe={"columns": {"arrears": {"keep": True}}})
    assert 0 < model.score({"arrears": 0}).pd < 0.01 < 0.99 < model.score({"arrears": 1}).pd < 1
    assert any("did not converge" in note for note in model.provenance.notes)


def test_the_seed_changes_no_scorecard():
    assert len({train(LOANS.head(500), seed=seed).model_id for seed in range(3)}) == 1


def test_a_small_samples_log_odds_hold_on_new_loans():
    new, slopes = make_loans(10_000, 99), []
    for seed in range(20):
        model = train(make_loans(500, seed))
        log_odds = model.log_odds(model.encoder.encode_frame(new))
        slopes.append(sm.Logit(new["bad"].to_numpy(), sm.add_constant(log_odds)).fit().params[1])
        assert model.lineage.optimism_factor < 0.9
    assert np.mean(slopes) == pytest.approx(1, abs=0.1)


def test_neighbours_that_the_regression_leaves_within_a_point_are_joined():
    rng = np.random.default_rng(0)
    cause = rng.integers(-3, 4, 30_000)
    echo = cause + rng.normal(size=len(cause))
    bad = rng.random(len(cause)) < 1 / (1 + np.exp(1 - 0.4 * cause - 0.025 * echo))
    loans = pl.DataFrame({"cause": cause, "echo": echo, "bad": bad})
    model, unjoined = (
        train(loans, recipe={"binning": keys, "fallback": "worst"})
        for keys in ({}, {"min_woe_gap": 0})
    )

    def steps(card):
        return np.diff(card.predictor.details.points.per_bin["echo"][:-1])

    assert steps(model).max() < 0 == steps(unjoined).max()
    slots, bins = model.encoder.encode_frame(loans).slots, model.encoder.bins
    assert [b.rows for b in bins] == np.bincount(slots.ravel(), minlength=len(bins)).tolist()
    assert bins[-1].woe == bins[-2].woe
    again = sm.Logit(bad, sm.add_constant(model.encoder.woe[slots])).fit()
    assert [t.coefficient for t in model.predictor.details.terms] == pytest.approx(again.params)


def test_loans_too_few_for_a_scorecards_bins_get_smaller_ones_and_a_note():
    model = train(pl.DataFrame({"x": [1] * 24 + [2] * 20, "bad": [0, 0, 0, 1] * 6 + [1, 0] * 10}))
    assert len(model.encoder.characteristics[0].edges) == 1
    assert any("smaller bins are used" in note for note in model.provenance.notes)
