"""Routes that answer with a file."""

from collections.abc import Iterable

from obligor.api.guard import RouteTerms


def giving(media_types: Iterable[str], terms: RouteTerms) -> RouteTerms:
    """`terms`, with what the route answers in place of JSON."""
    terms["responses"][200] = {"content": {kind: {} for kind in media_types}}
    return terms


def attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}
