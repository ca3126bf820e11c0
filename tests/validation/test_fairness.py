import json
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm
from sklearn.metrics import roc_auc_score
from statsmodels.stats.proportion import confint_proportions_2indep

import obligor
from obligor.files.read import from_frame
from obligor.recipe.loan_table import read_loans
from obligor.strategy.decision import DECISIONS
from obligor.strategy.strategy import Decided
from obligor.validation.fairness import assess_fairness, compare_groups, ratio_interval
from obligor.validation.groups import Grouping
from obligor.validation.scored import ScoredRows
from tests.synthetic import make_loans, train

RNG = np.random.default_rng(1)
BASE = make_loans(3000)
# Renters are mostly of the group "b", so housing is its proxy. "coin" is chance.
LOANS = BASE.with_columns(
    group=np.where(RNG.random(3000) < np.where(BASE["housing"] == "rent", 0.9, 0.1), "b", "a"),
    coin=RNG.choice(
        ["heads", "HEADS", "tails", "edge", ""], 3000, p=[0.25, 0.2, 0.45, 0.005, 0.095]
    ),
    height=RNG.normal(170, 10, 3000),
    coded=RNG.integers(1, 3, 3000),
    w=RNG.integers(1, 5, 3000),
)
PROTECTED = ["group", "coin", "height", "coded", "age"]


def loans_of(model, frame):
    return read_loans(from_frame(frame), model.recipe)[0]


@pytest.fixture(scope="module")
def model():
    recipe = {"protected": PROTECTED, "weight": "w", "age": {"column": "age"}}
    return train(LOANS, recipe=recipe)


@pytest.fixture(scope="module")
def result(model):
    return obligor.fairness(model, LOANS)


def column(result, name):
    return next(each for each in result.columns if each.column == name)


def test_each_figure_equals_that_of_the_groups_own_scored_rows(model, result):
    scored = LOANS.hstack(model.score_frame(LOANS)).with_columns(ok=pl.col("decision") == "approve")
    rates = {}
    for group in column(result, "group").groups:
        own = scored.filter(pl.col("group") == group.label)
        goods = own.filter(pl.col("bad") == 0)
        rates[group.label] = np.average(own["ok"], weights=own["w"])
        assert (group.rows, group.bads) == (own.height, own["bad"].sum())
        assert group.share == pytest.approx(own["w"].sum() / LOANS["w"].sum())
        assert group.approval_rate == pytest.approx(rates[group.label])
        assert group.good_approval_rate == pytest.approx(
            np.average(goods["ok"], weights=goods["w"])
        )
        assert group.auc == pytest.approx(
            roc_auc_score(own["bad"], own["pd"], sample_weight=own["w"])
        )
        assert group.mean_pd == pytest.approx(np.average(own["pd"], weights=own["w"]))
        assert group.bad_rate == pytest.approx(np.average(own["bad"], weights=own["w"]))
    a, b = column(result, "group").groups
    assert column(result, "group").reference == "a"
    assert (a.impact_ratio, b.impact_ratio) == (1, pytest.approx(rates["b"] / rates["a"]))
    assert b.impact_interval[0] < b.impact_ratio < b.impact_interval[1]
    assert (a.adverse, b.adverse) == (False, True)
    assert any('"b" of "group" is approved' in warning for warning in result.warnings)


def test_the_ratios_interval_equals_statsmodels():
    oracle = confint_proportions_2indep(30, 80, 140, 200, compare="ratio", method="log-adjusted")
    assert ratio_interval(30 / 80, 80, 0.7, 200) == pytest.approx(oracle)


def test_spellings_join_and_gaps_and_rare_values_are_marked_groups(result):
    coin = column(result, "coin")
    groups = {each.label.lower(): each for each in coin.groups}
    assert groups.keys() == {"heads", "tails", "edge", "(missing)"}
    assert [label for label, each in groups.items() if each.small] == ["edge"]
    assert coin.reference.lower() in ("heads", "tails")
    assert sum(each.rows for each in coin.groups) == 3000
    assert not [warning for warning in result.warnings if '"coin"' in warning]


def test_numbers_are_banded_and_an_age_is_cut_where_the_elderly_start(result):
    assert [each.label for each in column(result, "coded").groups] == ["1", "2"]
    assert [each.share for each in column(result, "height").groups] == pytest.approx(
        [0.2] * 5, abs=0.06
    )
    oldest = column(result, "age").groups[-1]
    assert (oldest.label, oldest.rows) == ("62 and over", (LOANS["age"] >= 62).sum())


def test_the_input_that_tells_the_group_is_the_only_proxy(result):
    flagged = {(c.column, p.characteristic) for c in result.columns for p in c.proxies if p.flagged}
    assert flagged == {("group", "housing")}
    renting = roc_auc_score(
        LOANS["group"] == "b", LOANS["housing"] == "rent", sample_weight=LOANS["w"]
    )
    assert column(result, "group").proxies[0].auc == pytest.approx(renting, abs=0.02)
    assert column(result, "coded").together.auc < 0.55


def test_inputs_that_tell_a_group_only_together_are_named_so():
    ranks = [
        LOANS[name].fill_null(3000).rank().to_numpy() for name in ("income", "utilisation", "age")
    ]
    frame = BASE.with_columns(group=sum(ranks) + RNG.normal(0, 2000, 3000) > 4500)
    model = train(frame, recipe={"protected": ["group"]})
    warnings = obligor.fairness(model, frame).warnings
    assert [w[:21] for w in warnings if "proxy" in w] == ["The set of all inputs"]


def given(model, pd, approved):
    decision = np.where(approved, DECISIONS.index("approve"), DECISIONS.index("decline"))
    zeros = np.zeros(len(pd), int)
    return ScoredRows.of(model, Decided(pd, zeros, zeros, decision, decision, {}), zeros)


def test_given_pds_are_used_and_one_groups_understated_risk_is_found(model):
    loans, in_b = loans_of(model, LOANS), (LOANS["group"] == "b").to_numpy()
    pd = model.score_frame(LOANS)["pd"].to_numpy() / np.where(in_b, 2, 1)
    a, b = column(
        assess_fairness(model, loans, given(model, pd, in_b), loans.weight, 0), "group"
    ).groups
    assert (a.miscalibrated, b.miscalibrated) == (False, True)
    assert (a.approval_rate, a.impact_ratio, b.approval_rate) == (0, 0, 1)


@pytest.mark.parametrize("rows", [1, 40])
def test_a_few_loans_none_approved_give_plain_data(model, rows):
    few = loans_of(model, LOANS).take(np.arange(rows))
    pd = model.score_frame(LOANS.head(rows))["pd"].to_numpy()
    result = assess_fairness(model, few, given(model, pd, np.zeros(rows, bool)), few.weight, 0)
    assert {each.reference for each in result.columns} == {None}
    json.dumps(result.model_dump(), allow_nan=False)


def test_an_empty_protected_column_and_an_unnamed_age_are_pointed_out(model):
    without = LOANS.with_columns(coin=pl.lit(None, pl.String))
    warnings = obligor.fairness(model, without).warnings
    assert 'These loans have no "coin", so its groups were not compared.' in warnings
    frame = BASE.rename(
        {"age": "DAYS_BIRTH", "utilisation": "MORTGAGE", "arrears": "age_oldest_tr"}
    )
    plain = train(frame)
    (warning,) = obligor.fairness(plain, frame).warnings
    assert warning.startswith('"DAYS_BIRTH" is scored')


def test_where_the_goods_are_a_weighted_sample_the_calibration_test_keeps_its_level():
    rng, z = np.random.default_rng(0), []
    for _ in range(300):
        pd = rng.beta(1, 40, 8000)
        bad = rng.random(8000) < pd
        kept = bad | (rng.random(8000) < 1 / 30)
        pd, bad = pd[kept], bad[kept]
        one = Grouping(["all"], np.zeros(len(bad), int), np.array([False]), np.array([False]))
        _, (group,) = compare_groups(one, pd, ~bad, bad, np.where(bad, 1.0, 30.0))
        z.append(norm.isf(group.calibration_p_value / 2))
    assert np.mean(np.square(z)) == pytest.approx(1, abs=0.25)


def test_loans_inside_the_outcome_window_are_left_out_and_one_class_is_refused():
    today = datetime.now(UTC).date()
    frame = LOANS.head(900).with_columns(
        day=pl.Series([today - timedelta(days=900 - n) for n in range(900)])
    )
    recipe = {"protected": ["group"], "date": "day", "outcome_window": {"days": 301}}
    model = train(frame, recipe=recipe | {"population_bad_rate": 0.05})
    groups = obligor.fairness(model, frame).columns[0].groups
    assert sum(each.rows for each in groups) == model.lineage.rows < 900
    with pytest.raises(obligor.DataError, match="0 bad loans"):
        obligor.fairness(model, frame.filter(bad=0))
