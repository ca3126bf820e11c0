"""Around every request: its id, its line in the log, and its place in the metrics."""

import os
import re
import time

from fastapi import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from structlog.contextvars import bind_contextvars

from obligor.api.problems import respond
from obligor.api.runtime import runtime_of
from obligor.service.logs import log

_HEADER = b"x-request-id"
_PLAIN_ID = re.compile(rb"[\w.:=-]{1,128}")


class Journal:
    """A route goes by its template, since a path or a query may hold a borrower's reference."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, status, request = time.perf_counter(), 0, Request(scope)
        given = next((value for name, value in scope["headers"] if name == _HEADER), b"")
        request_id = given if _PLAIN_ID.fullmatch(given) else os.urandom(12).hex().encode()
        bind_contextvars(request_id=request_id.decode())

        async def noted(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (_HEADER, request_id)]
            await send(message)

        try:
            await self._app(scope, receive, noted)
        except Exception as error:
            if status:  # Only a broken connection can now tell the client that it lacks the end.
                raise
            await (await respond(request, error))(scope, receive, noted)
        finally:
            _note(request, status or 500, time.perf_counter() - began)


def _note(request: Request, status: int, seconds: float) -> None:
    route = getattr(request.scope.get("route"), "path", "other")
    meters, caller = runtime_of(request).meters, request.scope.get("caller")
    meters.requests(route, status).inc()
    meters.seconds(route).observe(seconds)
    is_routine = status == 200 and route.startswith(("/health/", "/metrics"))
    (log().debug if is_routine else log().info)(
        "request",
        method=request.method,
        route=route,
        status=status,
        ms=round(seconds * 1000, 1),
        key=caller and caller.id,
    )
