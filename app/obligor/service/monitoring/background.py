"""What a worker does between its jobs: it counts for monitoring, and scores the shadows.

Beside a fit, this work would wait for the interpreter lock while it held SQLite's only writer, and
so hold up decisions. Its modules load only once there is work, to keep an idle worker small.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from obligor.errors import ArtifactError, UnavailableError
from obligor.service.core import Service
from obligor.service.decisions import uncounted
from obligor.service.design_set import change_feed
from obligor.service.logs import log_crash
from obligor.service.monitoring import shadow_store
from obligor.service.registry.store import Portfolio

if TYPE_CHECKING:
    from obligor.service.monitoring.shadow_scoring import ShadowScorer

PAUSE_SECONDS = 0.5
COUNT_FOR_SECONDS = 2.0
RETRY_SECONDS = 10.0


class BackgroundWork:
    """A portfolio or a shadow that fails is tried again later, and holds up no other."""

    def __init__(self, service: Service) -> None:
        self._service, self._next_step = service, 0.0
        self._retry_at: dict[Portfolio | int, float] = {}
        self._shadows: dict[int, ShadowScorer] = {}

    def step(self) -> bool:
        """Work for a few seconds at most. Gives whether more is waiting."""
        began, service, more = time.monotonic(), self._service, False
        if began < self._next_step:
            return False
        with service.database.read() as connection:
            is_behind = not uncounted.is_empty(connection) or change_feed.any_unread(connection)
            running = [each.model for each in shadow_store.every(connection) if not each.removed_at]
        for portfolio in service.latest_catalog().portfolios.values() if is_behind else ():
            more |= self._attempt(portfolio, partial(self._count, portfolio))
        self._shadows = {model: each for model, each in self._shadows.items() if model in running}
        for model in running:
            more |= self._attempt(model, partial(self._score, model))
        self._next_step = 0.0 if more else began + PAUSE_SECONDS
        return more

    def _count(self, portfolio: Portfolio) -> bool:
        from obligor.service.monitoring import counting

        return not counting.catch_up(self._service, portfolio, time_limit=COUNT_FOR_SECONDS)

    def _score(self, model: int) -> bool:
        from obligor.service.monitoring.shadow_scoring import ShadowScorer

        if model not in self._shadows:
            self._shadows[model] = ShadowScorer(self._service, model)
        return self._shadows[model].step() > 0

    def _attempt(self, subject: Portfolio | int, work: Callable[[], bool]) -> bool:
        """`subject` is a portfolio to count, or a shadow's model version."""
        if time.monotonic() < self._retry_at.get(subject, 0.0):
            return False
        try:
            return work()
        except UnavailableError:
            raise
        except Exception as error:
            self._retry_at[subject] = time.monotonic() + RETRY_SECONDS
            if isinstance(subject, Portfolio):
                log_crash("counting crashed", error, portfolio=subject.name)
                return False
            log_crash("shadow failed", error)
            problem = f"It failed with {type(error).__name__}. The worker's log says where."
            with self._service.database.write() as connection:
                told = str(error) if isinstance(error, ArtifactError) else problem
                shadow_store.set_error(connection, subject, told)
            return False
