"""Compressing a decision's JSON with a dictionary of what its model usually writes.

Column names, bin labels and reason texts repeat in every decision, and make up most of its size.
"""

import threading
from collections.abc import Callable, Collection

import sqlalchemy as sa
import zstandard

from obligor.db.database import Database
from obligor.db.statements import insert_unless_present
from obligor.service.decisions.tables import dictionaries


class Codec(threading.local):
    """Zstandard with one model's dictionary. Each thread gets contexts of its own."""

    def __init__(self, dictionary: bytes) -> None:
        content = zstandard.ZstdCompressionDict(dictionary, zstandard.DICT_TYPE_RAWCONTENT)
        self.compress = zstandard.ZstdCompressor(dict_data=content).compress
        self.decompress = zstandard.ZstdDecompressor(dict_data=content).decompress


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
