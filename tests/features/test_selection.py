import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from statsmodels.stats.outliers_influence import variance_inflation_factor

from obligor.features.balance import balance
from tests.synthetic import make_loans, train

LOANS = make_loans(4000)


def dropped(frame, **recipe):
    return {each.name: each.why for each in train(frame, recipe=recipe).content.dropped}


def test_each_dropped_column_says_why():
    loans = LOANS.with_columns(months=12 * pl.col("age"), sex=pl.col("arrears") > 0)
    why = dropped(loans, protected=["sex"], selection={"min_iv": 0.03})
    assert why.keys() == {"noise", "months", "sex"}
    assert "(useless) is under 0.03" in why["noise"]
    assert why["months"].startswith('its correlation with "age" is ')
    assert why["sex"] == "it is protected"


@pytest.mark.parametrize(
    ("rule", "finding"),
    [
        ({"min_gini": 0.1}, "its Gini of"),
        ({"max_p_value": 0.01}, "adjusted p-value"),
        ({"max_gini_drop": 0.4}, "on validation"),
    ],
)
def test_each_threshold_catches_noise(rule, finding):
    why = dropped(LOANS, selection={"min_iv": 0, **rule})
    assert why.keys() == {"noise"}
    assert finding in why["noise"]


def test_keep_overrules_selection():
    assert "noise" not in dropped(
        LOANS, selection={"min_iv": 0.03}, columns={"noise": {"keep": True}}
    )


def test_the_vif_is_statsmodels():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 4000))
    bad = rng.random(4000) < 1 / (1 + np.exp(1 - a - 0.6 * b))
    loans = pl.DataFrame({"a": a, "b": b, "sum": a + b, "bad": bad})
    encoder = train(loans, "qbca", options={"characteristics": "all", "iterations": 5}).encoder
    design = sm.add_constant(encoder.woe[encoder.encode_frame(loans).slots])
    expected = (
        f"its variance inflation factor of {variance_inflation_factor(design, 3):.1f} is over 3"
    )
    linear = train(loans, "linear", recipe={"selection": {"max_vif": 3}})
    assert {each.name: each.why for each in linear.content.dropped} == {encoder.names[2]: expected}


def test_a_gap_that_gives_the_outcome_away_is_called_a_leak():
    gone = (pl.col("bad") == 1) & (pl.col("noise") > 0)
    notes = train(LOANS.with_columns(growth=pl.when(~gone).then("age"))).provenance.notes
    assert [note[:9] for note in notes if '"missing"' in note and "may leak" in note] == [
        '"growth" '
    ]
    assert not train(LOANS).provenance.notes


@pytest.mark.parametrize(
    ("how", "good_weights"), [("weight", {0.625}), ("over", {1}), ("under", {0, 1})]
)
def test_balancing_makes_the_classes_equal(how, good_weights):
    bad = np.arange(1000) < 200
    weight = balance(bad, np.ones(1000), how, np.random.default_rng(0))
    assert weight[bad].sum() == pytest.approx(weight[~bad].sum())
    assert set(weight[~bad].round(9)) == good_weights


def test_a_steady_trend_is_kept_on_a_small_sample_though_its_many_bins_are_noisy():
    few = make_loans(2400, seed=7).filter((pl.col("bad") == 0) | (pl.col("noise") > 0.6))
    few = few.drop("noise").with_columns(w=np.random.default_rng(0).lognormal(0, 0.6, few.height))
    assert "income" in train(few, "logistic", recipe={"weight": "w"}).encoder.names
