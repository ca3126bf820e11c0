from concurrent.futures import ThreadPoolExecutor

import pytest

from obligor.db import compaction
from obligor.service.decisions.batches import STAGE
from tests.installation import APPLICANT, LOANS, without

BODY = {"applicant": APPLICANT}


def post(api, key, body=BODY, path="/score", **headers):
    return api.post(path, json=body, headers={"Idempotency-Key": key, **headers})


def test_a_retry_gets_the_first_answer_even_from_a_new_champion(site, api):
    first = post(api, '"k 1"')
    api.promote("knn")
    again = post(api, "k 1", {"applicant": dict(reversed(APPLICANT.items()))})
    assert (again.text, again.headers["Idempotent-Replayed"]) == (first.text, "true")
    assert len(site.contents()["decisions"]) == 1


def test_concurrent_retries_on_two_replicas_make_one_decision(site, api):
    replicas = [api, site.serve()] * 6
    with ThreadPoolExecutor(len(replicas)) as pool:
        responses = list(pool.map(lambda each: post(each, "k"), replicas))
    (decision,) = site.contents()["decisions"]
    assert {(each.status_code, each.text) for each in responses} == {(200, responses[0].text)}
    assert responses[0].json()["decision_id"] == decision.id


def test_a_batch_of_any_size_is_recorded_once(site, api):
    for size in (3, STAGE + 1):
        body = {"items": [BODY] * size, "explain": False}
        with ThreadPoolExecutor(2) as pool:
            first, again = pool.map(
                post, [api] * 2, [str(size)] * 2, [body] * 2, ["/score/batch"] * 2
            )
        assert again.text == first.text
        last = first.json()["results"][-1]
        assert api.replay(last) == last
    assert len(site.contents()["decisions"]) == 3 + STAGE + 1


def test_a_key_belongs_to_one_request_and_one_caller(site, api):
    first = post(api, "k").json()
    reused = post(api, "k", {**BODY, "model": "knn"})
    assert (reused.status_code, reused.json()["errors"][0]["code"]) == (
        422,
        "idempotency_key_reused",
    )
    other = site.run("keys create").out.strip()
    theirs = post(api, "k", Authorization=f"Bearer {other}").json()
    assert theirs["decision_id"] != first["decision_id"]
    assert post(api, "k" * 256).status_code == 400


def test_a_refused_applicant_is_refused_again(api):
    first, again = (post(api, "k", {"applicant": without("age")}) for _ in range(2))
    assert (again.status_code, again.text) == (422, first.text)
    assert again.headers["Idempotent-Replayed"] == "true"


@pytest.mark.slow
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_keyed_decision_takes_under_a_thousand_bytes(site, api):
    api.score()
    before, applicants = compaction.size(site.service.database), LOANS.drop("bad").to_dicts()
    for number, applicant in enumerate(applicants[:200]):
        body = {"applicant": applicant, "reference": f"application-{number}"}
        post(api, f"key-{number}", body).raise_for_status()
    assert (compaction.size(site.service.database) - before) / 200 < 1_000
