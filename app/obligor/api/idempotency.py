"""The `Idempotency-Key` header."""

import re

from fastapi import Request

from obligor.api import bodies
from obligor.api.guard import RouteOptions, caller_of
from obligor.api.problems import BadRequestError
from obligor.service.decisions.idempotency import KeyedRequest

KEY_HEADER = "Idempotency-Key"
REPLAYED = {"Idempotent-Replayed": "true"}
_KEY = re.compile(r"[ -~]{1,255}")


def idempotent(terms: RouteOptions) -> RouteOptions:
    """A route's options, with the header in its documentation."""
    about = "Makes a retry safe. It belongs to one API key, and is kept with what it made."
    schema = {"type": "string", "pattern": "^[!-~][ -~]{0,254}$"}
    header = {"name": KEY_HEADER, "in": "header", "description": about, "schema": schema}
    terms["openapi_extra"]["parameters"] = [header]
    return terms


def keyed_request(request: Request) -> KeyedRequest | None:
    if (key := bodies.header(request.scope, b"idempotency-key")) is None:
        return None
    if len(key) > 2 and key[0] == key[-1] == '"':
        key = re.sub(r'\\(["\\])', r"\1", key[1:-1])
    if not _KEY.fullmatch(key):
        raise BadRequestError(f"{KEY_HEADER} must be 1 to 255 printable ASCII characters.")
    route = request.scope["route"].path
    return KeyedRequest(caller_of(request).id, key, route, request.scope["content"])
