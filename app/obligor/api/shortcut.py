"""A short way for the busiest request: a plain POST /score that an instant model can answer.

Routing and FastAPI's solver cost more than such a score does, and so does taking each request
through all the code alone. Those that arrive together are therefore answered in one round. Anything
unusual, and anything at fault, is left to the ordinary route, which alone words errors.
"""

import asyncio
from collections import defaultdict
from dataclasses import dataclass
from operator import attrgetter

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from obligor.api import bodies, guard, idempotency
from obligor.api.problems import discreetly
from obligor.api.routes.scoring import SCORE_ROUTE, ScoreRequest
from obligor.api.runtime import Runtime
from obligor.errors import ObligorError
from obligor.service.catalog import Catalog
from obligor.service.decisions import scoring
from obligor.service.decisions.scoring import Decided, Target
from obligor.service.governance.access import Caller, authenticate
from obligor.service.requests import ScoreOptions

SHORT_BODY = 16_000

_IDEMPOTENT = idempotency.HEADER.lower().encode()
_JSON = b"content-type", b"application/json"
_options_of = attrgetter(*ScoreOptions.model_fields)


@dataclass(slots=True)
class _Asking:
    scope: Scope
    secret: bytes
    body: bytes
    answer: asyncio.Future[str | None]
    """None sends it the ordinary way."""

    def give(self, text: str | None) -> None:
        if not self.answer.done():
            self.answer.set_result(text)


@dataclass(slots=True)
class _Group:
    """Requests that differ only in their applicants."""

    caller: Caller
    target: Target
    askings: list[_Asking]
    requests: list[ScoreRequest]


class Shortcut:
    def __init__(self, app: ASGIApp, load: guard.Load) -> None:
        self._app, self._load = app, load
        self._waiting: list[_Asking] = []
        self._rounds: set[asyncio.Task[None]] = set()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        secret = _secret_if_plain(scope) if self._load.requests < guard.MAX_REQUESTS else None
        message = await bodies.at_hand(receive) if secret else None
        if not secret or message is None:
            return await self._app(scope, receive, send)
        text = None
        if message["type"] == "http.request" and not message.get("more_body"):
            scope["route"] = SCORE_ROUTE
            self._load.requests += 1
            try:
                text = await self._join_round(scope, secret, message.get("body", b""))
            finally:
                self._load.requests -= 1
        if text is None:
            return await self._app(scope, _again(message, receive), send)
        body = text.encode()
        headers = [(b"content-length", b"%d" % len(body)), _JSON]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        return await send({"type": "http.response.body", "body": body})

    def _join_round(self, scope: Scope, secret: bytes, body: bytes) -> asyncio.Future[str | None]:
        loop = asyncio.get_running_loop()
        if not self._waiting:  # It starts once the requests that are ready have had their turn.
            task = loop.create_task(self._round(scope["app"].state.runtime))
            self._rounds.add(task)
            task.add_done_callback(self._rounds.discard)
        self._waiting.append(_Asking(scope, secret, body, loop.create_future()))
        return self._waiting[-1].answer

    async def _round(self, runtime: Runtime) -> None:
        askings, self._waiting = self._waiting, []
        try:
            with discreetly():
                catalog = await runtime.catalog()
            await _answer(runtime, catalog, _grouped(runtime, catalog, askings))
        except Exception as error:
            for each in askings:
                if not each.answer.done():
                    each.answer.set_exception(error)
        finally:
            for each in askings:
                each.answer.cancel()


def _secret_if_plain(scope: Scope) -> bytes | None:
    if scope.get("path") != SCORE_ROUTE.path or scope["method"] != "POST" or scope["query_string"]:
        return None
    headers: dict[bytes, bytes] = dict(scope["headers"])
    size, authorization = headers.get(b"content-length", b""), headers.get(b"authorization", b"")
    if len(headers) < len(scope["headers"]) or _IDEMPOTENT in headers:
        return None
    is_short = size.isdigit() and len(size) < 9 and 0 < int(size) <= SHORT_BODY
    return authorization[7:] if is_short and authorization.startswith(b"Bearer ") else None


def _again(message: Message, receive: Receive) -> Receive:
    unread = [message]

    async def again() -> Message:
        return unread.pop() if unread else await receive()

    return again


def _grouped(runtime: Runtime, catalog: Catalog, askings: list[_Asking]) -> list[_Group]:
    alike: defaultdict[tuple[object, ...], list[tuple[_Asking, ScoreRequest]]] = defaultdict(list)
    for each in askings:
        try:
            asked = ScoreRequest.model_validate(bodies.parse(each.body))
        except Exception:  # Whatever it is, it must not reach the others in the round.
            each.give(None)
            continue
        alike[each.secret, _options_of(asked)].append((each, asked))

    groups = []
    for members in alike.values():
        own, requests = [each for each, _ in members], [asked for _, asked in members]
        if chosen := _permitted(runtime, catalog, own[0].secret, requests[0]):
            groups.append(_Group(*chosen, own, requests))
        else:
            for each in own:
                each.give(None)
    return groups


def _permitted(
    runtime: Runtime, catalog: Catalog, secret: bytes, asked: ScoreRequest
) -> tuple[Caller, Target] | None:
    try:
        caller = authenticate(runtime.service, catalog, secret.decode("latin-1"))
        caller.require("score")
        target = scoring.choose(catalog, caller, asked)
    except ObligorError:
        return None
    is_instant = not asked.min_revision and scoring.is_instant(runtime.service, target)
    return (caller, target) if is_instant else None


async def _answer(runtime: Runtime, catalog: Catalog, groups: list[_Group]) -> None:
    uncommitted: list[tuple[_Group, Decided]] = []
    for group in groups:
        try:
            decided = scoring.decide(
                runtime.service,
                catalog,
                group.caller,
                group.target,
                group.requests[0],
                group.requests,
            )
        except Exception:  # Asked one by one, only the applicant who causes it will fail.
            for each in group.askings:
                each.give(None)
            continue
        for each in group.askings:
            each.scope["caller"] = group.caller
        if decided.decisions:
            uncommitted.append((group, decided))
        else:
            _give(runtime, group, decided)
    if uncommitted:
        made = [each for _, decided in uncommitted for each in decided.decisions]
        # Not `runtime.record`, which may stage them as a batch of one portfolio and moment.
        await asyncio.wrap_future(runtime.recorder.record(made, None))
    for group, decided in uncommitted:
        _give(runtime, group, decided)


def _give(runtime: Runtime, group: _Group, decided: Decided) -> None:
    runtime.meters.count_decisions(group.target, decided.verdicts)
    for each, result in zip(group.askings, decided.results, strict=True):
        each.give(result if isinstance(result, str) else None)
