"""The one place where errors become responses: RFC 9457 problem documents."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from http import HTTPStatus
from typing import cast

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field, JsonValue
from starlette.exceptions import HTTPException
from starlette.types import Scope

from obligor import errors
from obligor.errors import Fault, ObligorError
from obligor.service.logs import log, log_crash
from obligor.service.requests import invalid_request

MEDIA_TYPE = "application/problem+json"


class BadRequestError(ObligorError):
    """The body is not JSON, or a header is malformed."""


class TooSlowError(ObligorError):
    """The headers or the body did not arrive in time."""


class TooLargeError(ObligorError):
    """The body is past the route's limit."""


class HeadTooLargeError(ObligorError):
    """The URL and headers, or the trailers, are past their limit."""


_KINDS: dict[type[ObligorError], tuple[int, str, str]] = {
    BadRequestError: (400, "malformed", "The request cannot be parsed"),
    errors.AuthenticationError: (401, "unauthenticated", "A valid API key is needed"),
    errors.ScopeError: (403, "wrong-scope", "The API key does not allow this"),
    errors.NotFoundError: (404, "not-found", "No such thing"),
    TooSlowError: (408, "too-slow", "The request took too long to arrive"),
    errors.ConflictError: (409, "conflict", "The request contradicts what is stored"),
    errors.GoneError: (410, "erased", "It has been erased"),
    TooLargeError: (413, "too-large", "The request is too large"),
    errors.InputError: (422, "invalid", "The request is not valid"),
    HeadTooLargeError: (431, "headers-too-large", "The request's headers are too large"),
    errors.UnavailableError: (503, "unavailable", "Try again shortly"),
    errors.ArtifactError: (503, "model-unusable", "The model cannot be loaded"),
}


class FieldProblem(BaseModel):
    pointer: str = Field(description="A JSON pointer into the request.")
    field: str | None
    code: str
    detail: str


class Problem(BaseModel):
    """What went wrong. It names fields, and never repeats their values."""

    type: str
    title: str
    status: int
    detail: str
    errors: list[FieldProblem] = Field(default_factory=list)


def problem_of(error: ObligorError, under: str = "") -> dict[str, JsonValue]:
    """The problem document that tells a caller of this error. Its pointers begin `under`."""
    status, slug, title = next(
        (_KINDS[kind] for kind in type(error).__mro__ if kind in _KINDS),
        (500, "internal", "The service has failed"),
    )
    kind = f"urn:obligor:problem:{slug}"
    return _document(status, kind, title, str(error), error.faults, under)


@lru_cache(maxsize=1_024)  # The items of a batch mostly have the same faults.
def _pointer(path: tuple[str | int, ...]) -> str:
    return "".join(f"/{str(key).replace('~', '~0').replace('/', '~1')}" for key in path)


def _document(
    status: int, kind: str, title: str, detail: str, faults: tuple[Fault, ...] = (), under: str = ""
) -> dict[str, JsonValue]:
    listed: list[JsonValue] = [
        {
            "pointer": under + _pointer(f.path),
            "field": f.path[-1] if f.path and isinstance(f.path[-1], str) else None,
            "code": f.code,
            "detail": f.detail,
        }
        for f in faults
    ]
    return {"type": kind, "title": title, "status": status, "detail": detail, "errors": listed}


def as_json(result: bytes | dict[str, JsonValue]) -> bytes:
    """A result as JSON. The standard library escapes what is not ASCII, so any name encodes."""
    return result if isinstance(result, bytes) else json.dumps(result).encode()


def reply(result: bytes | dict[str, JsonValue], headers: dict[str, str] | None = None) -> Response:
    """A response from JSON that is ready, or from a problem document."""
    if isinstance(result, bytes):
        return Response(result, 200, headers, "application/json")
    return Response(as_json(result), cast(int, result["status"]), headers, MEDIA_TYPE)


async def respond(request: Request, error: Exception) -> Response:
    """The response to any error. One that was not raised on purpose is logged, and hidden."""
    if isinstance(error, RequestValidationError):
        found = [{**each, "loc": each["loc"][1:]} for each in error.errors()]
        error = invalid_request(found)  # type: ignore[arg-type]
    if isinstance(error, HTTPException):
        title = HTTPStatus(error.status_code).phrase
        detail = "There is no such route. See /docs." if error.status_code == 404 else error.detail
        problem = _document(error.status_code, "about:blank", title, detail)
        return _refusal(request, problem, dict(error.headers or {}))
    if not isinstance(error, ObligorError):
        log_crash("request crashed", error)
        error = ObligorError("An unexpected error occurred. The service's log says where.")
    problem = problem_of(error)
    status = cast(int, problem["status"])
    if status == 503:
        log().warning("request not served", detail=str(error))
    headers = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}
    return _refusal(request, problem, headers.get(status))


def route_path(scope: Scope) -> str:
    """A request's path, without the prefix under which a proxy serves the API."""
    path: str = scope["path"]
    return path.removeprefix(scope.get("root_path", ""))


def _refusal(
    request: Request, problem: dict[str, JsonValue], headers: dict[str, str] | None
) -> Response:
    """Under /v2 an error has the shape that the Open Inference Protocol gives it."""
    if not f"{route_path(request.scope)}/".startswith("/v2/"):
        return reply(problem, headers)
    content = as_json({"error": problem["detail"]})
    return Response(content, cast(int, problem["status"]), headers, "application/json")


@contextmanager
def hiding_the_database() -> Iterator[None]:
    """Keep the database's address out of errors, for a caller who has shown no valid key."""
    try:
        yield
    except errors.UnavailableError as error:
        log().warning("database unavailable", detail=str(error))
        raise errors.UnavailableError(
            "The database does not answer. The service's log says why."
        ) from None


def documented(*statuses: int) -> dict[int | str, dict[str, object]]:
    """The problem responses with these statuses, for a route's OpenAPI entry."""
    titles = {status: title for status, _, title in reversed(_KINDS.values())}
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": titles[status], "content": content} for status in statuses}
