import json

import sqlalchemy as sa

from obligor.api.guard import SMALL_BODY
from tests.installation import APPLICANT, eventually, without

PRIVATE = "private-4711"


def scoring(**changes):
    return {"applicant": {**APPLICANT, **changes}}


def test_a_faulty_request_names_its_field_repeats_no_value_and_changes_nothing(site, api, capsys):
    cases = [
        ({"applicant": without("income")}, "/applicant/income", "absent_field"),
        ({"applicant": {**without("income"), "incme": 4711}}, "/applicant/incme", "misspelt_field"),
        (scoring(age=PRIVATE), "/applicant/age", "not_a_number"),
        (scoring(age=True), "/applicant/age", "not_a_number"),
        (scoring(age=[PRIVATE]), "/applicant/age", "not_a_number"),
        (scoring(age="NaN"), "/applicant/age", "not_a_number"),
        (scoring(age=float("nan")), "/applicant/age", "not_finite"),
        (scoring(age=float("-inf")), "/applicant/age", "not_finite"),
        (scoring(age=10**400), "/applicant/age", "not_finite"),
        (scoring(housing={"a": PRIVATE}), "/applicant/housing", "not_a_category"),
        (scoring(housing=f"{PRIVATE}\0"), "/applicant/housing", "not_a_category"),
        (scoring(housing=f"{PRIVATE}\ud800"), "/applicant/housing", "not_a_category"),
        ({"applicant": PRIVATE}, "/applicant", "dict_type"),
        ({"age": float("nan"), "job": PRIVATE}, "/applicant", "missing"),
        ({**scoring(), "modle": PRIVATE}, "/modle", "extra_forbidden"),
        ({**scoring(), "record": "no"}, "/record", "bool_type"),
        ({**scoring(), "reference": f"{PRIVATE}\0"}, "/reference", "value_error"),
        ([PRIVATE], "", "model_attributes_type"),
    ]
    before = site.contents()
    for body, pointer, code in cases:
        problem = api.problem(422, "POST", "/score", content=json.dumps(body))
        assert (problem["errors"][0]["pointer"], problem["errors"][0]["code"]) == (pointer, code)
        assert "4711" not in json.dumps(problem)
    assert site.contents() == before
    assert PRIVATE not in capsys.readouterr().err


def test_a_body_that_is_not_plain_json_is_refused(api):
    for body, status, words in [
        (b'{"applicant": {"age": 4711,}}', 400, "line 1, column"),
        ('{"applicant": {"job": "é"}}'.encode("latin-1"), 400, "not UTF-8"),
        (b"[" * 5_000, 422, "nested too deeply"),
        (b'{"applicant": {"age": 1, "age": 2}}', 422, '"age" stands twice'),
        (b"null", 422, "JSON object"),
        (b" " * (SMALL_BODY + 1), 413, "1,000,000 bytes"),
        (iter([b" " * SMALL_BODY, b"{}"]), 413, "1,000,000 bytes"),
    ]:
        assert words in api.problem(status, "POST", "/score", content=body)["detail"]


def test_odd_text_is_never_a_server_error(api):
    for odd in ("\0", "\ud800", "x" * 5_000):
        for path, body in [
            ("/score", scoring(**{odd: 1})),
            ("/score", {**scoring(), odd: 1}),
            ("/score", {**scoring(), "model": odd}),
            ("/score/batch", {"items": [scoring(**{odd: 1}), {odd: 1}]}),
            ("/design-set/append", {"records": [{**scoring(**{odd: 1}), "bad": True}]}),
            ("/design-set/append", {"records": [{"decision_id": odd, "bad": True}]}),
            ("/admin/retrain", {"families": [odd]}),
        ]:
            headers = {"Idempotency-Key": str(hash(json.dumps(body)))}
            assert api.post(path, content=json.dumps(body), headers=headers).status_code < 500
    for path in ("/decisions/%00", "/admin/jobs/%00", "/models/%00", "/models?portfolio=%00"):
        api.problem(404, "GET", path)
    api.problem(404, "DELETE", "/design-set/%00")


def test_an_unknown_name_is_a_404_that_offers_the_known_ones(site, api):
    before = site.contents()
    unknown_model = api.problem(404, "POST", "/score", {**scoring(), "model": "knn:2"})
    assert "scorecard:1, knn:1" in unknown_model["detail"]
    unknown_portfolio = api.problem(404, "POST", "/score", {**scoring(), "portfolio": "cards"})
    assert "There are: default" in unknown_portfolio["detail"]
    api.problem(404, "POST", "/admin/promote", {"model": "gam"})
    api.problem(404, "GET", "/scores")
    api.problem(405, "GET", "/score")
    assert site.contents() == before


def test_a_stray_query_parameter_does_not_fall_back_on_the_default(api):
    assert api.problem(422, "POST", "/score?model=knn", scoring())["errors"][0]["field"] == "model"
    assert "takes: portfolio" in api.problem(422, "DELETE", "/design-set/a?portfolo=b")["detail"]
    api.problem(422, "GET", "/design-set?portfolio=cards&portfolio=default")
    assert api.ok("GET", "/design-set?portfolio=default")["size"] == 600


def test_an_empty_installation_is_ready_and_says_how_to_train(empty):
    api = empty.serve()
    assert api.ok("GET", "/health/ready") == {"status": "ready"}
    assert "obligor train" in api.problem(404, "POST", "/score", scoring())["detail"]


def test_a_corrupt_stored_model_neither_answers_nor_is_promoted(site, api):
    site.corrupt("knn")
    before = site.contents()
    problem = api.problem(503, "POST", "/score", {**scoring(), "model": "knn"})
    assert "knn:1 is corrupt" in problem["detail"]
    assert "corrupt" in api.problem(409, "POST", "/admin/promote", {"model": "knn"})["detail"]
    assert site.contents() == before
    assert api.score()["model"] == "scorecard:1"


def test_a_server_whose_champion_is_corrupt_is_not_ready_until_another_is_promoted(site):
    site.corrupt("scorecard")
    api = site.serve()
    assert api.ok("GET", "/health/live") == {"status": "live"}
    assert "corrupt" in api.problem(503, "GET", "/health/ready")["detail"]
    api.promote("knn")
    assert api.ok("GET", "/health/ready") == {"status": "ready"}


def test_an_answer_that_cannot_be_recorded_is_not_given(site, api):
    site.execute(sa.text("ALTER TABLE decisions RENAME TO away"))
    api.problem(503, "POST", "/score", scoring())
    site.execute(sa.text("ALTER TABLE away RENAME TO decisions"))
    assert api.score()["decision_id"]


def test_a_caller_without_a_key_is_not_told_where_the_database_is(site, api):
    site.execute(sa.text("ALTER TABLE api_keys RENAME TO away"))
    stranger = {"Authorization": "Bearer wrong"}
    eventually(lambda: api.get("/models", headers=stranger).status_code == 503)
    for path in ("/models", "/health/ready"):
        assert site.service.database.name not in str(
            api.problem(503, "GET", path, headers=stranger)
        )
