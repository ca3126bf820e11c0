"""Routes that answer with a file."""

from collections.abc import Iterable

from obligor.api.guard import RouteOptions


def with_file_response(media_types: Iterable[str], terms: RouteOptions) -> RouteOptions:
    """A route's options, with the media types that it answers in place of JSON."""
    terms["responses"][200] = {"content": {kind: {} for kind in media_types}}
    return terms


def attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}
