"""Backup and restore."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from anyio import to_thread
from fastapi import APIRouter, Request
from fastapi.responses import StreamingResponse
from starlette.background import BackgroundTask

from obligor.api import bodies
from obligor.api.downloads import attachment, download
from obligor.api.guard import GuardedRoute, needs
from obligor.api.runtime import runtime_of
from obligor.db import backups
from obligor.db.backups import Contents
from obligor.errors import InputError, UnavailableError
from obligor.progress import silent
from obligor.service.core import Service

BACKUP_TYPE = "application/vnd.sqlite3"
MAX_BACKUP = 4_000_000_000

router = APIRouter(route_class=GuardedRoute, tags=["Housekeeping"])


@router.get("/admin/backup", **download(needs("admin"), BACKUP_TYPE))
def back_up(request: Request) -> StreamingResponse:
    """The whole database at one moment, as one file. It holds every applicant's data."""
    with _scratch_file() as path:
        try:
            backups.back_up(runtime_of(request).service.database, path, silent)
        except InputError as error:
            raise UnavailableError(str(error)) from None
        # An open file outlives its name, so nothing is left behind however the download ends.
        size, file = path.stat().st_size, path.open("rb")
    headers = {"Content-Length": str(size), **attachment("obligor.backup")}
    pieces = iter(lambda: file.read(1 << 20), b"")
    return StreamingResponse(pieces, 200, headers, BACKUP_TYPE, BackgroundTask(file.close))


_RESTORE = needs("admin", 409, body=MAX_BACKUP)
_RESTORE["openapi_extra"]["requestBody"] = {
    "required": True,
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
}


@router.post("/admin/restore", **_RESTORE)
async def restore(request: Request) -> Contents:
    """Fill a new installation from the backup that is the body. One in use gives 409."""
    runtime = runtime_of(request)
    service = runtime.service
    await to_thread.run_sync(_check_empty, service)
    with _scratch_file() as path:
        with path.open("wb") as file:
            async for chunk in bodies.chunks(request, MAX_BACKUP, runtime.load.silence_seconds):
                await to_thread.run_sync(file.write, chunk)
        done = await to_thread.run_sync(backups.restore, service.database, path, "The body", silent)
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
