import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

from obligor.service.monitoring import counting
from obligor.service.monitoring.background import BackgroundWork
from obligor.service.monitoring.shadow_scoring import ShadowScorer
from tests.installation import APPLICANT, LOANS, eventually, lookalikes
from tests.service.monitoring.test_report import GOOD, LATER, decide, outcomes_of


def add(api, ref="knn"):
    return api.ok("POST", "/admin/shadows", {"model": ref})["shadows"]


def state(api):
    (shadow,) = api.ok("GET", "/shadows")["shadows"]
    return shadow


def shadow_scores(site):
    return [row.score for row in site.contents()["shadow_decisions"]]


def let_it_score(site, ref="knn"):
    """What a worker does, in this process."""
    catalog = site.service.latest_catalog()
    counting.catch_up(site.service, catalog.portfolio(None))
    scorer = ShadowScorer(site.service, catalog.version(catalog.portfolio(None), ref).id)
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


@pytest.mark.slow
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
    assert shadow_scores(site) == expected
    assert len(set(expected)) == 3


@pytest.mark.slow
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
    assert (state(api)["status"], state(api)["due"]) == ("removed", 0)
    site.corrupt("scorecard:1")
    assert "corrupt" in api.problem(409, "POST", "/admin/shadows", {"model": "scorecard"})["detail"]


@pytest.mark.slow
def test_a_shadow_that_needs_an_input_that_is_not_sent_says_so(site, api):
    wider = LOANS.with_columns(bureau=pl.col("bad") * 0.04 + pl.int_range(600) % 7 / 50)
    site.train(f"{site.write('wider.csv', wider)} --target bad --replace")
    add(api, "scorecard:2")
    api.score()
    let_it_score(site, "scorecard:2")
    assert (state(api)["status"], state(api)["refused"]) == ("failing", 1)
    assert '"bureau" is absent' in state(api)["error"]


@pytest.mark.slow
def test_a_shadow_reads_a_value_that_the_champion_took_for_missing(site, api):
    site.train("--set columns.arrears.missing=[2]")
    api.promote("scorecard:2")
    add(api, "scorecard:1")
    applicants = [{**APPLICANT, "arrears": value} for value in (2, None)]
    for applicant in applicants:
        api.score(applicant)
    let_it_score(site, "scorecard:1")
    asked = [api.score(each, model="scorecard:1", record=False)["score"] for each in applicants]
    assert shadow_scores(site) == asked
    assert asked[0] != asked[1]


@pytest.mark.slow
def test_a_shadow_reads_a_code_that_the_champion_took_for_a_number(site, api):
    coded = LOANS.with_columns(arrears=pl.col("arrears").cast(str).replace("1", "01"))
    site.write("coded.toml", 'target = "bad"\n[columns.arrears]\ntype = "category"\nkeep = true\n')
    site.train(f"{site.write('coded.csv', coded)} --recipe coded.toml --replace")
    add(api, "scorecard:2")
    applicants = [{**APPLICANT, "arrears": code} for code in ("01", "0")]
    for applicant in applicants:
        api.score(applicant)
    let_it_score(site, "scorecard:2")
    asked = [api.score(each, model="scorecard:2", record=False) for each in applicants]
    assert shadow_scores(site) == [each["score"] for each in asked]
    assert [each["warnings"] for each in asked] == [[], []]


def test_a_champion_that_no_longer_loads_does_not_stop_its_shadow(site, api):
    add(api)
    api.score()
    assert state(api)["due"] == 1
    site.corrupt("scorecard:1")
    let_it_score(site)
    assert (state(api)["due"], state(api)["scored"]) == (0, 1)


def test_a_shadow_that_no_longer_loads_is_reported_and_holds_up_no_counting(site, api):
    add(api)
    site.corrupt("knn:1")
    api.score()
    BackgroundWork(site.service).step()
    assert not site.contents()["uncounted"]
    assert state(api)["status"] == "failing"
    assert "corrupt" in state(api)["error"]


@pytest.mark.slow
def test_a_worker_counts_and_shadows_unasked(site, api):
    add(api)
    with site.process("worker"):
        api.score()
        eventually(lambda: any(shadow_scores(site)))
    assert site.contents()["daily_aggregates"]
