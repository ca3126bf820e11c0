"""The bytes of a file, out of gzip or zip if need be, and the limit on what they unpack to."""

import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from obligor.errors import DataError

FREELY_UNPACKED = 256 * 2**20
MAX_RATIO = 200
GZIP, ZIP = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06")

_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile)
_TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".jsonl", ".ndjson")


def damaged(path: Path) -> DataError:
    return DataError(f"{path.name} is damaged or cut short. Export or copy it again.")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turns the failures of a disk or an archive into DataError."""
    try:
        yield
    except _DAMAGE as error:
        raise damaged(path) from error
    except FileNotFoundError as error:
        raise DataError(f"{path} does not exist.") from error
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror or error}.") from error


@dataclass
class Content:
    """A file's unpacked bytes, in pieces of `size`. `done` is the share that has been read."""

    path: Path
    size: int
    done: float = 0.0

    def __iter__(self) -> Iterator[bytes]:
        with explained(self.path), self.path.open("rb") as file, ExitStack() as stack:
            stream: IO[bytes] | gzip.GzipFile = file
            if file.peek().startswith(GZIP):
                stream = stack.enter_context(gzip.GzipFile(fileobj=file))
            elif file.peek().startswith(ZIP):
                archive = stack.enter_context(open_zip(self.path, file))
                stream = stack.enter_context(_open_table(archive, self.path.name))
            while piece := stream.read(self.size):
                check_size(self.path, stream.tell())
                self.done = min(file.tell() / self.path.stat().st_size, 1.0)
                yield piece


def open_zip(path: Path, file: IO[bytes]) -> zipfile.ZipFile:
    """zipfile never unpacks a member past its declared size, so that size can be trusted."""
    try:
        archive = zipfile.ZipFile(file)
    except (ValueError, NotImplementedError) as error:
        raise zipfile.BadZipFile from error
    check_size(path, sum(member.file_size for member in archive.infolist()))
    return archive


def check_size(path: Path, unpacked: int) -> None:
    if unpacked > max(FREELY_UNPACKED, MAX_RATIO * path.stat().st_size):
        raise DataError(
            f"{path.name} unpacks to over {FREELY_UNPACKED // 2**20} MB and over {MAX_RATIO} times "
            "its size, which is the limit. If you trust it, unpack it yourself, or split it."
        )


def _open_table(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    files = [
        member
        for member in archive.namelist()
        if not member.endswith("/") and not PurePosixPath(member).name.startswith(".")
    ]
    tables = [member for member in files if member.lower().endswith(_TABLE_SUFFIXES)] or files
    if len(tables) != 1:
        found = f"{len(tables)} files ({', '.join(tables[:5])})" if tables else "no file"
        raise DataError(f"{name} holds {found}. Pass one table, or a zip of one.")
    try:
        return archive.open(tables[0])
    except (RuntimeError, ValueError) as error:
        raise DataError(
            f"{name} has a password or an unusual compression. Unpack it yourself."
        ) from error
