import pytest

from obligor.service.registry.trial_store import meets_challenger
from tests.installation import APPLICANT, on_sqlite

REFERENCES = [f"app-{number}" for number in range(200)]
BATCH = {"items": [{"applicant": APPLICANT, "reference": each} for each in REFERENCES]}


def arms(api, **others):
    return [each["model"] for each in api.ok("POST", "/score/batch", BATCH, **others)["results"]]


def infer(api, references):
    count = len(references)
    columns = {name: [value] * count for name, value in APPLICANT.items()}
    inputs = [
        {"name": name, "shape": [count], "data": values}
        | {"datatype": "BYTES" if isinstance(values[0], str) else "FP64"}
        for name, values in (columns | {"reference": references}).items()
    ]
    body = {"inputs": inputs, "outputs": [{"name": "model"}]}
    return api.ok("POST", "/v2/models/default/infer", body)


def test_the_draw_gives_the_share_and_is_independent_between_challengers():
    def met(model_id, share):
        return {n for n in range(20_000) if meets_challenger(str(n), model_id, share)}

    tenth, half, other = met("a", 0.1), met("a", 0.5), met("b", 0.5)
    assert len(tenth) == pytest.approx(2_000, abs=130)
    assert len(half & other) == pytest.approx(5_000, abs=190)
    assert tenth < half
    assert (len(met("a", 0)), len(met("a", 1))) == (0, 20_000)


def test_a_reference_meets_one_model_on_every_replica_and_route(site, api):
    replica = site.serve()
    done = api.promote("knn", share=0.3)
    assert (done["model"], done["previous"], done["share"]) == ("knn:1", "scorecard:1", 0.3)
    met = arms(api)
    assert 30 < met.count("knn:1") < 90
    assert arms(replica) == met
    assert [replica.score(reference=each)["model"] for each in REFERENCES[:20]] == met[:20]
    mixed = infer(replica, REFERENCES)
    assert (mixed["outputs"][0]["data"], mixed["model_version"]) == (met, "knn:1,scorecard:1")

    tried = REFERENCES[met.index("knn:1")]
    assert infer(api, [tried])["model_version"] == "knn:1"
    assert api.replay(api.score(reference=tried))["model"] == "knn:1"
    assert {api.score()["model"] for _ in range(10)} == {"scorecard:1"}
    assert api.score(reference=tried, model="scorecard")["model"] == "scorecard:1"
    assert all(row.by_champion for row in site.contents()["decisions"])
    assert 'model="knn:1"' in api.get("/metrics").text
    api.score(reference=tried, model="knn")
    assert not site.contents()["decisions"][-1].by_champion


@on_sqlite
def test_a_split_batch_keeps_its_order_its_faults_and_its_idempotency(site, api):
    api.promote("knn", share=0.5)
    body = {"items": [BATCH["items"][0], {"applicant": {}}, 7, *BATCH["items"][1:30]]}
    first = api.ok("POST", "/score/batch", body, headers={"Idempotency-Key": "k"})
    answers = [each for each in first["results"] if "model" in each]
    assert [each["status"] for each in first["results"][1:3]] == [422, 422]
    stored = {row.id: row for row in site.contents()["decisions"]}
    assert [stored[each["decision_id"]].reference for each in answers] == REFERENCES[:30]
    assert len({row.created_at for row in stored.values()}) == 1
    api.ok("POST", "/admin/rollback")
    assert api.ok("POST", "/score/batch", body, headers={"Idempotency-Key": "k"}) == first


def test_a_rollback_or_a_promotion_ends_the_trial(site, api):
    api.score()
    assert "no reference" in site.run("models promote knn --share 0.2 --pin").err
    for share in (0.2, 1):
        api.promote("knn", share=share, pin=True)
    assert api.score()["model"] == "knn:1"
    assert site.contents()["decisions"][-1].frozen
    assert "knn:1 at 100%" in site.run("portfolios list").out
    ended = api.ok("POST", "/admin/rollback")
    assert (ended["model"], ended["ended_trial"]) == ("scorecard:1", "knn:1")
    assert set(arms(api)) == {"scorecard:1"}
    for winner in ("scorecard:1", "knn:1"):
        api.promote("knn", share=0.5)
        api.promote(winner)
        assert set(arms(api)) == {winner}
    trials = api.ok("GET", "/trials")["trials"]
    assert [each["share"] for each in trials] == [0.5, 0.5, 1, 0.2]
    assert all(each["ended_at"] >= each["started_at"] for each in trials)
    assert api.ok("POST", "/admin/rollback")["model"] == "scorecard:1"


@on_sqlite
def test_a_trial_that_makes_no_sense_is_refused(site, api):
    for share in (-0.1, 1.5, "half", True):
        api.problem(422, "POST", "/admin/promote", {"model": "knn", "share": share})
    assert "share" in site.refused("models promote knn --share nan")
    assert "is the champion" in site.refused("models promote scorecard --share 0.5")
    site.run("models revise scorecard --cutoff 500")
    api.promote("knn", share=0.5)
    assert "knn:1 is on trial" in site.refused("models promote scorecard:2 --share 0.5")
