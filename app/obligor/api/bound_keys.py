"""Confining a key that is bound to one portfolio.

A route is open to such a key only if this module can tell which portfolio a request is about. So a
new route is closed to it until it takes a `portfolio`, or is listed here.
"""

from collections.abc import Callable
from urllib.parse import urlencode

from anyio import to_thread
from fastapi import Request
from fastapi.routing import APIRoute

from obligor.api.runtime import runtime_of
from obligor.errors import ScopeError
from obligor.service.core import Service
from obligor.service.governance import ownership

_OF_NO_PORTFOLIO = "/key", "/families", "/v2"
_BY_ID: dict[str, Callable[[Service, str, str], None]] = {
    "/decisions/{id}": ownership.check_decision,
    "/admin/jobs/{id}": ownership.check_job,
    "/admin/proposals/{id}": ownership.check_proposal,
}


class Confinement:
    """How one route's requests are kept to a portfolio, which is also their default."""

    def __init__(self, route: APIRoute) -> None:
        body = route.body_field.field_info.annotation if route.body_field else None
        self._in_body = "portfolio" in getattr(body, "model_fields", ())
        self._in_query = any(each.alias == "portfolio" for each in route.dependant.query_params)
        self._in_path = route.path.startswith("/v2/models/{name}")
        self._by_id = next((c for start, c in _BY_ID.items() if route.path.startswith(start)), None)
        ways = self._in_body, self._in_query, self._in_path, self._by_id
        self._is_open = any(ways) or route.path in _OF_NO_PORTFOLIO

    async def check_address(self, request: Request, bound: str) -> Request:
        """The request, with the portfolio in its query if the route takes it there."""
        if not self._is_open:
            raise ScopeError(
                f'This route is about the whole installation, and this key is bound to "{bound}".'
            )
        if self._in_path:
            _check_name(request.path_params["name"], bound)
        if self._by_id:
            service = runtime_of(request).service
            await to_thread.run_sync(self._by_id, service, request.path_params["id"], bound)
        if not self._in_query:
            return request
        _check_name(request.query_params.get("portfolio"), bound)
        query = urlencode({**request.query_params, "portfolio": bound})
        return Request({**request.scope, "query_string": query.encode()}, request.receive)

    def check_body(self, content: object, bound: str) -> None:
        """Put the portfolio into the parsed body, if the route takes it there."""
        if self._in_body and isinstance(content, dict):
            _check_name(content.get("portfolio"), bound)
            content["portfolio"] = bound


def _check_name(named: object, bound: str) -> None:
    """The refusal is the same whether or not the other portfolio exists."""
    if named not in (None, bound):
        raise ScopeError(f'This key is bound to the portfolio "{bound}", and reaches no other.')
