import re

import pytest

from tests.installation import APPLICANT, lookalikes, on_sqlite

BODIES = {
    "/score": {"applicant": APPLICANT},
    "/score/batch": {"items": [{"applicant": APPLICANT}]},
    "/design-set/append": {"records": lookalikes(1)},
    "/decisions/{id}/override": {"decision": "decline", "comment": "No.", "reason_codes": ["X"]},
    "/admin/shadows": {"model": "scorecard:2"},
    "/admin/promote": {"model": "scorecard:2"},
    "/admin/revise": {"cutoff": 420},
    "/admin/portfolios": {"two_person": True},
    "/admin/erase": {"reference": "theirs"},
    "/admin/retention": {"days": 1},
}
WHOLE_INSTALLATION = {"GET /metrics", "GET /admin/backup", "POST /admin/restore"}
WHOLE_INSTALLATION |= {"GET /admin/erasures", "POST /admin/erasures"}


@pytest.fixture
def bound(site, api):
    """A key bound to "cards", which is not the first portfolio."""
    site.run("train loans.csv --portfolio cards --target bad --holdout 0 --set cutoff.score=400")
    site.run("models revise scorecard --portfolio cards --cutoff 410")
    return site.holder(api, "--scope admin --portfolio cards")


@pytest.mark.slow
@on_sqlite
def test_a_bound_key_reaches_nothing_of_another_portfolio_on_any_route(site, api, bound):
    api.ok("POST", "/admin/shadows", {"model": "knn"})
    site.run("portfolios set default --two-person")
    answer = api.score(reference="theirs")
    ids = {
        "decisions": answer["decision_id"],
        "jobs": api.ok("POST", "/admin/retrain")["job_id"],
        "proposals": api.promote("knn")["proposal_id"],
    }
    design_set = api.ok("GET", "/design-set")
    secrets = *ids.values(), answer["model_id"], design_set["design_set_id"], ':"default"', "knn:1"
    before, walked = api.events(portfolio="default"), {}
    schemas = api.ok("GET", "/openapi.json")["components"]["schemas"]

    for route, operation in api.routes().items():
        if "x-scope" not in operation:
            continue
        method, template = route.split()
        path = re.sub(r"(\w+)/{id}", lambda m: f"{m[1]}/{ids.get(m[1], '1')}", template)
        path = path.format(ref="knn:1", name="default", version="knn:1")
        schema = re.search(r"schemas/(\w+)", str(operation.get("requestBody")))
        body = BODIES.get(template, {}) if schema else None
        reply = bound.request(method, path, json=body)
        walked[route] = reply.status_code
        told = "" if reply.status_code == 404 else reply.text  # A 404 repeats the name asked for.
        assert not [each for each in secrets if each in told], route
        if "{" in template and not template.startswith("/design-set"):
            assert reply.status_code in (403, 404), route

        for other in ("default", "absent"):
            if schema and "portfolio" in schemas[schema[1]]["properties"]:
                reply = bound.request(method, path, json=body | {"portfolio": other})
                assert reply.status_code == 403, route
            reply = bound.request(method, path, json=body, params={"portfolio": other})
            assert reply.status_code in (403, 422), route

    closed = {route for route, status in walked.items() if status == 403 and "/v2/" not in route}
    assert closed == WHOLE_INSTALLATION
    assert walked["POST /admin/promote"] == walked["GET /admin/audit"] == 200
    assert api.events(portfolio="default") == before
    assert api.ok("GET", "/design-set") == design_set
    assert [each["decision_id"] for each in api.ok("GET", "/decisions")["decisions"]] == [
        ids["decisions"]
    ]


@pytest.mark.slow
@on_sqlite
def test_a_bound_key_works_in_its_own_portfolio_by_default(site, api, bound):
    keyed = {"headers": {"Idempotency-Key": "same"}}
    theirs, own = (each.ok("POST", "/score", BODIES["/score"], **keyed) for each in (api, bound))
    assert (theirs["portfolio"], own["portfolio"]) == ("default", "cards")
    assert bound.ok("POST", "/score", BODIES["/score"], **keyed) == own
    assert bound.replay(own)["score"] == own["score"]
    assert bound.score(portfolio=None)["portfolio"] == bound.ok("GET", "/key")["portfolio"]
    assert bound.get("/v2/models/cards/ready").status_code == 200
    assert [each["name"] for each in bound.ok("GET", "/portfolios")["portfolios"]] == ["cards"]
    assert {each["portfolio"] for each in bound.events()} == {"cards"}
    job = bound.ok("POST", "/admin/retrain")["job_id"]
    assert bound.ok("POST", f"/admin/jobs/{job}/cancel")["portfolio"] == "cards"

    unknown = bound.problem(404, "GET", "/decisions/none")
    assert bound.problem(404, "GET", f"/decisions/{theirs['decision_id']}") == unknown
    by_id = {"decision_id": theirs["decision_id"]}
    bound.problem(404, "POST", "/admin/erase", by_id)
    bound.problem(422, "POST", "/design-set/append", {"records": [by_id | {"bad": True}]})
