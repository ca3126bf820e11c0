"""Requests that arrive together are scored in one call, and each gets what it would get alone."""

import asyncio
import json
import threading

import pytest
import sqlalchemy as sa

from obligor.api.app import create_app
from obligor.service.decisions.rounds import Rounds
from obligor.service.decisions.scoring import Application, Scorer, Target
from obligor.service.governance.access import Caller
from obligor.service.requests import Item, ScoreOptions
from tests.installation import APPLICANT, KEY, LOANS, without

APPLICANTS = LOANS.drop("bad").head(12).to_dicts()


async def post(app, state, body, key=KEY, idempotency_key=None):
    data, sent = body if isinstance(body, bytes) else json.dumps(body).encode(), []
    headers = {"authorization": f"Bearer {key}", "idempotency-key": idempotency_key}
    scope = {"type": "http", "method": "POST", "path": "/score", "query_string": b""}
    scope["headers"] = [(name.encode(), value.encode()) for name, value in headers.items() if value]

    async def receive():
        return {"type": "http.request", "body": data}

    async def send(message):
        sent.append(message)

    await app(scope | {"state": state}, receive, send)
    return sent[0]["status"], json.loads(sent[1]["body"])


def replies(requests, *, together=True):
    """`together`, the requests all arrive in one turn of the event loop."""

    async def run():
        app = create_app()
        async with app.router.lifespan_context(app) as state:
            await post(app, state, {"applicant": {}})  # It loads the model, and records nothing.
            posts = (post(app, state, *each) for each in requests)
            return await asyncio.gather(*posts) if together else [await each for each in posts]

    return asyncio.run(run())


@pytest.mark.slow
def test_in_a_mixed_round_each_request_gets_and_stores_what_it_does_alone(site, api):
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
    ways = replies(requests), replies(requests, together=False)

    ids = [[reply.pop("decision_id", None) for _, reply in way] for way in ways]
    assert ways[0] == ways[1]
    assert {status for status, _ in ways[0]} == {200, 400, 401, 403, 404, 422}
    stored = {row.id: row._asdict() for row in site.contents()["decisions"]}
    assert stored.keys() == {*ids[0], *ids[1]} - {None}
    for pair in (pair for pair in zip(*ids, strict=True) if any(pair)):
        one, other = (stored[each] | dict.fromkeys(("number", "id", "created_at")) for each in pair)
        assert one == other


@pytest.mark.slow
@pytest.mark.parametrize("model", ["scorecard", "knn"])
def test_each_answer_of_a_round_is_recorded_with_its_own_applicant_and_key(site, api, model):
    api.promote(model)
    bodies = [{"applicant": each, "reference": f"r{i}"} for i, each in enumerate(APPLICANTS * 4)]
    requests = [(body, KEY, f"key-{i}") for i, body in enumerate(bodies)]
    first, again = (found := replies(requests * 2))[: len(bodies)], found[len(bodies) :]
    assert first == again
    assert len(site.contents()["decisions"]) == len(bodies)
    for body, (_, answer) in zip(bodies, first, strict=True):
        stored = api.ok("GET", f"/decisions/{answer['decision_id']}")
        assert stored.items() >= (answer | body).items()


def test_no_recorded_answer_is_given_if_the_commit_fails(site):
    site.execute(sa.text("ALTER TABLE uncounted RENAME TO away"))
    requests = [({"applicant": APPLICANT, "record": each},) for each in (True, False, True)]
    assert [status for status, _ in replies(requests)] == [503, 200, 503]
    site.execute(sa.text("ALTER TABLE away RENAME TO uncounted"))
    assert not site.contents()["decisions"]


def scored_in_rounds(site, model, references, left=()):
    """The size of each call to the model, and each reference's result. "fatal" crashes a call."""
    sizes = []

    class Fragile(Scorer):
        def score(self, target, options, applications):
            sizes.append(len(applications))
            if any(each.item.reference == "fatal" for each in applications):
                raise FloatingPointError
            return super().score(target, options, applications)

    async def run():
        rounds, options = Rounds(Fragile(site.service), threads=1), ScoreOptions(model=model)
        admin = Caller("", "", frozenset(["admin"]))
        target = Target.of(site.service.catalog(), admin, options)

        def score(name):
            application = Application(Item(applicant=APPLICANT, reference=name), "", None)
            return rounds.score(target, options, application, lambda: name in left)

        for _ in range(2):  # The first call loads the model, and the second shows its speed.
            await score("first")
        sizes.clear()
        return await asyncio.gather(*map(score, references), return_exceptions=True)

    return sizes, asyncio.run(run())


@pytest.mark.parametrize("model", ["scorecard", "knn"])
def test_an_applicant_on_whom_the_model_crashes_fails_alone(site, model):
    sizes, (one, crash, other) = scored_in_rounds(site, model, ["a", "fatal", "b"])
    assert (one.record.reference, type(crash), other.record.reference) == (
        "a",
        FloatingPointError,
        "b",
    )
    assert model != "scorecard" or sizes == [3, 1, 1, 1]


def test_a_client_who_leaves_the_queue_is_not_scored(site):
    sizes, (one, gone, other) = scored_in_rounds(site, "knn", ["a", "b", "c"], left=["b"])
    assert (one.record.reference, gone, other.record.reference, sum(sizes)) == ("a", None, "c", 2)


def test_nobody_waits_for_anothers_search_for_alternatives(site):
    others_are_answered = threading.Event()

    class Searching(Scorer):
        def score(self, target, options, applications):
            assert not options.alternatives or others_are_answered.wait(10)
            return super().score(target, options, applications)

    async def run():
        rounds, admin = Rounds(Searching(site.service), 2), Caller("", "", frozenset(["admin"]))

        def score(alternatives):
            options = ScoreOptions(model="knn", alternatives=alternatives)
            application = Application(Item(applicant=APPLICANT), "", None)
            target = Target.of(site.service.catalog(), admin, options)
            return rounds.score(target, options, application, lambda: False)

        search = score(alternatives=True)
        for _ in range(10):
            await score(alternatives=False)
        others_are_answered.set()
        assert json.loads((await search).answer)["alternatives"] == []

    asyncio.run(run())
