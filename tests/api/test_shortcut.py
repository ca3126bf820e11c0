import asyncio
import json

import pytest

from obligor.api.app import create_app
from obligor.errors import UnavailableError
from obligor.service.decisions import scoring
from obligor.service.decisions import store as decision_store
from tests.installation import APPLICANT, KEY, LOANS, without

APPLICANTS = LOANS.drop("bad").head(12).to_dicts()


async def post(app, body, key=KEY, *, ordinary=False):
    """Only a scheme that is written as Bearer takes the short way."""
    data, sent = body if isinstance(body, bytes) else json.dumps(body).encode(), []
    scheme = "bearer" if ordinary else "Bearer"
    headers = {"authorization": f"{scheme} {key}", "content-length": str(len(data))}
    scope = {"type": "http", "method": "POST", "path": "/score", "query_string": b""}
    scope["headers"] = [(name.encode(), value.encode()) for name, value in headers.items()]

    async def receive():
        return {"type": "http.request", "body": data}

    async def send(message):
        sent.append(message)

    await app(scope, receive, send)
    kept = {name: value for name, value in sent[0]["headers"] if name != b"x-request-id"}
    return sent[0]["status"], kept, json.loads(sent[1]["body"])


def together(requests, **way):
    """The replies to requests that all arrive in one turn of the event loop."""

    async def run():
        app = create_app()
        async with app.router.lifespan_context(app):
            return await asyncio.gather(*(post(app, *each, **way) for each in requests))

    return asyncio.run(run())


@pytest.fixture
def group_sizes(monkeypatch):
    sizes, decide = [], scoring.decide

    def counted(*arguments):
        sizes.append(len(arguments[-1]))
        return decide(*arguments)

    monkeypatch.setattr(scoring, "decide", counted)
    return sizes


def test_in_a_mixed_round_each_request_gets_what_the_ordinary_route_gives(site, group_sizes):
    shop, reader = (site.run(f"keys create --scope {s}").out.strip() for s in ("score", "read"))
    site.train("--family scorecard --set scorecard.penalty=50")
    site.train("loans.csv --target bad --portfolio cards")
    options = (
        *({}, {"record": False}, {"explain": False}, {"portfolio": "cards"}, {"portfolio": "no"}),
        *({"model": "knn"}, {"model": "scorecard:1"}, {"model": "scorecard:2"}),
        *({"min_revision": 1}, {"record": "no"}),
    )
    applicants = [*APPLICANTS[:2], without("age"), {**APPLICANT, "age": "old", "extra": 1}]
    requests = [
        ({"applicant": applicant, **chosen}, key)
        for applicant in (*applicants, {**APPLICANT, "housing": "boat", "extra": 1})
        for chosen in options
        for key in (KEY, shop, reader, "unknown")
    ]
    requests += [(body, KEY) for body in (b"{", b"[]", b'{"applicant": {}, "applicant": {}}')]
    short = together(requests)
    assert max(group_sizes) == 5
    group_sizes.clear()
    ordinary = together(requests, ordinary=True)
    assert set(group_sizes) == {1}

    ids = [[reply.pop("decision_id", None) for *_, reply in way] for way in (short, ordinary)]
    assert short == ordinary
    assert {status for status, *_ in short} == {200, 400, 401, 403, 404, 422}
    stored = {row.id: row._asdict() for row in site.contents()["decisions"]}
    assert stored.keys() == {*ids[0], *ids[1]} - {None}
    for pair in (pair for pair in zip(*ids, strict=True) if any(pair)):
        one, other = (
            stored[each] | {"id": "", "created_at": "", "answer": stored[each]["answer"][60:]}
            for each in pair
        )
        assert one == other


def test_each_answer_of_a_round_is_recorded_with_its_own_applicant(site):
    bodies = [{"applicant": each, "reference": f"r{i}"} for i, each in enumerate(APPLICANTS * 8)]
    replies = together([(body,) for body in bodies])
    stored = {row.id: row for row in site.contents()["decisions"]}
    for body, (_, _, answer) in zip(bodies, replies, strict=True):
        row = stored[answer["decision_id"]]
        assert (row.reference, json.loads(row.answer)) == (body["reference"], answer)
        assert json.loads(row.applicant) == body["applicant"]
    assert [stored[each].reference for each in sorted(stored)] == [b["reference"] for b in bodies]


def test_no_recorded_answer_is_given_if_the_commit_fails(site, monkeypatch):
    def fail(*_):
        raise UnavailableError("The disk is full.")

    monkeypatch.setattr(decision_store, "insert", fail)
    bodies = [{"applicant": APPLICANT, "record": record} for record in (True, False, True)]
    assert [status for status, *_ in together([(body,) for body in bodies])] == [503, 200, 503]
    assert not site.contents()["decisions"]


def test_an_applicant_on_whom_the_model_crashes_fails_alone(site, monkeypatch):
    decide = scoring.decide

    def fragile(*arguments):
        if any(item.reference == "fatal" for item in arguments[-1]):
            raise FloatingPointError
        return decide(*arguments)

    monkeypatch.setattr(scoring, "decide", fragile)
    bodies = [{"applicant": APPLICANT, "reference": name} for name in ("a", "fatal", "b")]
    assert [status for status, *_ in together([(body,) for body in bodies])] == [200, 500, 200]
    assert sorted(row.reference for row in site.contents()["decisions"]) == ["a", "b"]
