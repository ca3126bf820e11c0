import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.installation import APPLICANT, on_sqlite, varied_applicants, without


def test_models_are_listed_with_metrics_lineage_and_an_applicants_schema(api):
    listed = api.ok("GET", "/models")["models"]
    assert [(m["model"], m["champion"]) for m in listed] == [
        ("scorecard:1", True),
        ("knn:1", False),
    ]
    model = api.ok("GET", "/models/knn")
    assert model.items() >= listed[1].items()
    assert model["metrics"]["holdout"]["auc"] > 0.6
    assert model["lineage"]["design_set_id"] == api.ok("GET", "/design-set")["design_set_id"]
    schema = model["applicant_schema"]
    assert schema["properties"].keys() == {*APPLICANT, "sex"}
    assert "sex" not in schema["required"]


def test_a_promotion_reaches_every_replica_before_it_is_acknowledged(site, api):
    replica = site.serve()
    assert replica.score()["model"] == "scorecard:1"
    done = api.promote("knn")
    assert replica.score()["model"] == "knn:1"
    assert (done["previous"], done["actor"]) == ("scorecard:1", "OBLIGOR_API_KEY")
    assert api.ok("GET", "/models")["promotions"][-1] == done


@pytest.mark.slow
def test_each_rollback_goes_one_promotion_back(site, api):
    site.train()
    for model in ("knn", "scorecard:2", "scorecard:2"):
        api.promote(model)
    assert [api.ok("POST", "/admin/rollback")["model"] for _ in range(2)] == [
        "knn:1",
        "scorecard:1",
    ]
    assert "no earlier champion" in api.problem(409, "POST", "/admin/rollback")["detail"]
    assert api.score()["model"] == "scorecard:1"


def test_no_request_fails_while_the_champion_changes(api):
    stop = threading.Event()

    def keep_scoring():
        models = set()
        while not stop.wait(0.005):
            models.add(api.score()["model"])
        return models | {api.score()["model"]}

    with ThreadPoolExecutor(2) as pool:
        callers = [pool.submit(keep_scoring) for _ in range(2)]
        try:
            api.promote("knn")
            api.ok("POST", "/admin/rollback")
            api.promote("knn")
        finally:
            stop.set()
    assert all("knn:1" in each.result() for each in callers)


@pytest.mark.slow
def test_a_model_that_needs_an_input_which_callers_omit_is_promoted_only_by_force(site, api):
    site.train("--set columns.income.optional=true")
    api.promote("scorecard:2")
    api.score(without("income"))
    for path, body in (("/admin/promote", {"model": "knn"}), ("/admin/rollback", {})):
        assert '"income" (absent from 1)' in api.problem(409, "POST", path, body)["detail"]
    assert api.score()["model"] == "scorecard:2"
    assert api.promote("knn", force=True)["model"] == "knn:1"


def test_of_two_promotions_that_expect_the_same_champion_exactly_one_wins(site, api):
    site.run("models revise scorecard --cutoff 500")
    replicas, start = (api, site.serve()), threading.Barrier(2)

    def promote(replica, model):
        start.wait()
        body = {"model": model, "expected_champion": "scorecard:1"}
        return replica.post("/admin/promote", json=body)

    for _ in range(3):
        with ThreadPoolExecutor(2) as pool:
            answers = pool.map(promote, replicas, ("knn:1", "scorecard:2"))
        won, lost = sorted(answers, key=lambda each: each.status_code)
        assert (won.status_code, lost.status_code) == (200, 409)
        assert {each.score()["model"] for each in replicas} == {won.json()["model"]}
        api.problem(409, "POST", "/admin/rollback", {"expected_champion": "no such model"})
        expected = {"expected_champion": won.json()["model_id"], "comment": "Again."}
        assert api.ok("POST", "/admin/rollback", expected)["model"] == "scorecard:1"
    assert api.ok("GET", "/promotions")["promotions"][0]["comment"] == "Again."
    assert "is scorecard:1" in site.refused("models promote knn --expected-champion knn:1")


@pytest.mark.parametrize("share", [None, 0.4])
@on_sqlite
def test_a_dry_run_foretells_what_the_same_applicants_then_get(ruled, share):
    api, people = ruled.serve(), varied_applicants(120)[0]
    ruled.run("models revise scorecard:2 --acceptance-rate 0.4")
    batch = {"items": [{"applicant": each, "reference": at} for at, each in enumerate(people)]}

    def decisions():
        return [each["decision"] for each in api.ok("POST", "/score/batch", batch)["results"]]

    before, stored = decisions(), ruled.contents()
    foretold = api.promote("scorecard", share=share, dry_run=True)
    printed = ruled.run("models promote scorecard --dry-run" + f" --share {share}" * bool(share))
    assert ruled.contents() == stored
    assert (foretold["model"], foretold["previous"]) == ("scorecard:3", "scorecard:1")

    api.promote("scorecard", share=share)
    after, recent = decisions(), foretold["recent"]
    moves = Counter(pair for pair in zip(before, after, strict=True) if pair[0] != pair[1])
    assert {(m["before"], m["after"]): m["count"] for m in recent["moves"]} == moves
    assert (recent["decisions"], recent["changed"]) == (120, moves.total())
    assert recent["approved_after"] == after.count("approve") < recent["approved_before"]
    assert f"would have changed {moves.total()} " in printed.out
    back = api.ok("POST", "/admin/rollback", {"dry_run": True})
    assert (back["model"], back["recent"]["changed"]) == ("scorecard:1", moves.total())
