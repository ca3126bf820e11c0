"""Compressing a decision's JSON with a dictionary of what its model usually writes.

Column names, bin labels and reason texts repeat in every decision, and make up most of its size.
"""

import sys
import threading
from collections.abc import Callable, Collection
from functools import partial

import sqlalchemy as sa

from obligor.db.database import Database
from obligor.db.statements import insert_unless_present
from obligor.service.decisions.tables import dictionaries

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd


class Codec(threading.local):
    """Zstandard with one model's dictionary. Each thread gets a context of its own."""

    def __init__(self, dictionary: bytes) -> None:
        content = zstd.ZstdDict(dictionary, is_raw=True).as_digested_dict
        compressor = zstd.ZstdCompressor(zstd_dict=content)
        self.compress = partial(compressor.compress, mode=compressor.FLUSH_FRAME)
        self._content = content

    def decompress(self, frame: bytes) -> bytes:
        """`zstd.decompress` would look for further frames, and take half as long again."""
        decompressor = zstd.ZstdDecompressor(self._content)
        text: bytes = decompressor.decompress(frame)
        if not decompressor.eof:
            raise zstd.ZstdError("A stored decision is cut short.")
        return text


def codecs_of(connection: sa.Connection, models: Collection[int]) -> dict[int, Codec]:
    """By model version, for those that have a dictionary."""
    rows = connection.execute(dictionaries.select().where(dictionaries.c.model.in_(models)))
    return {model: Codec(content) for model, content in rows}


def ensure_codec(database: Database, model: int, dictionary: Callable[[], bytes]) -> Codec:
    """The model's codec. Its dictionary is stored on first use, and never changes afterwards."""
    with database.read() as connection:
        if stored := codecs_of(connection, [model]):
            return stored[model]
    row = {"model": model, "content": dictionary()}
    with database.write() as connection:
        connection.execute(insert_unless_present(connection, dictionaries), row)
        return codecs_of(connection, [model])[model]
