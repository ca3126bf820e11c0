"""What one serving process holds while it runs."""

import asyncio
import os
import time
from collections import defaultdict
from dataclasses import dataclass, field

from anyio import CapacityLimiter, to_thread
from fastapi import Request

from obligor.api.metrics import Metrics
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.decisions.recorder import Recorder
from obligor.service.decisions.rounds import Rounds
from obligor.service.decisions.scoring import Scorer
from obligor.service.registry.refresher import Refresher


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass
class Load:
    """What a process has under way, and its limits. More is refused, not queued.

    Only the process's event loop touches this.
    """

    max_requests: int = 1_000
    max_body_bytes: int = 128_000_000
    silence_seconds: float = 30
    """How long a request may send nothing in the middle of its body."""
    requests: int = 0
    body_bytes: int = 0


@dataclass(frozen=True)
class Runtime:
    service: Service
    scorer: Scorer
    rounds: Rounds
    recorder: Recorder
    refresher: Refresher
    metrics: Metrics
    load: Load
    # Threads of their own, so that each model and the batches hold up only themselves.
    singles: defaultdict[int, CapacityLimiter] = field(
        default_factory=lambda: defaultdict(lambda: CapacityLimiter(_cores()))
    )
    """By the id of a version."""
    batches: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(2))
    reading: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(1))
    reports: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(1))
    """One at a time, since drawing holds the GIL."""
    _turn: asyncio.Lock = field(default_factory=asyncio.Lock)

    async def catalog(self) -> Catalog:
        if at_hand := self.service.cached_catalog():
            return at_hand
        asked = time.monotonic()
        async with self._turn:  # Those who waited for a reading need no thread to share it.
            return self.service.cached_catalog(asked) or await to_thread.run_sync(
                self.service.catalog, asked, limiter=self.reading
            )


def runtime_of(request: Request) -> Runtime:
    runtime: Runtime = request.scope["state"]["runtime"]
    return runtime
