import math
from concurrent.futures import ThreadPoolExecutor

import pytest
from pydantic_core import to_jsonable_python

import obligor
from obligor.service.decisions import tables as decision_tables
from tests.installation import APPLICANT, LOANS, codes, lookalikes, without

APPLICANTS = LOANS.drop("bad").head(30).to_dicts()


def test_the_champion_answers_with_the_contracts_fields(api):
    answer = api.score({**APPLICANT, "utilisation": 0.95, "arrears": 3, "age": 20})
    assert list(answer) == [
        *("decision_id", "portfolio", "model", "model_id", "design_set_revision", "pd", "score"),
        *("grade", "decision", "reasons", "explanation", "warnings"),
        *("score_decision", "rules", "terms", "expected_loss", "alternatives"),
    ]
    assert (answer["portfolio"], answer["model"]) == ("default", "scorecard:1")
    assert (
        abs(600 + 20 * math.log2((1 - answer["pd"]) / answer["pd"] / 50) - answer["score"]) <= 0.5
    )
    assert answer["decision"] == "decline"
    assert list(answer["reasons"][0]) == ["code", "characteristic", "text", "points", "source"]


def test_http_equals_the_artifact_alone_and_in_a_batch(site, api):
    computed = ("model_id", "pd", "score", "grade", "decision", "reasons", "explanation")
    for family in ("scorecard", "knn"):
        site.run(f"models export {family}")
        model = obligor.load(f"{family}-1.obligor")
        offline = [to_jsonable_python(model.score(each)) for each in APPLICANTS]
        alone = [api.score(each, model=family) for each in APPLICANTS]
        items = [{"applicant": each} for each in APPLICANTS]
        batch = api.ok("POST", "/score/batch", {"items": items, "model": family})["results"]
        first, *others = (
            [[a[k] for k in computed] for a in way] for way in (offline, alone, batch)
        )
        assert others == [first, first]


def test_alternatives_are_approved_recorded_and_kept_through_training(site, api):
    site.run("models revise scorecard:1 --set columns.utilisation.adjustable=down")
    api.promote("scorecard:2")
    items = [{"applicant": each} for each in APPLICANTS]
    batch = {"items": items, "alternatives": True}
    answers = api.ok("POST", "/score/batch", batch)["results"]
    applicant, answer = next(
        p for p in zip(APPLICANTS, answers, strict=True) if p[1]["alternatives"]
    )
    (offer,) = answer["alternatives"]
    again = api.score(applicant | offer["changes"])
    assert (again["decision"], again["pd"], again["alternatives"]) == ("approve", offer["pd"], None)
    assert api.score(applicant, alternatives=True)["alternatives"] == [offer]
    assert api.replay(answer)["alternatives"] == [offer]

    key, body = {"Idempotency-Key": "once"}, {"applicant": applicant}
    api.ok("POST", "/score", body, headers=key)
    api.problem(422, "POST", "/score", body | {"alternatives": True}, headers=key)
    assert "100 items" in str(
        api.problem(422, "POST", "/score/batch", batch | {"items": items * 4})
    )
    site.train()
    assert api.score(applicant, model="scorecard:3", alternatives=True)["alternatives"]


def test_a_model_is_named_by_version_family_or_id(site, api):
    site.train("--family knn --set knn.k=20")
    first = api.score(model="knn:1")
    assert api.score(model="knn")["model"] == "knn:2"
    assert api.score(model=first["model_id"])["model"] == "knn:1"


def test_a_new_portfolio_breaks_no_caller(site, api):
    site.train("loans.csv --target bad --portfolio cards")
    assert api.score()["portfolio"] == "default"
    assert api.score({**APPLICANT, "sex": "f"}, portfolio="cards")["portfolio"] == "cards"


def test_gaps_and_surprises_score_with_warnings(api):
    answer = api.score({**APPLICANT, "age": None, "housing": "boat", "channel": "web"})
    assert sorted(codes(answer)) == ["unknown_field", "unseen_category", "unseen_gap"]
    assert len({api.score({**APPLICANT, "age": age})["pd"] for age in (40, 40.0, "40")}) == 1


def test_a_decision_keeps_every_recipe_column_and_replays(api):
    answer = api.score({**APPLICANT, "sex": "f", "channel": "web"}, reference="app-1")
    stored = api.ok("GET", f"/decisions/{answer['decision_id']}")
    assert stored.items() >= answer.items()
    assert (stored["reference"], stored["applicant"]) == ("app-1", {**APPLICANT, "sex": "f"})
    assert api.replay(answer) == answer


@pytest.mark.slow
def test_a_decision_keeps_a_column_that_only_a_later_recipe_has(empty):
    empty.write("first.toml", 'target = "bad"\nignore = ["sex"]\n')
    empty.write("later.toml", 'target = "bad"\n')
    empty.train("loans.csv --recipe first.toml")
    empty.train("loans.csv --recipe later.toml --replace")
    api = empty.serve()
    answer = api.score({**APPLICANT, "sex": "f"})
    assert api.ok("GET", f"/decisions/{answer['decision_id']}")["applicant"]["sex"] == "f"


def test_a_quote_is_not_recorded_and_keeps_its_reasons(site, api):
    answer = api.score({**APPLICANT, "arrears": 3}, record=False, explain=False)
    assert (answer["decision_id"], answer["explanation"]) == (None, {})
    assert answer["reasons"]
    assert site.contents()["decisions"] == []


def test_a_decision_that_was_tampered_with_does_not_replay(site, api):
    answer, _ = api.score(), api.score({**APPLICANT, "age": 19})
    other = site.contents()["decisions"][1].applicant
    site.execute(decision_tables.decisions.update().values(applicant=other))
    problem = api.problem(409, "POST", f"/decisions/{answer['decision_id']}/replay")
    assert "differs in pd, score" in problem["detail"]


def test_a_decision_keeps_the_values_that_were_sent(site, api):
    site.train("--set columns.arrears.missing=[-1]")
    sent = {**APPLICANT, "arrears": -1, "age": "41", "housing": " OWN "}
    answer = api.score({**sent, "surname": "Private"}, model="scorecard:2")
    assert api.ok("GET", f"/decisions/{answer['decision_id']}")["applicant"] == sent
    assert api.replay(answer) == answer


def test_a_batch_answers_in_order_with_a_problem_for_each_faulty_item(site, api):
    items = [{"applicant": without("age")}, {"applicant": APPLICANT, "reference": 7}, "text", {}]
    results = api.ok("POST", "/score/batch", {"items": items})["results"]
    pointers = [each["errors"][0]["pointer"] if "errors" in each else None for each in results]
    assert pointers == ["/items/0/applicant/age", None, "/items/2", "/items/3/applicant"]
    (decision,) = site.contents()["decisions"]
    assert (decision.id, decision.reference) == (results[1]["decision_id"], "7")


def test_a_batch_takes_from_none_to_ten_thousand_items(api):
    for model in ("scorecard", "knn"):
        assert api.ok("POST", "/score/batch", {"items": [], "model": model}) == {"results": []}
    body = {"items": [{"applicant": APPLICANT}] * 10_000, "record": False, "explain": False}
    assert len(api.ok("POST", "/score/batch", body)["results"]) == 10_000
    body["items"].append({"applicant": APPLICANT})
    assert api.problem(422, "POST", "/score/batch", body)["errors"][0]["field"] == "items"


def test_min_revision_waits_for_an_append_on_another_replica(site, api):
    replica = site.serve()
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(api.score, model="knn", min_revision=2)
        with pytest.raises(TimeoutError):
            waiting.result(0.1)
        replica.append(lookalikes(1))
        assert waiting.result()["design_set_revision"] == 2


@pytest.mark.slow
def test_a_revision_that_never_comes_is_a_503_that_is_not_stored(api):
    body, key = (
        {"applicant": APPLICANT, "model": "knn", "min_revision": 2},
        {"Idempotency-Key": "k"},
    )
    assert "min_revision 2" in api.problem(503, "POST", "/score", body, headers=key)["detail"]
    api.append(lookalikes(1))
    assert api.ok("POST", "/score", body, headers=key)["design_set_revision"] == 2


def test_metrics_count_requests_and_decisions(api):
    decision = api.score()["decision"]
    api.post("/score", json={})
    lines = api.get("/metrics").text.splitlines()
    assert 'obligor_requests_total{route="/score",status="422"} 1.0' in lines
    labels = f'decision="{decision}",model="scorecard:1",portfolio="default"'
    assert f"obligor_decisions_total{{{labels}}} 1.0" in lines
