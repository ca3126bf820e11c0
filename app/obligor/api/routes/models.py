"""Portfolios and their models, with each model's report and exports."""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Annotated, Literal

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter, Path, Request, Response

from obligor.api import examples
from obligor.api.downloads import attachment, with_file_response
from obligor.api.guard import GuardedRoute, needs
from obligor.api.routes.console import REPORT_POLICY
from obligor.api.runtime import runtime_of
from obligor.errors import ConflictError, InputError
from obligor.families.registry import NAMES
from obligor.service.core import Service
from obligor.service.registry import model_report, portfolios, versions
from obligor.service.registry.portfolios import Portfolios, Promotions
from obligor.service.registry.versions import Listing, ModelDetail

router = APIRouter(route_class=GuardedRoute, tags=["Models"])

Ref = Annotated[str, Path(openapi_examples=examples.REF)]

_MEDIA_TYPES = {"pmml": "application/xml", "sql": "application/sql", "csv": "text/csv"}


@router.get("/models", **needs("read", 404))
def list_models(request: Request, portfolio: str | None = None) -> Listing:
    """The versions of every portfolio, or of one, with metrics, lineage and past promotions."""
    return versions.listing(runtime_of(request).service, portfolio)


@router.get("/models/{ref}", **needs("read", 404))
def show_model(request: Request, ref: Ref, portfolio: str | None = None) -> ModelDetail:
    """One model in full: its bins, its policy, and the JSON Schema of an applicant."""
    return versions.detail(runtime_of(request).service, portfolio, ref)


@router.get("/portfolios", **needs("read"))
def list_portfolios(request: Request) -> Portfolios:
    """Each portfolio, with its champion and the size of its design set."""
    return portfolios.listing(runtime_of(request).service)


@router.get("/promotions", **needs("read", 404))
def list_promotions(request: Request, portfolio: str | None = None) -> Promotions:
    """Every change of a portfolio's champion: to which model, by whom and when."""
    return portfolios.promotions(runtime_of(request).service, portfolio)


class _Reports:
    """Draws one at a time, since that holds the GIL, and keeps the latest few."""

    def __init__(self) -> None:
        self._turn = CapacityLimiter(1)
        self._drawn = lru_cache(maxsize=8)(self._draw)

    async def page(self, service: Service, name: str | None, ref: str) -> str:
        portfolio, version = await to_thread.run_sync(versions.find, service, name, ref)
        key = (service, portfolio.name, version.ref, (version.model_id, date.today()))
        return await to_thread.run_sync(self._drawn, *key, limiter=self._turn)

    @staticmethod
    def _draw(service: Service, portfolio: str, ref: str, edition: object) -> str:
        """`edition` is only part of the cache's key."""
        return model_report.model_report(service, portfolio, ref)


@router.get(
    "/models/{ref}/report",
    response_class=Response,
    **with_file_response(["text/html"], needs("read", 404)),
)
async def show_report(request: Request, ref: Ref, portfolio: str | None = None) -> Response:
    """The model's validation report, as one self-contained page. It takes a few seconds."""
    state = request.app.state
    state.reports = getattr(state, "reports", None) or _Reports()
    page = await state.reports.page(runtime_of(request).service, portfolio, ref)
    headers = {"Content-Security-Policy": REPORT_POLICY}
    return Response(page, headers=headers, media_type="text/html")


@router.get(
    "/models/{ref}/export",
    response_class=Response,
    **with_file_response(_MEDIA_TYPES.values(), needs("read", 404, 409)),
)
def export_scorecard(
    request: Request,
    ref: Ref,
    portfolio: str | None = None,
    format: Literal["pmml", "sql", "csv"] = "pmml",
) -> Response:
    """A scorecard as PMML, SQL or CSV, with its reason codes; 409 for another family."""
    from obligor.exchange.formats import export

    service = runtime_of(request).service
    version = versions.find(service, portfolio, ref)[1]
    try:
        text = export(service.models.trained(version), format, title=version.ref).text
    except InputError as error:
        raise ConflictError(str(error)) from None
    headers = attachment(f"{version.family}-{version.version}.{format}")
    return Response(text, headers=headers, media_type=_MEDIA_TYPES[format])


@dataclass(frozen=True)
class Families:
    families: tuple[str, ...]


@router.get("/families", **needs("read"))
async def list_families() -> Families:
    """The names that a retraining job takes."""
    return Families(NAMES)
