"""A short way to the busiest route. Routing and FastAPI's solver cost more than a score does."""

from fastapi import Request, Response
from pydantic import BaseModel, ValidationError
from starlette.types import ASGIApp, Receive, Scope, Send

from obligor.api.guard import GuardedRoute
from obligor.service.requests import invalid_request


class Shortcut:
    """For a POST route whose endpoint takes `request` and a `body` of type `model`.

    The guard and the endpoint are the route's own.
    """

    def __init__(self, app: ASGIApp, route: GuardedRoute, model: type[BaseModel]) -> None:
        self._app, self._route = app, route

        async def direct(request: Request) -> Response:
            try:
                body = model.model_validate(await request.json(), from_attributes=True)
            except ValidationError as error:
                raise invalid_request(error.errors()) from None
            response: Response = await route.endpoint(request, body)
            return response

        self._handle = route.guarding(direct)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = self._app
        if scope.get("path") == self._route.path and scope.get("method") == "POST":
            scope["route"] = self._route
            answer = await self._handle(Request(scope, receive))
        await answer(scope, receive, send)
