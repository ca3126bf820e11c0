import json
import socket

import pytest

from obligor.api import bodies, guard
from obligor.api.app import create_app
from obligor.api.runtime import Load
from obligor.recipe.applicants import MAX_KEYS
from obligor.service.requests import MAX_FAULTS, MAX_ITEMS
from tests.installation import APPLICANT, KEY, eventually, lookalikes


def nested(levels):
    """A request with that many levels, of which its own are the first two."""
    value = "[" * (levels - 2) + "]" * (levels - 2)
    return json.dumps({"applicant": {**APPLICANT, "extra": "?"}}).replace('"?"', value)


def begun(api, path, length):
    """A connection on which a request's head has been sent, and none of its body."""
    connection = socket.create_connection((api.base_url.host, api.base_url.port), timeout=120)
    head = f"Host: test\r\nAuthorization: Bearer {KEY}\r\nContent-Length: {length}"
    connection.sendall(f"POST {path} HTTP/1.1\r\n{head}\r\n\r\n".encode())
    return connection


@pytest.mark.slow
def test_a_request_at_each_limit_is_taken_and_one_past_it_is_refused(api):
    api.ok("POST", "/score", content=nested(bodies.MAX_DEPTH))
    problem = api.problem(422, "POST", "/score", content=nested(bodies.MAX_DEPTH + 1))
    assert problem["errors"][0]["code"] == "too_deep"

    wide = {**APPLICANT, **{f"x{i}": 0 for i in range(MAX_KEYS - len(APPLICANT))}}
    api.score(wide)
    problem = api.problem(422, "POST", "/score", {"applicant": {**wide, "more": 0}})
    assert problem["errors"][0]["code"] == "too_many_fields"
    strays = dict.fromkeys(map(str, range(bodies.MAX_MEMBERS)), 0)
    assert len(api.problem(422, "POST", "/score", strays)["errors"]) == MAX_FAULTS
    assert "10,000 fields" in api.problem(422, "POST", "/score", {**strays, "more": 0})["detail"]

    for path, field in (("/score/batch", "items"), ("/design-set/append", "records")):
        problem = api.problem(422, "POST", path, {field: [{}] * (MAX_ITEMS + 1)})
        assert [each["code"] for each in problem["errors"]] == ["too_long"]
    api.problem(413, "POST", "/score/batch", content="[" + "[]," * bodies.MAX_BRACKETS + "0]")


def test_a_body_that_declares_too_much_or_never_comes_is_not_waited_for(site):
    api = site.serve(create_app(load=Load(silence_seconds=0.05)))
    with begun(api, "/score/batch", guard.LARGE_BODY + 1) as connection:
        assert connection.recv(12) == b"HTTP/1.1 413"
    with begun(api, "/score", 10) as connection:
        assert connection.recv(12) == b"HTTP/1.1 408"


def test_work_past_what_a_server_takes_is_refused_while_the_rest_waits(site):
    body = json.dumps({"records": lookalikes(20)}).encode()
    load = Load(max_requests=2, max_body_bytes=len(body) + 1_000)
    api = site.serve(create_app(load=load))
    with begun(api, "/design-set/append", len(body)) as first:
        first.sendall(body[:-1])
        eventually(lambda: load.body_bytes == len(body) - 1)
        api.problem(503, "POST", "/design-set/append", content=body)
        api.score()
        with begun(api, "/score", 10):
            eventually(lambda: load.requests == 2)
            refused = api.post("/score", json={"applicant": APPLICANT})
            assert (refused.status_code, refused.headers["Retry-After"]) == (503, "1")
            assert [api.get(path).status_code for path in ("/metrics", "/health/live")] == [200] * 2
        first.sendall(body[-1:])
        assert first.recv(12) == b"HTTP/1.1 200"
    eventually(lambda: (load.requests, load.body_bytes) == (0, 0))
    assert api.ok("POST", "/design-set/append", content=body)["duplicates"] == 20


def test_a_request_whose_client_has_left_is_not_scored(site):
    load = Load()
    api = site.serve(create_app(load=load))
    inputs = [
        {"name": n, "shape": [2], "datatype": "BYTES", "data": [str(v)] * 2}
        for n, v in APPLICANT.items()
    ]
    # Each waits for the next revision, by which time its client has left.
    for revision, (path, request) in enumerate(
        [
            ("/score/batch", {"items": [{"applicant": APPLICANT}] * 2, "min_revision": 2}),
            ("/v2/models/default/infer", {"inputs": inputs, "parameters": {"min_revision": 3}}),
            ("/score", {"applicant": APPLICANT, "model": "knn", "min_revision": 4}),
        ]
    ):
        body = json.dumps(request).encode()
        with begun(api, path, len(body)) as connection:
            connection.sendall(body)
            eventually(lambda: load.body_bytes)
        api.append(lookalikes(1, prefix=str(revision)))
        eventually(lambda: not load.requests)
        assert len(api.ok("GET", "/decisions")["decisions"]) == 2 * revision
        api.ok("POST", path, request)
