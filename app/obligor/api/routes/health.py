"""Probes, which need no key, and metrics, which do."""

from dataclasses import dataclass
from typing import Literal

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from obligor.api.guard import AlwaysOpenRoute, NamedRoute, needs
from obligor.api.problems import documented, hiding_the_database
from obligor.api.runtime import runtime_of

probes = APIRouter(route_class=NamedRoute, tags=["Health"])
router = APIRouter(route_class=AlwaysOpenRoute, tags=["Health"])


@dataclass(frozen=True)
class Health:
    status: Literal["live", "ready"]


@probes.head("/health/live", include_in_schema=False)
@probes.get("/health/live")
async def live() -> Health:
    """The process answers."""
    return Health("live")


@probes.head("/health/ready", include_in_schema=False)
@probes.get("/health/ready", responses=documented(503))
def ready(request: Request) -> Health:
    """The database answers, and every champion is loaded and compiled."""
    runtime = runtime_of(request)
    with hiding_the_database():
        runtime.service.latest_catalog()
    runtime.refresher.check_champions()
    return Health("ready")


@router.get("/metrics", response_class=PlainTextResponse, **needs("read"))
def metrics(request: Request) -> PlainTextResponse:
    """Counts and timings in Prometheus's format, summed over this server's workers."""
    runtime = runtime_of(request)
    text = runtime.metrics.exposition(runtime.service)
    return PlainTextResponse(text, media_type=CONTENT_TYPE_LATEST)
