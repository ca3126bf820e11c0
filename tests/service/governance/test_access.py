import re
from datetime import UTC, datetime, timedelta

import pytest
from fastapi.routing import iter_route_contexts

from obligor.api.app import create_app
from obligor.service.governance.access import SCOPES
from tests.installation import APPLICANT, Client, eventually, on_sqlite

OPEN = {"GET /health/live", "GET /health/ready", "GET /v2/health/live", "GET /v2/health/ready"}
ALSO_FOR_REVIEW = {"GET /decisions", "GET /decisions/{id}", "GET /decisions/{id}/alternatives"}
NEEDS = {
    "POST /score": "score",
    "POST /score/batch": "score",
    "POST /design-set/append": "append",
    "DELETE /design-set/{id}": "append",
    "GET /design-set": "read",
    "GET /models": "read",
    "GET /models/{ref}": "read",
    "GET /decisions/{id}": "read",
    "POST /decisions/{id}/replay": "read",
    "POST /decisions/{id}/override": "review",
    "GET /key": "any",
    "GET /inputs": "score",
    "GET /v2": "any",
    **{
        f"{method} /v2/models/{{name}}{version}{action}": "score"
        for method, action in (("GET", ""), ("GET", "/ready"), ("POST", "/infer"))
        for version in ("", "/versions/{version}")
    },
    "GET /metrics": "read",
    "POST /admin/retrain": "admin",
    "GET /admin/jobs/{id}": "admin",
    "POST /admin/promote": "admin",
    "POST /admin/rollback": "admin",
}


def routes(api):
    """Every documented route, with the scope that it declares."""
    return {route: operation.get("x-scope") for route, operation in api.routes().items()}


def test_every_route_but_health_and_docs_needs_a_valid_key(site, api):
    before = site.contents()
    del api.headers["Authorization"]
    for route in routes(api).keys() - OPEN:
        for given in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": "an-admin-key"}):
            response = api.request(*route.split(), headers=given)
            assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, "Bearer")
    for route in (*OPEN, "GET /docs"):
        assert api.request(*route.split()).status_code == 200
    assert site.contents() == before


@pytest.mark.slow
def test_each_scope_opens_its_own_routes_and_no_others(site, api):
    needs = {route: scope for route, scope in routes(api).items() if route not in OPEN}
    assert NEEDS.items() <= needs.items()
    for scope in SCOPES:
        holder = site.holder(api, f"--scope {scope}")
        statuses = {route: holder.request(*route.split()).status_code for route in needs}
        opened = {route for route, status in statuses.items() if status not in (401, 403)}
        assert opened == {
            route
            for route, need in needs.items()
            if need == "any"
            or scope in ("admin", need, f"{need}-any")
            or (scope == "review" and route in ALSO_FOR_REVIEW)
        }


def test_no_route_asks_for_less_than_its_kind_must(empty):
    for route, scope in routes(empty.serve()).items():
        method, path = route.split()
        if path.startswith("/admin"):
            assert scope == "admin", route
        elif route not in OPEN | NEEDS.keys():
            assert scope == "admin" or (scope, method) == ("read", "GET"), route


def test_only_pages_and_their_assets_stand_outside_the_api_document():
    app = create_app()
    documented = app.openapi()["paths"].keys()
    paths = {re.sub(r":\w+}", "}", route.path) for route in iter_route_contexts(app.routes)}
    assert paths >= documented
    for path in paths - documented:
        assert re.fullmatch(r"/|/openapi.json|/(docs|static-offline-docs|console)(/.*)?", path)


def test_a_key_can_ask_what_it_may_do(site, api):
    assert api.ok("GET", "/key")["may"] == list(SCOPES)
    found = site.holder(api, "--scope score-any").ok("GET", "/key")
    assert (found["scopes"], found["may"]) == (["score-any"], ["score", "score-any"])


@pytest.mark.slow
def test_the_scope_score_reaches_only_the_champion(site, api):
    champion = api.score()
    site.run("train")
    narrow, wide = (site.holder(api, f"--scope {scope}") for scope in ("score", "score-any"))
    for name in ("scorecard:1", champion["model_id"]):
        assert narrow.score(model=name)["model"] == "scorecard:1"
    for path, body in (("/score", {"applicant": APPLICANT}), ("/score/batch", {"items": []})):
        assert "score-any" in narrow.problem(403, "POST", path, {**body, "model": "knn"})["detail"]
    assert wide.score(model="knn")["model"] == "knn:1"


def test_a_key_is_stored_hashed_and_stops_working_once_revoked(site, api):
    made = site.run("keys create --name shop --scope score,read --json").json()
    assert made["key"] not in str(site.contents())
    with Client(api.base_url, made["key"]) as shop:
        decision = shop.ok("GET", f"/decisions/{shop.score()['decision_id']}")
        assert decision["actor"] == f"shop ({made['id']})"
        site.run("keys revoke shop")
        shop.problem(401, "POST", "/score", {"applicant": APPLICANT})


def test_the_docs_page_loads_everything_from_the_server_itself(empty):
    api = empty.serve()
    assets = re.findall(r'(?:src|href)="([^"]+)"', api.get("/docs").text)
    assert len(assets) >= 2
    for path in assets:
        assert re.match(r"/\w", path)
        assert api.get(path).status_code == 200
    spec = api.get("/openapi.json")
    referred = set(re.findall(r'"#/components/schemas/([^"]+)"', spec.text))
    assert referred <= spec.json()["components"]["schemas"].keys()


@on_sqlite
def test_a_key_that_may_not_read_is_told_no_other_names(site, api):
    site.run("models export knn")
    site.run("models import knn-1.obligor --portfolio secret")
    narrow, body = site.holder(api, "--scope score,append,review"), {"applicant": APPLICANT}
    for asked, hidden in (({"portfolio": "x"}, "secret"), ({"model": "x"}, "knn")):
        assert hidden not in narrow.problem(404, "POST", "/score", body | asked)["detail"]
        assert hidden not in narrow.problem(404, "GET", "/decisions", params=asked)["detail"]
        assert hidden in api.problem(404, "POST", "/score", body | asked)["detail"]
    assert "secret" not in narrow.get("/v2/models/x").text
    assert "knn" not in narrow.get("/v2/models/default/versions/x").text
    appended = narrow.post("/design-set/append", json={"portfolio": "x", "records": []})
    assert (appended.status_code, "secret" in appended.text) == (404, False)


@pytest.mark.slow
@on_sqlite
def test_a_key_stops_at_its_expiry(site, api):
    brief = site.holder(api, "--scope read --expires 1s")
    end = datetime.fromisoformat(site.run("keys list --json").json()[0]["expires_at"])
    eventually(lambda: brief.get("/key") and datetime.now(UTC) >= end)
    for path in ("/key", "/metrics"):
        assert "expired" in brief.problem(401, "GET", path)["detail"]


def test_an_expiry_is_a_last_day_a_time_or_a_span(site, api):
    def expiry(text):
        shown = site.holder(api, f"--expires {text}").ok("GET", "/key")
        return datetime.fromisoformat(shown["expires_at"])

    assert expiry("2099-05-31") == datetime(2099, 6, 1, tzinfo=UTC)
    assert expiry("2099-05-31T14:00+02:00") == datetime(2099, 5, 31, 12, tzinfo=UTC)
    assert (expiry("90d") - datetime.now(UTC) + timedelta(hours=1)).days == 90
    assert "expired already" in site.refused("keys create --expires 2020-01-01")
    assert "90d" in site.refused("keys create --expires soon")
    assert "no portfolio" in site.refused("keys create --portfolio typo")
