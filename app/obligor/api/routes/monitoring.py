"""Monitoring, and shadow challengers."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic_core import to_json

from obligor.api.guard import SMALL_BODY, GuardedRoute, caller_of, needs
from obligor.api.problems import reply
from obligor.api.runtime import runtime_of
from obligor.service.monitoring import report, shadows
from obligor.service.monitoring.report import DateRange, Monitoring
from obligor.service.monitoring.shadows import ShadowReport, Shadows
from obligor.service.requests import Day, InPortfolio, Label
from obligor.validation.periods import Length

router = APIRouter(route_class=GuardedRoute, tags=["Monitoring"])

Start = Annotated[Day, Query(description="The first application date to include.")]
End = Annotated[Day, Query(description="The last application date to include.")]


@router.get("/monitoring", response_model=Monitoring, **needs("read", 404))
def monitor(
    request: Request,
    portfolio: str | None = None,
    period: Length = "month",
    start: Start = None,
    end: End = None,
    model: Annotated[str | None, Query(description="By default each that has served.")] = None,
    last: Annotated[int, Query(ge=1, le=400, description="How many periods, at most.")] = 60,
    what_if: Annotated[
        bool | None,
        Query(description="Report on scores by models that were named, and were not serving."),
    ] = None,
) -> Response:
    """What needs attention; and by period and model: decisions, drift and back-tests."""
    service, span = runtime_of(request).service, DateRange.of(start, end)
    found = report.report(
        service, portfolio, ref=model, length=period, span=span, last=last, what_if=what_if
    )
    return reply(to_json(found))


class ShadowRequest(InPortfolio):
    model: Label


@router.get("/shadows", **needs("read", 404))
def list_shadows(request: Request, portfolio: str | None = None) -> Shadows:
    """The models that score the champion's traffic beside it, and how each is getting on."""
    return shadows.listing(runtime_of(request).service, portfolio)


@router.get("/shadows/{ref}", **needs("read", 404, 409))
def compare_shadow(
    request: Request, ref: str, portfolio: str | None = None, start: Start = None, end: End = None
) -> ShadowReport:
    """A shadow against the champion: swap sets and, once they have matured, outcomes."""
    return shadows.report(runtime_of(request).service, portfolio, ref, DateRange.of(start, end))


@router.post("/admin/shadows", **needs("admin", 404, 409, body=SMALL_BODY))
def add_shadow(request: Request, body: ShadowRequest) -> Shadows:
    """From now on, a worker has this model score each decision of the champion again."""
    actor = caller_of(request).actor
    return shadows.add(runtime_of(request).service, body.portfolio, body.model, actor=actor)


@router.delete("/admin/shadows/{ref}", **needs("admin", 404))
def remove_shadow(request: Request, ref: str, portfolio: str | None = None) -> Shadows:
    """Stop a shadow. What it has scored can still be compared."""
    actor = caller_of(request).actor
    return shadows.remove(runtime_of(request).service, portfolio, ref, actor=actor)
