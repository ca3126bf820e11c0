import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from sklearn.svm import SVC

from obligor.families import svm
from tests.synthetic import applicants, make_loans, train

LOANS = make_loans(1500)
NEW = make_loans(200, seed=5)
BAD = LOANS["bad"].to_numpy()


def risk(model, frame):
    return model.predictor.risk(model.encoder.encode_frame(frame))


def test_linear_equals_statsmodels_least_squares_on_woe():
    weight = np.random.default_rng(0).integers(1, 4, 1500)
    model = train(LOANS.with_columns(w=weight), "linear", recipe={"weight": "w"})
    woe = model.encoder.woe[model.encoder.encode_frame(LOANS).slots]
    assert risk(model, LOANS) == pytest.approx(
        sm.WLS(BAD, sm.add_constant(woe), weight).fit().fittedvalues
    )


def winsorised(values, low, high):
    return values.clip(*np.quantile(values[~np.isnan(values)], [low, high], method="inverted_cdf"))


@pytest.mark.parametrize("impute", ["median", "regression"])
def test_logistic_equals_statsmodels_on_winsorised_logged_and_imputed_values(impute):
    rules = {
        "income": {"log": True, "impute": impute},
        "utilisation": {"winsorise": {"upper": 0.8}},
    }
    loans = LOANS.select("age", "income", "utilisation", "bad")
    model = train(
        loans, "logistic", options={"winsorise": 0.05, "penalty": 0}, recipe={"columns": rules}
    )

    age = winsorised(LOANS["age"].cast(float).to_numpy(), 0.05, 0.95)
    others = sm.add_constant(
        np.column_stack((age, winsorised(LOANS["utilisation"].to_numpy(), 0, 0.8)))
    )
    income = np.log1p(winsorised(LOANS["income"].to_numpy(), 0.05, 0.95))
    gap = np.isnan(income)
    fill = np.quantile(income[~gap], 0.5, method="inverted_cdf")
    if impute == "regression":
        fill = sm.OLS(income[~gap], others[~gap]).fit().predict(others)
    design = np.column_stack((others, np.where(gap, fill, income), gap))
    assert risk(model, LOANS) == pytest.approx(
        sm.Logit(BAD, design).fit(disp=0).fittedvalues, abs=1e-7
    )


@pytest.mark.parametrize("family", ["logistic", "gam"])
def test_a_gap_that_training_never_saw_is_filled_by_the_regression(family):
    rng = np.random.default_rng(0)
    income, noise = rng.normal(size=(2, 4000))
    loans = pl.DataFrame(
        {
            "income": income,
            "spend": income + 0.6 * noise,
            "bad": rng.random(4000) < 1 / (1 + np.exp(1 + income)),
        }
    )
    model = train(
        loans,
        family,
        recipe={"columns": {"income": {"impute": "regression"}, "spend": {"keep": True}}},
    )
    line = np.polyfit(loans["spend"], income, 1)
    for spend in (-1.5, 1.5):
        imputed, stated = (
            model.score({"income": i, "spend": spend}) for i in (None, np.polyval(line, spend))
        )
        assert imputed.pd == pytest.approx(stated.pd, rel=0.1)
        assert "filled by regression" in imputed.warnings[0].text


def test_winsorising_keeps_a_rare_value_apart_from_the_usual_one():
    rng = np.random.default_rng(0)
    arrears = rng.random(3000) < 0.03
    loans = pl.DataFrame(
        {
            "arrears": arrears * rng.integers(1, 5, 3000),
            "bad": rng.random(3000) < 0.1 + 0.6 * arrears,
        }
    )
    model = train(loans, "logistic", options={"winsorise": 0.1, "penalty": 0})
    assert model.score({"arrears": 0}).pd < 0.15 < 0.5 < model.score({"arrears": 1}).pd


@pytest.mark.parametrize("family", ["linear", "logistic"])
def test_additive_reasons_are_each_terms_distance_from_the_baselines_mean(family):
    model = train(LOANS, family, recipe={"reasons": {"baseline": "all"}})
    terms = pl.DataFrame(
        [
            {t["characteristic"]: t["value"] for t in model.score(a).explanation["terms"]}
            for a in applicants(LOANS)
        ]
    )
    factor = model.content.calibration.slope * 20 / np.log(2)
    for row, applicant in enumerate(applicants(LOANS.head(20))):
        for reason in model.score(applicant).reasons:
            column = terms[reason.characteristic]
            assert reason.points == pytest.approx((column[row] - column.mean()) * factor, abs=0.01)


def test_an_exported_svm_gives_scikit_learns_margins():
    points, queries = np.split(np.random.default_rng(0).normal(size=(1700, 5)), [1500])
    machine = svm.library_fit(points + BAD[:, None], BAD == 1, 1.0 + BAD, 2.0, 0.3)
    for each in (queries, machine.support_vectors_):
        assert svm.margins_of(each, *svm.exported(machine)) == pytest.approx(
            machine.decision_function(each), abs=1e-9
        )


def test_a_trained_svm_is_the_librarys_on_woe_and_gaps_are_among_its_points():
    model = train(LOANS, "svm")
    woe, new = (model.encoder.woe[model.encoder.encode_frame(f).slots] for f in (LOANS, NEW))
    (c,), (gamma,) = model.content.options["c"], model.content.options["gamma"]
    machine = SVC(C=c, gamma=gamma / woe.var(axis=0).sum(), class_weight="balanced").fit(woe, BAD)
    assert NEW["income"].has_nulls()
    assert risk(model, NEW) == pytest.approx(machine.decision_function(new), abs=0.01)


def test_the_svm_on_raw_values_and_a_capped_sample_says_so_and_stays_calibrated():
    model = train(LOANS, "svm", options={"coordinates": "raw", "working_set": 300})
    assert any("150 goods and 150 bads" in note for note in model.provenance.notes)
    assert model.metrics.development.auc > 0.65
    assert model.score_frame(make_loans(2000, seed=6))["pd"].mean() == pytest.approx(
        BAD.mean(), abs=0.02
    )


def test_linear_keeps_a_wrong_sign_if_asked_but_not_against_a_stated_direction():
    rng = np.random.default_rng(0)
    debt, noise = rng.normal(size=(2, 3000))
    limit = debt + 0.7 * noise  # Alone it raises the risk, but beside the debt it lowers it.
    bad = rng.random(3000) < 1 / (1 + np.exp(1 - 2.5 * debt + limit))
    loans = pl.DataFrame({"debt": debt, "limit": limit, "bad": bad})
    for rule, scored in ({}, {"debt", "limit"}), ({"monotone": "increasing"}, {"debt"}):
        recipe = {"columns": {"limit": {"keep": True, **rule}}}
        model = train(loans, "linear", options={"drop_wrong_signs": False}, recipe=recipe)
        assert set(model.encoder.names) == scored
