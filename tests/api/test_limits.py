import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

from obligor.api import bodies, guard
from obligor.recipe.applicants import MAX_KEYS
from obligor.service.design_set import append as outcomes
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


def test_a_body_that_declares_too_much_or_never_comes_is_not_waited_for(api, monkeypatch):
    with begun(api, "/score/batch", guard.LARGE_BODY + 1) as connection:
        assert connection.recv(12) == b"HTTP/1.1 413"
    monkeypatch.setattr(bodies, "SILENCE_SECONDS", 0.05)
    with begun(api, "/score", 10) as connection:
        assert connection.recv(12) == b"HTTP/1.1 408"


def test_work_past_what_a_server_takes_is_refused_while_the_rest_waits(api, monkeypatch):
    go_on, waiting, append = threading.Event(), [], outcomes.append_records

    def held(*arguments, **options):
        waiting.append(True)
        go_on.wait()
        return append(*arguments, **options)

    monkeypatch.setattr(outcomes, "append_records", held)
    body = json.dumps({"records": lookalikes(20)})
    monkeypatch.setattr(guard, "MAX_BODY_BYTES", len(body) + 1_000)
    with ThreadPoolExecutor() as pool:
        try:
            first = pool.submit(api.ok, "POST", "/design-set/append", content=body)
            eventually(lambda: waiting)
            api.problem(503, "POST", "/design-set/append", content=body)
            api.score()
            monkeypatch.setattr(guard, "MAX_REQUESTS", 1)
            refused = api.post("/score", json={"applicant": APPLICANT})
            assert (refused.status_code, refused.headers["Retry-After"]) == (503, "1")
            assert [api.get(path).status_code for path in ("/metrics", "/health/live")] == [200] * 2
        finally:
            go_on.set()
        assert first.result()["appended"] == 20
    assert api.ok("POST", "/design-set/append", content=body)["duplicates"] == 20
