"""What one serving process holds while it runs."""

import asyncio
import os
import time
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


def cores() -> int:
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


@dataclass
class Runtime:
    service: Service
    scorer: Scorer
    rounds: Rounds
    recorder: Recorder
    refresher: Refresher
    metrics: Metrics
    load: Load
    batches: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(2))
    """Threads of their own, so that batches hold up only themselves."""
    reports: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(1))
    """One at a time, since drawing holds the GIL."""
    _catalog_read: asyncio.Task[Catalog] | None = None

    async def catalog(self) -> Catalog:
        """A recent reading. All who find the last one too old wait for the same new one."""
        asked = time.monotonic()
        while (at_hand := self.service.cached_catalog(asked)) is None:
            if self._catalog_read is None or self._catalog_read.done():
                read = to_thread.run_sync(self.service.catalog, limiter=CapacityLimiter(1))
                self._catalog_read = asyncio.create_task(read)
            await asyncio.shield(self._catalog_read)
        return at_hand


def runtime_of(request: Request) -> Runtime:
    runtime: Runtime = request.scope["state"]["runtime"]
    return runtime
