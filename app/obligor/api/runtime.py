"""What one serving process holds while it runs."""

import asyncio
import os
import time
from dataclasses import dataclass, field

from anyio import CapacityLimiter, to_thread
from fastapi import Request

from obligor.api.metrics import Meters
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.upkeep import Upkeep
from obligor.store import batches
from obligor.store.decisions import Decision, Reply
from obligor.store.recorder import Recorder


@dataclass(frozen=True)
class Runtime:
    service: Service
    recorder: Recorder
    upkeep: Upkeep
    meters: Meters
    # Threads of their own, so that slow models and batches hold up neither each other nor the rest.
    single: CapacityLimiter = field(
        default_factory=lambda: CapacityLimiter((os.cpu_count() or 1) + 2)
    )
    batches: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(2))
    reading: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(1))

    async def catalog(self) -> Catalog:
        if at_hand := self.service.catalog_at_hand():
            return at_hand
        asked = time.monotonic()
        return await to_thread.run_sync(self.service.catalog, asked, limiter=self.reading)

    async def record(self, made: list[Decision], reply: Reply | None) -> Reply | None:
        """Commit `made` with `reply`; or, if its key is taken, give the reply that took it."""
        if len(made) <= batches.STAGE:
            return await asyncio.wrap_future(self.recorder.record(made, reply))
        return await to_thread.run_sync(
            batches.record, self.service.database, made, reply, limiter=self.batches
        )


def runtime_of(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime
