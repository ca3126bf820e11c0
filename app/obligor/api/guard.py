"""Before any guarded route runs: the key, its scope, then a bounded and strict body."""

import json
import time
from collections import Counter
from collections.abc import Callable, Coroutine
from typing import Any, TypedDict

from anyio import to_thread
from fastapi import Request, Response
from fastapi.routing import APIRoute
from starlette.requests import ClientDisconnect

from obligor.api.problems import BadRequestError, TooLargeError, discreetly, documented, respond
from obligor.api.runtime import runtime_of
from obligor.errors import AuthenticationError, Fault, InputError
from obligor.service.access import Caller, Scope, authenticate

SMALL_BODY = 1_000_000
LARGE_BODY = 32_000_000
OFF_LOOP_BODY = 100_000
"""A larger body is parsed in a thread, so that other requests go on meanwhile."""

Handler = Callable[[Request], Coroutine[Any, Any, Response]]


class RouteTerms(TypedDict):
    openapi_extra: dict[str, Any]
    responses: dict[int | str, dict[str, Any]]


def needs(scope: Scope, *statuses: int, body: int | None = None) -> RouteTerms:
    """A route's scope and body limit. The guard reads them where the API docs do."""
    extra: dict[str, Any] = {"security": [{"ApiKey": []}], "x-scope": scope}
    if body:
        extra["x-max-body-bytes"] = body
    problems = sorted({401, 403, 422, 503, *statuses, *((400, 413) if body else ())})
    return {"openapi_extra": extra, "responses": documented(*problems)}


def caller_of(request: Request) -> Caller:
    caller: Caller = request.scope["caller"]
    return caller


class GuardedRoute(APIRoute):
    """A route that declares no scope needs `admin`."""

    def get_route_handler(self) -> Handler:
        handle, terms, route = super().get_route_handler(), self.openapi_extra or {}, self.path
        scope: Scope = terms.get("x-scope", "admin")
        limit: int = terms.get("x-max-body-bytes", SMALL_BODY)
        has_body = self.body_field is not None
        parameters = [parameter.alias for parameter in self.dependant.query_params]

        async def guarded(request: Request) -> Response:
            began, runtime = time.perf_counter(), runtime_of(request)
            try:
                caller = await _identify(request)
                caller.require(scope)
                _check_query(request, parameters)
                request.scope["caller"] = caller
                response = await handle(await _with_body(request, limit) if has_body else request)
            except Exception as error:
                response = await respond(request, error)
            runtime.meters.requests.labels(route, response.status_code).inc()
            runtime.meters.seconds.labels(route).observe(time.perf_counter() - began)
            return response

        return guarded


async def _identify(request: Request) -> Caller:
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not secret.strip():
        raise AuthenticationError("Send an API key in the header Authorization: Bearer KEY.")
    runtime = runtime_of(request)
    with discreetly():
        catalog = await runtime.catalog()
    return authenticate(runtime.service, catalog, secret.strip())


def _check_query(request: Request, known: list[str]) -> None:
    """A parameter that was passed over would leave the request to the default portfolio."""
    if not request.scope["query_string"]:
        return
    for name, count in Counter(name for name, _ in request.query_params.multi_items()).items():
        if name not in known:
            advice = f"It takes: {', '.join(known)}." if known else "Options go in a JSON body."
            detail = f'This route has no query parameter "{name[:100]}". {advice}'
            raise InputError.of([Fault((name[:100],), "unknown_parameter", detail)])
        if count > 1:
            detail = f'"{name}" stands twice in the query. Give it once.'
            raise InputError.of([Fault((name,), "repeated_field", detail)])


class _ParsedRequest(Request):
    """Its body is JSON whatever its Content-Type says, since `curl -d` says otherwise."""

    def __init__(self, request: Request, body: bytes) -> None:
        headers = [pair for pair in request.scope["headers"] if pair[0] != b"content-type"]
        headers.append((b"content-type", b"application/json"))
        super().__init__({**request.scope, "headers": headers}, request.receive)
        self._body = body or b"{}"
        self._json = _parse(self._body)


async def _with_body(request: Request, limit: int) -> Request:
    declared = request.headers.get("content-length", "0")
    size = int(declared) if declared.isdecimal() else 0
    chunks, received = [], 0
    try:
        if size <= limit:
            async for chunk in request.stream():
                chunks.append(chunk)
                if (received := received + len(chunk)) > limit:
                    break
    except ClientDisconnect:
        raise BadRequestError("The connection closed before the body ended.") from None
    if max(size, received) > limit:
        raise TooLargeError(f"This route takes a body of {limit:,} bytes at most.")
    body = b"".join(chunks)
    if len(body) > OFF_LOOP_BODY:
        return await to_thread.run_sync(_ParsedRequest, request, body)
    return _ParsedRequest(request, body)


def _no_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    members = dict(pairs)
    if len(members) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0][:100]
        raise InputError.of([Fault((), "repeated_field", f'"{key}" stands twice in one object.')])
    return members


_DECODER = json.JSONDecoder(object_pairs_hook=_no_repeats)


def _parse(body: bytes) -> object:
    """NaN and Infinity get through here, so that the error can name their field."""
    try:
        return _DECODER.decode(body.decode("utf-8-sig"))
    except json.JSONDecodeError as error:
        problem = f"is not JSON: {error.msg}, at line {error.lineno}, column {error.colno}"
    except UnicodeDecodeError:
        problem = "is not UTF-8"
    except RecursionError:
        problem = "is nested too deeply"
    except ValueError:
        problem = "holds a number with too many digits"
    raise BadRequestError(f"The body {problem}.")
