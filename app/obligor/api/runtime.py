"""What one serving process holds while it runs."""

import os
import time
from dataclasses import dataclass, field

from anyio import CapacityLimiter, to_thread
from fastapi import Request

from obligor.api.metrics import Meters
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.upkeep import Upkeep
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


def runtime_of(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime
