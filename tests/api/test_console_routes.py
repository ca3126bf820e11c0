"""What the API offers for the console's sake: totals, inputs, cut-offs and safe retries."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.installation import APPLICANT
from tests.synthetic import applicants, make_loans


def test_a_list_gives_its_total_when_asked(api):
    items = [{"applicant": each} for each in applicants(make_loans(30, seed=3))]
    made = [
        each["decision"] for each in api.ok("POST", "/score/batch", {"items": items})["results"]
    ]
    assert api.ok("GET", "/decisions")["total"] is None
    for query, total in (
        ("", 30),
        ("decision=decline", made.count("decline")),
        ("to=2001-01-01", 0),
    ):
        assert api.ok("GET", f"/decisions?count=true&limit=2&{query}")["total"] == total
    assert api.ok("GET", "/admin/audit?count=true&limit=1&action=model.train")["total"] == 2


def test_a_score_key_reads_the_inputs_of_the_champion_alone(site, api):
    shop = site.holder(api, "--scope score")
    inputs = shop.ok("GET", "/inputs")
    assert inputs["model"] == "scorecard:1"
    assert inputs["applicant_schema"] == api.ok("GET", "/models/scorecard")["applicant_schema"]
    shop.problem(403, "GET", "/inputs?model=knn")


def test_retries_of_a_retrain_queue_one_job(site, api):
    keyed = {"headers": {"Idempotency-Key": "monday"}}
    with ThreadPoolExecutor(3) as pool:
        jobs = list(pool.map(lambda _: api.ok("POST", "/admin/retrain", **keyed), range(3)))
    assert len({each["job_id"] for each in jobs}) == len(api.events(action="job.queue")) == 1
    api.problem(422, "POST", "/admin/retrain", {"families": ["knn"]}, **keyed)
    site.holder(api, "--scope admin").ok("POST", "/admin/retrain", **keyed)
    assert api.ok("GET", "/admin/jobs?limit=1")["total"] == 2


def test_a_retried_rollback_that_ended_a_trial_goes_no_further_back(api):
    api.promote("knn:1")
    api.promote("scorecard:1", share=0.5)
    seen = {"expected_champion": "knn:1", "expected_model": "knn:1"}
    assert api.ok("POST", "/admin/rollback", seen)["ended_trial"] == "scorecard:1"
    assert "install scorecard:1" in api.problem(409, "POST", "/admin/rollback", seen)["detail"]
    assert api.score()["model"] == "knn:1"


@pytest.mark.slow
def test_each_cutoff_has_the_figures_of_the_loans_that_reach_it(site, api):
    catalog = site.service.latest_catalog()
    model = site.service.models.trained(catalog.champion(catalog.portfolio(None)))
    loans = model.provenance.held_out or model.provenance.reference.outcomes
    everyone = sum(row[1] for row in loans.table)
    assert api.ok("GET", "/models/scorecard/cutoffs")["rows"][0]["profit"] is None
    rows = api.ok("GET", "/models/scorecard/cutoffs?margin=0.1&loss_given_default=0.5")["rows"]
    for row in rows:
        reaching = [each for each in loans.unopposed or loans.table if each[0] >= row["cutoff"]]
        approved, bads = (sum(each[column] for each in reaching) for column in (1, 2))
        assert row["approval_rate"] == pytest.approx(approved / everyone)
        assert row["bad_rate"] == (pytest.approx(bads / approved) if approved else None)
        assert row["profit"] == pytest.approx((0.1 * (approved - bads) - 0.5 * bads) / everyone)

    chosen = rows[len(rows) // 2 + 1]
    first, again = (
        api.ok("POST", "/admin/revise", {"model": "scorecard:1", "cutoff": chosen["cutoff"]})
        for _ in range(2)
    )
    assert [(each["model"], each["added"]) for each in (first, again)] == [
        ("scorecard:2", True),
        ("scorecard:2", False),
    ]
    revised = api.ok("GET", "/models/scorecard:2")
    assert (revised["policy"]["cutoff"], revised["champion"]) == (chosen["cutoff"], False)
    assert revised["metrics"]["holdout"]["acceptance_rate"] == pytest.approx(
        chosen["approval_rate"]
    )


@pytest.mark.slow
def test_a_decision_gives_the_alternatives_that_its_request_could_have_asked_for(site, api):
    site.run("models revise scorecard --set columns.utilisation.adjustable=down")
    risky = APPLICANT | {"utilisation": 0.9, "arrears": 1}
    asked = api.score(risky, model="scorecard:2", alternatives=True)
    plain = api.score(risky, model="scorecard:2")
    found = api.ok("GET", f"/decisions/{plain['decision_id']}/alternatives")
    assert found == {"alternatives": asked["alternatives"], "adjustable": ["utilisation"]}
    assert found["alternatives"]
