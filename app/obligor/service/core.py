"""What every use case starts from: the settings, the database, and a recent catalog."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING

import sqlalchemy as sa

from obligor.db.database import Database
from obligor.db.schema import ensure_current, take_global_lock
from obligor.errors import UnavailableError
from obligor.service.catalog import Catalog
from obligor.service.governance.keys import hash_of
from obligor.service.settings import Settings

if TYPE_CHECKING:
    from obligor.service.registry.model_cache import ModelCache

CATALOG_LIFE = 0.1
"""Seconds for which a process may answer from one reading of the catalog."""


class Service:
    """One process's settings, database, model cache and latest reading of the catalog."""

    def __init__(self, settings: Settings, *, checked: bool = False) -> None:
        """With `checked`, the schema is known to be current, and the database may be down now."""
        self.settings = settings
        outside = settings.api_key
        self.outside_key_hash = hash_of(outside.get_secret_value().strip()) if outside else None
        self.database = Database(settings.database_url)
        self._reading = threading.Lock()
        self._catalog: tuple[float, Catalog] | None = None
        self._failure = -math.inf, ""
        try:
            if not checked:
                ensure_current(self.database)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.database.close()

    @cached_property
    def models(self) -> "ModelCache":
        from obligor.service.registry.model_cache import ModelCache

        return ModelCache(self.database)

    def catalog(self) -> Catalog:
        """A recent reading. Callers who queued behind a failed one share its error."""
        asked = time.monotonic()
        with self._reading:
            if at_hand := self.cached_catalog(asked):
                return at_hand
            if self._failure[0] > asked:
                raise UnavailableError(self._failure[1])
            began = time.monotonic()
            try:
                self._catalog = began, self.latest_catalog()
            except UnavailableError as error:
                self._failure = time.monotonic(), str(error)
                raise
            return self._catalog[1]

    def cached_catalog(self, asked: float | None = None) -> Catalog | None:
        """The last reading, if it was recent at `asked` on the monotonic clock, or is now."""
        last = self._catalog
        return last[1] if last and (asked or time.monotonic()) - last[0] <= CATALOG_LIFE else None

    def last_catalog(self) -> Catalog | None:
        """The last reading, however old."""
        last = self._catalog
        return last[1] if last else None

    def latest_catalog(self) -> Catalog:
        with self.database.read() as connection:
            return Catalog.read(connection)

    def expire_catalog(self) -> None:
        """Forget the last reading after a write, so that this process's next answer sees it."""
        with self._reading:
            self._catalog = self._catalog and (-math.inf, self._catalog[1])

    @contextmanager
    def changing_catalog(self) -> Iterator[tuple[sa.Connection, Catalog]]:
        """A write transaction that no other change of the catalog can overlap.

        After the commit it waits until every older reading has expired. So once a promotion or a
        revoked key is acknowledged, no process answers by the old state.
        """
        with self.database.write() as connection:
            take_global_lock(connection)
            yield connection, Catalog.read(connection)
        time.sleep(CATALOG_LIFE)
