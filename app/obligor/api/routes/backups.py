"""Backup and restore."""

import asyncio
import shutil
import threading
from collections.abc import AsyncGenerator, Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

from anyio import to_thread
from fastapi import APIRouter, Request
from fastapi.responses import StreamingResponse

from obligor.api import bodies
from obligor.api.downloads import attachment, download
from obligor.api.guard import GuardedRoute, caller_of, needs
from obligor.api.runtime import runtime_of
from obligor.db import backups
from obligor.db.backups import Restored
from obligor.db.checksums import SQLITE_MAGIC
from obligor.errors import InputError, UnavailableError
from obligor.progress import Progress, silent
from obligor.service.core import Service
from obligor.service.privacy import housekeeping

BACKUP_TYPE = "application/vnd.sqlite3"
MAX_BACKUP = 2**48
"""The largest SQLite file. What limits a restore is the room in the temporary folder."""
PROMPT_SECONDS = 2.0
"""A backup that is ready by then is sent with its length, and one that fails by then is a 503."""
IDLE_SECONDS = 45.0
"""Less than the minute of silence after which common proxies give up."""

router = APIRouter(route_class=GuardedRoute, tags=["Housekeeping"])


@router.get("/admin/backup", **download(needs("admin"), BACKUP_TYPE))
async def back_up(request: Request) -> StreamingResponse:
    """The whole database at one moment, as one file. It holds every applicant's data."""
    database, actor = runtime_of(request).service.database, caller_of(request).actor
    return await sent_as_written(partial(housekeeping.back_up, database, actor=actor))


async def sent_as_written(
    write: Callable[[Path, Progress], object],
    prompt_seconds: float = PROMPT_SECONDS,
    idle_seconds: float = IDLE_SECONDS,
) -> StreamingResponse:
    """Answer with the SQLite file that `write` makes.

    Only the first bytes of such a file are known before it is whole. They are sent one by one
    meanwhile, which keeps the connection open. If the client leaves, the writing stops.
    """
    unwanted = threading.Event()

    def stop_if_unwanted(*_: object) -> None:
        if unwanted.is_set():
            raise UnavailableError("The client has gone.")

    def written() -> tuple[BinaryIO, int]:
        with _scratch_file() as path:
            try:
                write(path, stop_if_unwanted)
            except InputError as error:
                raise UnavailableError(str(error)) from None
            # An open file outlives its name, so nothing is left behind however the download ends.
            return path.open("rb"), path.stat().st_size

    def close(done: asyncio.Future[tuple[BinaryIO, int]]) -> None:
        if not done.cancelled() and not done.exception():
            done.result()[0].close()

    async def pieces() -> AsyncGenerator[bytes]:
        try:
            sent = 0
            while not writing.done() and sent < len(SQLITE_MAGIC):
                yield SQLITE_MAGIC[sent : (sent := sent + 1)]
                await asyncio.wait([writing], timeout=idle_seconds)
            file, _ = await asyncio.shield(writing)
            file.seek(sent)
            while piece := await to_thread.run_sync(file.read, 1 << 20):
                yield piece
        finally:
            unwanted.set()
            writing.add_done_callback(close)

    writing = asyncio.ensure_future(to_thread.run_sync(written))
    headers = attachment("obligor.backup")
    await asyncio.wait([writing], timeout=prompt_seconds)
    if writing.done():
        headers["Content-Length"] = str(writing.result()[1])
    return StreamingResponse(pieces(), 200, headers, BACKUP_TYPE)


_RESTORE = needs("admin", 409, body=MAX_BACKUP)
_RESTORE["openapi_extra"]["requestBody"] = {
    "required": True,
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
}


@router.post("/admin/restore", **_RESTORE)
async def restore(request: Request) -> Restored:
    """Fill a new installation from the backup that is the body. One in use gives 409."""
    runtime = runtime_of(request)
    service = runtime.service
    await to_thread.run_sync(_check_empty, service)
    with _scratch_file() as path:
        room = shutil.disk_usage(path.parent).free
        with path.open("wb") as file:
            arriving = bodies.Body(request, room, runtime.load.silence_seconds)
            while arriving.has_more:
                await to_thread.run_sync(file.write, await arriving.next_chunk())
        fill = partial(housekeeping.restore, actor=caller_of(request).actor)
        done = await to_thread.run_sync(fill, service.database, path, "The body", silent)
    await to_thread.run_sync(service.expire_catalog)
    return done


def _check_empty(service: Service) -> None:
    with service.database.read() as connection:
        backups.check_empty(connection)


@contextmanager
def _scratch_file() -> Iterator[Path]:
    try:
        with TemporaryDirectory(prefix="obligor-") as folder:
            yield Path(folder, "backup")
    except OSError as error:
        raise UnavailableError(f"The temporary folder cannot be used: {error.strerror}.") from None
