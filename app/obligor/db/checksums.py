"""A backup's checksum, in the two fields that SQLite's file header leaves to the application.

`application_id` marks the file as sealed, and `user_version` is the CRC-32 of all its other bytes.
That shows damage and edits by hand. It is no signature.
"""

import os
import zlib
from pathlib import Path
from typing import BinaryIO

SQLITE_MAGIC = b"SQLite format 3\0"
_USER_VERSION, _APPLICATION_ID = slice(60, 64), slice(68, 72)
_HEADER_BYTES = 100
_MARK = b"OBLG"


def seal(path: Path) -> None:
    with path.open("rb+") as file:
        header = bytearray(file.read(_HEADER_BYTES))
        header[_APPLICATION_ID] = _MARK
        header[_USER_VERSION] = _checksum(header, file)
        file.seek(0)
        file.write(header)
        file.flush()
        os.fsync(file.fileno())


def is_sealed(path: Path) -> bool:
    """Either field counts, so that damage to one does not turn the check off."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    return header.startswith(SQLITE_MAGIC) and any(header[_USER_VERSION] + header[_APPLICATION_ID])


def matches(path: Path) -> bool:
    with path.open("rb") as file:
        header = bytearray(file.read(_HEADER_BYTES))
        return header[_USER_VERSION] == _checksum(header, file)


def _checksum(header: bytearray, rest: BinaryIO) -> bytes:
    crc = zlib.crc32(header[: _USER_VERSION.start] + header[_USER_VERSION.stop :])
    while piece := rest.read(1 << 20):
        crc = zlib.crc32(piece, crc)
    return crc.to_bytes(4)
