"""A serving process's background work on its models and design sets.

It keeps the champions loaded, brings kNN to the latest revision, and admits matured loans.
"""

import threading
import time
from collections.abc import Callable

from obligor.errors import ArtifactError, ObligorError, UnavailableError
from obligor.service.core import Service
from obligor.service.design_set.maturity import admit_due
from obligor.service.logs import log, log_crash
from obligor.service.registry.model_warnings import unguarded

INTERVAL_SECONDS = 0.25
RETRY_SECONDS = 5.0


class Refresher:
    """Loads the champions at once, and goes on doing so in the background."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._stop = threading.Event()
        self._failed: dict[int, tuple[float, str]] = {}
        self._checked_for_guard: set[int] = set()
        self._once(self._follow)
        # Each has a thread of its own, so that admitting many loans delays no promotion.
        self._threads = [
            threading.Thread(target=self._run, args=(task,), name="refresher", daemon=True)
            for task in (self._follow, self._admit)
        ]
        for thread in self._threads:
            thread.start()

    def close(self) -> None:
        self._stop.set()
        for thread in self._threads:
            thread.join()

    def check_champions(self) -> None:
        """Raise unless every champion, and every challenger on trial, is loaded."""
        self._load_champions()
        for version in self._service.catalog().serving():
            if failure := self._failed.get(version.id):
                raise UnavailableError(failure[1])

    def _load_champions(self) -> None:
        catalog = self._service.catalog()
        self._service.models.champions = frozenset(each.id for each in catalog.serving())
        for version in catalog.serving():
            if time.monotonic() < self._failed.get(version.id, (0.0,))[0]:
                continue
            try:
                model = self._service.models.current(version, catalog)
                self._failed.pop(version.id, None)
                if version.id not in self._checked_for_guard:
                    self._checked_for_guard.add(version.id)
                    portfolio = catalog.portfolio_numbered(version.portfolio).name
                    for text in unguarded(model, portfolio, version.ref):
                        log().warning("champion lacks the guard", detail=text)
            except ArtifactError as error:
                log().error("champion not loaded", detail=str(error))
                self._failed[version.id] = time.monotonic() + RETRY_SECONDS, str(error)

    def _follow(self) -> None:
        self._load_champions()
        self._service.models.catch_up(self._service.catalog())

    def _admit(self) -> None:
        admit_due(self._service, self._service.catalog())

    def _once(self, task: Callable[[], None]) -> bool:
        try:
            task()
        except ObligorError as error:
            log().warning("refresher failed", detail=str(error))
        except Exception as error:
            log_crash("refresher crashed", error)
        else:
            return True
        return False

    def _run(self, task: Callable[[], None]) -> None:
        pause = INTERVAL_SECONDS
        while not self._stop.wait(pause):
            pause = INTERVAL_SECONDS if self._once(task) else RETRY_SECONDS
