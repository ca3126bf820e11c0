"""Routes that answer with a file."""

from typing import Any

from fastapi import Response

from obligor.api.guard import RouteOptions


def download(route: RouteOptions, *media_types: str) -> dict[str, Any]:
    """A route's options, with the media types that it answers in place of JSON."""
    route["responses"][200] = {"content": {kind: {} for kind in media_types}}
    return {**route, "response_class": Response}


def attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}
