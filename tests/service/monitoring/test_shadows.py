import os
import signal
from contextlib import closing

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

from obligor.model.model import Model
from obligor.service.monitoring import background, counting
from obligor.service.monitoring.shadow_scoring import Scorer
from tests.installation import APPLICANT, LOANS, eventually, lookalikes
from tests.service.monitoring.test_report import GOOD, LATER, decide, outcomes_of


def add(api, ref="knn"):
    return api.ok("POST", "/admin/shadows", {"model": ref})["shadows"]


def state(api):
    (shadow,) = api.ok("GET", "/shadows")["shadows"]
    return shadow


def let_it_score(site, ref="knn"):
    """What a worker and the shadow's process do, in this one."""
    catalog = site.service.latest_catalog()
    counting.catch_up(site.service, catalog.portfolio(None))
    scorer = Scorer(site.service, catalog.version(catalog.portfolio(None), ref).id)
    while scorer.step():
        pass


def test_swap_sets_and_outcomes_are_those_of_asking_both_models(site, api):
    api.score()
    add(api)
    ours, theirs = decide(api), decide(api, model="knn", prefix="asked")
    api.append(outcomes_of(ours, LATER["bad"]))
    let_it_score(site)

    found = api.ok("GET", "/shadows/knn")
    assert found == site.run("shadows compare knn --json").json()
    assert found["shadow"].items() >= {"status": "current", "scored": 400, "due": 0}.items()
    (comparison,) = found["comparisons"]
    bad = LATER["bad"].to_numpy()
    a, b = (np.array([each["decision"] == "approve" for each in some]) for some in (ours, theirs))
    for swap, inside in zip(comparison["swap_sets"], (a & b, ~a & b, a & ~b, ~a & ~b), strict=True):
        assert (swap["decisions"], swap["bads"]) == (inside.sum(), bad[inside].sum())
        pds = np.array([each["pd"] for each in theirs])
        assert swap["shadow_pd"] == pytest.approx(pds[inside].mean(), rel=0.01)
    for name, answers in (("champion_auc", ours), ("shadow_auc", theirs)):
        risk = np.array([-each["score"] for each in answers])
        assert comparison["outcomes"][name] == pytest.approx(roc_auc_score(bad[a], risk[a]))
    assert "swap out" in site.run("shadows compare knn").out
    assert api.ok("GET", "/shadows/knn?start=2026-01-16")["comparisons"] == []


def test_immature_loans_are_in_no_comparison(site, api):
    site.train("--set outcome_window.months=12")
    add(api)
    for prefix, day in (("old", "2020-01-01"), ("young", None)):
        dated, _ = (api.score(GOOD, reference=f"{prefix}{n}", date=day) for n in (0, 1))
        undated = {"id": f"{prefix}1", "applicant": GOOD, "bad": True}
        api.append([*outcomes_of([dated], [True]), undated])
    let_it_score(site)
    (comparison,) = api.ok("GET", "/shadows/knn")["comparisons"]
    assert (comparison["decisions"], comparison["outcomes"]["loans"]) == (4, 2)


def test_a_late_knn_scores_on_the_design_set_as_it_was_at_each_decision(site, api):
    add(api)
    expected = []
    for prefix in "abc":
        api.score()
        expected.append(api.score(model="knn", record=False)["score"])
        api.append(lookalikes(15, prefix=prefix))
    let_it_score(site)
    assert [row.score for row in site.contents()["shadow_scores"]] == expected
    assert len(set(expected)) == 3


def test_shadows_are_added_listed_and_removed(site, api):
    assert "no shadows" in site.run("shadows list").out
    assert "is the champion" in site.refused("shadows add scorecard")
    api.problem(404, "GET", "/shadows/knn")
    assert site.run("shadows add knn --json").json()["shadows"] == add(api)
    api.score()
    let_it_score(site)
    assert api.ok("DELETE", "/admin/shadows/knn:1")["shadows"][0]["status"] == "removed"
    api.score()
    assert (state(api)["scored"], state(api)["due"]) == (1, 0)

    add(api)
    api.promote("knn")
    api.score()
    assert (state(api)["status"], state(api)["due"]) == ("current", 0)
    site.corrupt("scorecard:1")
    assert "corrupt" in api.problem(409, "POST", "/admin/shadows", {"model": "scorecard"})["detail"]


def test_a_shadow_that_needs_an_input_that_is_not_sent_says_so(site, api):
    wider = LOANS.with_columns(bureau=pl.col("bad") * 0.1 + pl.int_range(600) % 7 / 50)
    site.train(f"{site.write('wider.csv', wider)} --target bad --replace")
    add(api, "scorecard:2")
    api.score()
    let_it_score(site, "scorecard:2")
    assert (state(api)["status"], state(api)["refused"]) == ("failing", 1)
    assert '"bureau" is absent' in state(api)["error"]


def test_a_shadow_refuses_a_gap_that_may_have_been_sent_as_one_of_its_values(site, api):
    site.train("--set columns.arrears.missing=[2]")
    api.promote("scorecard:2")
    add(api, "scorecard:1")
    applicants = [{**APPLICANT, "arrears": 2}, {**APPLICANT, "income": None}]
    for applicant in applicants:
        api.score(applicant)
    let_it_score(site, "scorecard:1")
    asked = api.score(applicants[1], model="scorecard:1", record=False)["score"]
    assert [row.score for row in site.contents()["shadow_scores"]] == [None, asked]
    (fault,) = api.ok("GET", "/shadows/scorecard:1")["faults"]
    assert '"arrears"' in fault


def test_a_shadow_refuses_a_number_that_may_have_been_sent_as_one_of_its_codes(site, api):
    coded = LOANS.with_columns(arrears=pl.col("arrears").cast(str).replace("1", "01"))
    site.write("coded.toml", 'target = "bad"\n[columns.arrears]\ntype = "category"\nkeep = true\n')
    site.train(f"{site.write('coded.csv', coded)} --recipe coded.toml --replace")
    add(api, "scorecard:2")
    for code in ("01", "0"):
        api.score({**APPLICANT, "arrears": code})
    let_it_score(site, "scorecard:2")
    asked = api.score(model="scorecard:2", record=False)["score"]
    assert [row.score for row in site.contents()["shadow_scores"]] == [None, asked]


def test_a_champion_that_no_longer_loads_does_not_stop_its_shadow(site, api):
    add(api)
    api.score()
    assert state(api)["due"] == 1
    site.corrupt("scorecard:1")
    let_it_score(site)
    assert (state(api)["due"], state(api)["refused"]) == (0, 1)
    assert "scorecard:1" in state(api)["error"]


def test_an_applicant_on_whom_a_shadow_fails_costs_no_other_a_score(site, api, monkeypatch):
    add(api)
    for applicant in (APPLICANT, GOOD, APPLICANT):
        api.score(applicant)
    sound = Model.log_odds
    monkeypatch.setattr(
        Model,
        "log_odds",
        lambda model, rows: np.where((rows.values == 70).any(axis=1), np.nan, sound(model, rows)),
    )
    let_it_score(site)
    assert (state(api)["scored"], state(api)["refused"]) == (2, 1)
    assert "FloatingPointError" in next(iter(api.ok("GET", "/shadows/knn")["faults"]))


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs POSIX signals")
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_shadow_that_hangs_or_dies_is_reported_and_started_again(site, api, monkeypatch):
    monkeypatch.setattr(background, "WATCH_SECONDS", 0.02)
    add(api)
    answer = api.score()
    assert state(api)["due"] == 1
    with closing(background.Keeper(site.service)) as keeper:

        def child():
            return eventually(lambda: next((p.child for p in keeper.processes.values()), None))

        os.kill(child().pid, signal.SIGSTOP)
        assert api.score()["pd"] == answer["pd"]
        with monkeypatch.context() as patch:
            patch.setattr(background, "STALL_SECONDS", 0)
            eventually(lambda: "scored nothing" in (state(api)["error"] or ""))
        monkeypatch.setattr(background, "RESTART_SECONDS", 0)
        eventually(lambda: state(api)["scored"] == 2)
        assert (state(api)["status"], state(api)["error"]) == ("current", None)

        child().kill()
        eventually(lambda: state(api)["status"] == "failing")
        assert "status -9" in state(api)["error"]


def test_a_worker_counts_and_shadows_unasked(site, api):
    add(api)
    with site.process("worker"):
        api.score()
        eventually(lambda: any(row.score for row in site.contents()["shadow_scores"]))
    assert site.contents()["tallies"]
