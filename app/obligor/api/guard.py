"""Before any guarded route runs: room for it, the key, its scope, then the query and the body."""

import asyncio
from collections import Counter
from collections.abc import Callable, Coroutine, Iterable
from typing import Any, Literal, TypedDict

from fastapi import Request, Response
from fastapi.routing import APIRoute
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Receive, Send
from starlette.types import Scope as AsgiScope

from obligor.api import bodies
from obligor.api.bound_keys import Confinement
from obligor.api.problems import documented, hiding_the_database, respond, route_path
from obligor.api.runtime import Runtime, runtime_of
from obligor.errors import (
    AuthenticationError,
    Fault,
    InputError,
    NotFoundError,
    UnavailableError,
    UnknownNameError,
)
from obligor.service.catalog import Catalog
from obligor.service.governance import audit
from obligor.service.governance.access import Caller, Scope, authenticate
from obligor.service.requests import Commented, validated

SMALL_BODY = 1_000_000
LARGE_BODY = 32_000_000
_BUSY = "This server has as much work under way as it takes. Try again."
_STOPPING = "This server stopped before it had the answer. Try again."

Handler = Callable[[Request], Coroutine[Any, Any, Response]]


class RouteOptions(TypedDict):
    """Keyword arguments for a route's decorator."""

    openapi_extra: dict[str, Any]
    responses: dict[int | str, dict[str, Any]]


def needs(
    scope: Scope | Literal["any"],
    *statuses: int,
    body: int | None = None,
    or_scope: Scope | None = None,
) -> RouteOptions:
    """A route's scope and body limit. The guard reads them where the API docs do."""
    extra: dict[str, Any] = {"security": [{"ApiKey": []}], "x-scope": scope}
    if or_scope:
        extra["x-or-scope"] = or_scope
    if body:
        extra["x-max-body-bytes"] = body
    problems = sorted({401, 403, 422, 503, *statuses, *((400, 408, 413) if body else ())})
    return {"openapi_extra": extra, "responses": documented(*problems)}


def caller_of(request: Request) -> Caller:
    caller: Caller = request.scope["caller"]
    return caller


class NamedRoute(APIRoute):
    """A route whose operation id, which generated clients take for a method's name, is its name."""

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        options["operation_id"] = options.get("name") or endpoint.__name__
        super().__init__(path, endpoint, **options)


class GuardedRoute(NamedRoute):
    """A route that checks the load, key, query and body. Its default scope is `admin`."""

    always_open = False

    def get_route_handler(self) -> Handler:
        handle, terms = self._inner_handler(), self.openapi_extra or {}
        scope: Scope | Literal["any"] = terms.get("x-scope", "admin")
        or_scope: Scope | None = terms.get("x-or-scope")
        limit: int = terms.get("x-max-body-bytes", SMALL_BODY)
        has_body = self.body_field is not None
        parameters = [parameter.alias for parameter in self.dependant.query_params]
        confinement = Confinement(self)

        async def guarded(request: Request) -> Response:
            runtime, body = runtime_of(request), bytearray()
            load = runtime.load
            load.requests += 1
            try:
                if load.requests > load.max_requests and not self.always_open:
                    raise UnavailableError(_BUSY)
                request.scope["caller"] = caller = await self._identify(request, runtime)
                if scope != "any" and not (or_scope and caller.may(or_scope)):
                    caller.require(scope)
                _check_query(request, parameters)
                if scope != "score":  # A score is no event.
                    audit.COMMENT.set(_comment(request))
                if caller.portfolio:
                    request = await confinement.check_address(request, caller.portfolio)
                if not has_body:
                    return _under_root_path(request, await handle(request))
                arriving = bodies.Body(request, limit, load.silence_seconds)
                while arriving.has_more:
                    chunk = await arriving.next_chunk()
                    if load.body_bytes + len(chunk) > load.max_body_bytes:
                        raise UnavailableError(_BUSY)
                    load.body_bytes += len(chunk)
                    body += chunk
                request.scope["content"] = await self._content(request, bytes(body))
                if caller.portfolio:
                    confinement.check_body(request.scope["content"], caller.portfolio)
                return _under_root_path(request, await handle(request))
            except asyncio.CancelledError:
                return await respond(request, UnavailableError(_STOPPING))
            except UnknownNameError as error:
                may_list = caller_of(request).may("read")
                return await respond(request, error if may_list else NotFoundError(error.problem))
            except Exception as error:
                return await respond(request, error)
            finally:
                load.requests -= 1
                load.body_bytes -= len(body)

        return guarded

    async def _content(self, request: Request, body: bytes) -> object:
        return await bodies.parsed(body)

    def _inner_handler(self) -> Handler:
        handle = super().get_route_handler()
        return (lambda request: handle(bodies.JsonRequest(request))) if self.body_field else handle

    async def _identify(self, request: Request, runtime: Runtime) -> Caller:
        scheme, _, secret = (bodies.header(request.scope, b"authorization") or "").partition(" ")
        if scheme.lower() != "bearer" or not secret.strip():
            raise AuthenticationError("Send an API key in the header Authorization: Bearer KEY.")
        catalog = runtime.service.cached_catalog() or await self._catalog(runtime)
        return authenticate(runtime.service, catalog, secret.strip())

    async def _catalog(self, runtime: Runtime) -> Catalog:
        try:
            with hiding_the_database():
                return await runtime.catalog()
        except UnavailableError:
            if self.always_open and (last := runtime.service.last_catalog()):
                return last
            raise


class DirectRoute(GuardedRoute):
    """For an async endpoint that takes the request and its body, and gives a `Response`.

    It is called without FastAPI's dependency solver, which costs more than a score does.
    """

    def _inner_handler(self) -> Handler:
        assert self.body_field is not None
        kind: Any = self.body_field.field_info.annotation

        async def handle(request: Request) -> Response:
            body = validated(kind, request.scope["content"], is_body=True)
            response: Response = await self.endpoint(request, body)
            return response

        return handle


class DirectRoutesMiddleware:
    """Hands a request for a `DirectRoute` to that route's handler, ahead of FastAPI's router.

    The router and the layers around it would do nothing for it, and take a fifth of its time.
    """

    def __init__(self, app: ASGIApp, routes: Iterable[BaseRoute]) -> None:
        self._app = app
        self._routes = {
            (method, route.path): (route, route.get_route_handler())
            for route in routes
            if isinstance(route, DirectRoute)
            for method in route.methods or ()
        }

    async def __call__(self, scope: AsgiScope, receive: Receive, send: Send) -> None:
        key = (scope["method"], route_path(scope)) if scope["type"] == "http" else None
        if key is None or key not in self._routes:
            return await self._app(scope, receive, send)
        scope["route"], handle = self._routes[key]
        response = await handle(Request(scope, receive))
        return await response(scope, receive, send)


class AlwaysOpenRoute(GuardedRoute):
    """For watching the service when it is in trouble: overloaded, or cut off from its database.

    In an outage it goes by the keys as they were last read.
    """

    always_open = True


def _under_root_path(request: Request, response: Response) -> Response:
    """Behind a proxy, a `Location` needs the proxy's prefix."""
    root = request.scope.get("root_path")
    if root and (location := response.headers.get("Location", "")).startswith("/"):
        response.headers["Location"] = root + location
    return response


def _comment(request: Request) -> str | None:
    """The header Audit-Comment, which is in UTF-8."""
    if not (sent := bodies.header(request.scope, b"audit-comment")):
        return None
    text = sent.encode("latin-1").decode(errors="replace")
    return validated(Commented, {"comment": text}).comment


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
