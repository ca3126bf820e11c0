"""The report follows what really happened, and says in words what needs attention."""

import numpy as np
import polars as pl
import pytest

from obligor.model.reference import outcome_rows
from obligor.service.monitoring.backtest import Backtester
from obligor.service.monitoring.outcome_table import APPROVED, merged
from tests.installation import APPLICANT, LOANS
from tests.service.monitoring.test_drift import replay
from tests.service.monitoring.test_report import (
    GOOD,
    LATER,
    POOR,
    decide,
    monitor,
    outcomes_of,
)
from tests.synthetic import make_loans, train


def findings(report):
    return [
        (each["code"], each["level"], each["model"]) for each in report["attention"]["findings"]
    ]


def approved(answers):
    return [each for each in answers if each["decision"] == "approve"]


def test_a_promotion_hides_neither_the_old_champions_decisions_nor_its_bad_rate(site, api):
    assert monitor(api)["attention"]["status"] == "unknown"
    old = approved(decide(api))
    assert findings(monitor(api)) == [("too_few_outcomes", "unknown", "scorecard:1")]
    api.append(outcomes_of(old, [n % 3 == 0 for n in range(len(old))]))
    api.promote("knn")
    found = monitor(api)
    assert findings(found) == [
        ("bad_rate", "act", "scorecard:1"),
        ("no_decisions", "unknown", "knn:1"),
    ]
    assert f"{-(-len(old) // 3)} of {len(old)} went bad" in found["attention"]["text"]

    new = approved(decide(api, LATER[:50], prefix="new"))
    api.append(outcomes_of(new, [False] * len(new)))
    found = monitor(api)
    (period,), overall = found["overall_periods"], found["overall"]
    assert (overall["models"], overall["decisions"]) == (["scorecard:1", "knn:1"], 450)
    assert overall["approval_rate"] == pytest.approx(len(old + new) / 450)
    assert overall["outcomes"] == period["outcomes"]
    assert overall["outcomes"]["expected_bads"] == pytest.approx(sum(a["pd"] for a in old + new))
    assert overall["outcomes"]["result"] == "worse"
    printed = site.run("monitor --fail-on-alarm", status=3).out
    assert printed.startswith("Needs attention.")
    assert "All models together" in printed


def test_a_healthy_portfolio_needs_no_attention_until_its_latest_period_drifts(api):
    api.append(outcomes_of(decide(api), LATER["bad"]))
    found = monitor(api)
    assert (found["attention"]["status"], found["attention"]["findings"]) == ("ok", [])
    assert found["psi_rule"]["moderate"] == 0.1
    decide(api, LATER[:60].with_columns(noise=99.0), day="2026-02-15", prefix="M")
    assert '2026-02: "noise" has moved' in monitor(api)["attention"]["text"]


def test_what_if_scores_are_no_traffic_before_a_promotion_or_after(site, api):
    tried = decide(api, LATER[:30], model="knn")
    api.append(outcomes_of(tried[:20], [True] * 20))
    assert monitor(api)["totals"] == []
    asked = monitor(api, model="knn")
    assert (asked["what_if"], asked["totals"][0]["decisions"]) == (True, 30)

    api.promote("knn")
    assert monitor(api, model="knn")["totals"] == []
    decide(api, LATER[:10])
    found = monitor(api)
    (row,) = found["totals"]
    assert (row["decisions"], row["repeats"], row["outcomes"]) == (10, 0, None)
    assert (found["what_if_scores"], found["left_out"]["what_if"]) == ({"knn:1": 30}, 20)
    assert site.run("monitor --what-if --json").json()["totals"] == asked["totals"]


@pytest.mark.slow
def test_every_appended_outcome_is_tested_or_counted_as_left_out(site, api):
    site.train("--set outcome_window.months=12 --set filters.adult=age<90")
    api.promote("scorecard")
    cases = {"tested": GOOD, "withdrawn": GOOD, "refused": POOR, "outside": GOOD | {"age": 95}}
    answers = [api.score(each, reference=n, date="2020-01-01") for n, each in cases.items()]
    answers += [api.score(GOOD), api.score(GOOD, model="knn")]
    strays = [{"id": name, "applicant": APPLICANT, "bad": False} for name in "abcd"]
    api.append(outcomes_of(answers, [False] * 6) + strays)
    assert monitor(api)["left_out"]["unlinked"] == 4
    api.append([strays[0] | {"bad": True}], replace=True)
    api.ok("POST", "/admin/erase", {"reference": "c"})
    for name in ("withdrawn", "b"):
        api.ok("DELETE", f"/design-set/{name}")
    site.run("models revise scorecard --set cutoff.on_unknown=score")
    api.promote("scorecard")

    found = monitor(api)
    assert found["overall"]["outcomes"]["loans"] == 1
    assert found["left_out"] == dict.fromkeys(found["left_out"], 1) | {"unlinked": 2}
    assert findings(found)[:2] == [
        ("no_guard", "act", "scorecard:3"),
        ("unlinked_outcomes", "watch", None),
    ]
    assert "1 immature, 1 of refusals, 1 outside the filters" in site.run("monitor").out
    site.train("loans.csv --target bad --replace --waiting drop")
    assert monitor(api)["left_out"]["unlinked"] == 0


@pytest.fixture(scope="module")
def model():
    return train(LOANS.drop("sex"))


@pytest.mark.parametrize(
    ("loans", "bads", "result"),
    [
        (20, 2, "too_few"),
        (20, 14, "worse"),
        (1000, 104, "as_expected"),
        (1000, 125, "above"),
        (1000, 160, "worse"),
        (1000, 60, "better"),
    ],
)
def test_a_back_test_opens_with_a_verdict_and_both_counts_of_bads(model, loans, bads, result):
    rows = outcome_rows(
        np.full(loans, 550), np.full(loans, 0.1), np.arange(loans) < bads, np.ones(loans)
    )
    table = merged([np.column_stack((rows, np.tile([APPROVED, -1], (loans, 1)))).ravel()])
    test = Backtester(model).run(table, 0)[0]
    assert (test.result, test.actual_bads, test.expected_bads) == (result, bads, loans / 10)
    assert f"{bads} of {loans:,} went bad" in test.verdict
    assert next(iter(vars(test))) == "verdict"


def test_one_grade_far_above_its_pd_is_not_called_in_line(model):
    best = np.arange(1000) < 40
    bad = np.where(best, np.arange(1000) < 12, np.arange(1000) % 5 == 0)
    rows = outcome_rows(np.where(best, 700, 520), np.where(best, 0.05, 0.21), bad, np.ones(1000))
    table = merged([np.column_stack((rows, np.tile([APPROVED, -1], (1000, 1)))).ravel()])
    test = Backtester(model).run(table, 0)[0]
    assert test.result in ("above", "worse")
    assert "In grade A, 30.0% of 40 went bad, against a PD of 5.0%." in test.verdict


@pytest.mark.slow
def test_with_reject_inference_approvals_are_expected_of_all_and_only_real_outcomes_are_compared():
    def history(seed):
        loans = make_loans(2000, seed)
        luck = np.random.default_rng(seed).normal(0, 0.15, 2000)
        booked = pl.col("utilisation") + luck < 0.5
        return loans.with_columns(bad=pl.when(booked).then("bad"))

    past = history(0)
    model = train(past, recipe={"rejects": {}})
    development = np.array(model.provenance.reference.outcomes.table)[:, 1:3].sum(axis=0)
    assert development.tolist() == [past["bad"].count(), past["bad"].sum()]
    (row,) = replay(model, later := history(1)).totals
    assert row.score_approval_rate == pytest.approx(row.expected_approval_rate, abs=0.04)
    assert row.outcomes.loans + row.left_out.refused == later["bad"].count()
    assert row.alarms == []
