"""Routes that answer with a file."""

from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING, Any

from fastapi import Response

from obligor.api.guard import RouteOptions

if TYPE_CHECKING:
    import polars as pl


def download(route: RouteOptions, *media_types: str) -> dict[str, Any]:
    """A route's options, with the media types that it answers in place of JSON."""
    route["responses"][200] = {"content": {kind: {} for kind in media_types}}
    return {**route, "response_class": Response}


def attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def started(frames: Iterator["pl.DataFrame"]) -> Iterator["pl.DataFrame"]:
    """The same frames, the first of them made now, while an error can still be the answer."""
    return chain([next(frames)], frames)


def csv_pieces(frames: Iterator["pl.DataFrame"]) -> Iterator[bytes]:
    from obligor.files.sinks import csv_writer

    written: list[bytes] = []
    write = csv_writer(written.append)
    for frame in frames:
        write(frame)
        yield b"".join(written)
        written.clear()
