"""Around every request: its id, its line in the log, and its place in the metrics."""

import random
import re
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from obligor.api.bodies import header
from obligor.api.metrics import Metrics
from obligor.service import logs

_HEADER = b"x-request-id"
_PLAIN_ID = re.compile(r"[\w.:=-]{1,128}", re.ASCII)
_RANDOM = random.Random()


class AccessLogMiddleware:
    """Logs and counts each request.

    A route goes by its template, since a path or a query may hold a borrower's reference.
    """

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, status, request_id = time.perf_counter(), 0, _request_id(scope)
        logs.REQUEST_ID.set(request_id)

        async def noted(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (_HEADER, request_id.encode())]
            await send(message)

        try:
            await self._app(scope, receive, noted)
        finally:
            self._note(scope, status or 500, time.perf_counter() - began)

    def _note(self, scope: Scope, status: int, seconds: float) -> None:
        route, caller = getattr(scope.get("route"), "path", "other"), scope.get("caller")
        self._metrics.requests(route, status).inc()
        self._metrics.seconds(route).observe(seconds)
        is_routine = status == 200 and route.startswith(("/health/", "/v2/health/", "/metrics"))
        level = "debug" if is_routine else "info"
        logs.log_request(level, scope["method"], route, status, caller and caller.id, seconds)


def _request_id(scope: Scope) -> str:
    given = header(scope, _HEADER)
    return given if given and _PLAIN_ID.fullmatch(given) else f"{_RANDOM.getrandbits(96):024x}"
