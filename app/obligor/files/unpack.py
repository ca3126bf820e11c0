"""The bytes of a file, out of gzip or zip if need be."""

import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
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


@dataclass(frozen=True)
class Content:
    """`done` gives the share of the file that has been read."""

    stream: IO[bytes]
    done: Callable[[], float]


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


@contextmanager
def open_content(path: Path) -> Iterator[Content]:
    with explained(path), ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        size, start = max(path.stat().st_size, 1), file.peek(4)
        stream: IO[bytes] = file
        if start.startswith(GZIP):
            unpacked = stack.enter_context(gzip.GzipFile(fileobj=file))
            stream = io.BufferedReader(_Metered(unpacked.read, file.tell, path.name))
        elif start.startswith(ZIP):
            archive = stack.enter_context(open_zip(file, path.name))
            stream = stack.enter_context(_open_table(archive, path.name))
        yield Content(stream, lambda: min(file.tell() / size, 1.0))


def measure_gzip(path: Path) -> None:
    """Unpacking alone is many times quicker than parsing, so a file past the limit fails early."""
    with explained(path), path.open("rb") as file:
        if file.read(len(GZIP)) != GZIP:
            return
    with open_content(path) as content:
        while content.stream.read(2**20):
            continue


def open_zip(file: IO[bytes], name: str) -> zipfile.ZipFile:
    """zipfile never unpacks a member past its declared size, so that size can be trusted."""
    try:
        archive = zipfile.ZipFile(file)
    except (ValueError, NotImplementedError) as error:
        raise zipfile.BadZipFile from error
    members = archive.infolist()
    check_size(name, sum(member.file_size for member in members), file.seek(0, io.SEEK_END))
    return archive


def check_size(name: str, unpacked: int, packed: int) -> None:
    if unpacked > max(FREELY_UNPACKED, MAX_RATIO * packed):
        raise DataError(
            f"{name} unpacks to over {FREELY_UNPACKED // 2**20} MB and over {MAX_RATIO} times "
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


class _Metered(io.RawIOBase):
    """gzip declares no size that could be trusted, so its output is counted as it comes."""

    def __init__(self, read: Callable[[int], bytes], packed: Callable[[], int], name: str) -> None:
        self._read, self._packed, self._name = read, packed, name
        self._unpacked = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self._read(len(buffer))
        self._unpacked += len(data)
        check_size(self._name, self._unpacked, self._packed())
        buffer[: len(data)] = data
        return len(data)
