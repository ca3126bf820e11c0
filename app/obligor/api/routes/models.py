"""Portfolios and their models, with each model's report and exports."""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache, partial
from typing import Annotated, Literal

from anyio import to_thread
from fastapi import APIRouter, Query, Request, Response
from pydantic import Field, JsonValue

from obligor.api import examples
from obligor.api.downloads import attachment, download
from obligor.api.guard import SMALL_BODY, GuardedRoute, caller_of, needs
from obligor.api.routes.console import REPORT_POLICY
from obligor.api.runtime import runtime_of
from obligor.errors import ConflictError, InputError
from obligor.families.registry import NAMES
from obligor.service.core import Service
from obligor.service.decisions.scoring import Target
from obligor.service.registry import cutoffs, portfolios, versions
from obligor.service.registry.cutoffs import Cutoffs
from obligor.service.registry.portfolios import Portfolios, Promotions, Trials
from obligor.service.registry.store import Version
from obligor.service.registry.versions import Listing, ModelDetail
from obligor.service.requests import InPortfolio, Label, ScoreOptions, validated

router = APIRouter(route_class=GuardedRoute, tags=["Models"])

Ref = Annotated[str, examples.REF]

_MEDIA_TYPES = {"pmml": "application/xml", "sql": "application/sql", "csv": "text/csv"}


@router.get("/models", **needs("read", 404))
def list_models(request: Request, portfolio: str | None = None) -> Listing:
    """The versions of every portfolio, or of one, with metrics, lineage and past promotions."""
    return versions.listing(runtime_of(request).service, portfolio)


@router.get("/models/{ref}", **needs("read", 404))
def show_model(request: Request, ref: Ref, portfolio: str | None = None) -> ModelDetail:
    """One model in full: its bins, its policy, and the JSON Schema of an applicant."""
    return versions.detail(runtime_of(request).service, portfolio, ref)


@dataclass(frozen=True)
class Inputs:
    portfolio: str
    model: str
    applicant_schema: dict[str, JsonValue]


@router.get("/inputs", **needs("score", 404))
def show_inputs(request: Request, portfolio: str | None = None, model: str | None = None) -> Inputs:
    """The JSON Schema of an applicant, for the champion or any model that this key may ask."""
    service = runtime_of(request).service
    options = validated(ScoreOptions, {"portfolio": portfolio, "model": model})
    target = Target.of(service.latest_catalog(), caller_of(request), options)
    schema = service.models.trained(target.version).applicant_schema()
    return Inputs(target.portfolio.name, target.version.ref, schema)


Share = Annotated[float | None, Query(ge=0, le=1, description="By default the recipe's.")]


@router.get("/models/{ref}/cutoffs", **needs("read", 404))
def explore_cutoffs(
    request: Request,
    ref: Ref,
    portfolio: str | None = None,
    margin: Annotated[
        float | None, Query(ge=0, le=100, description="By default the recipe's.")
    ] = None,
    loss_given_default: Share = None,
) -> Cutoffs:
    """Approvals, their bad rate and profit at each cut-off, on the model's development loans."""
    service = runtime_of(request).service
    return cutoffs.explore(service, portfolio, ref, margin, loss_given_default)


class ReviseRequest(InPortfolio):
    model: Label | None = Field(None, description="By default the champion.")
    cutoff: int = Field(
        strict=True, ge=-(10**6), le=10**6, description="The lowest score approved."
    )


@dataclass(frozen=True)
class Revised:
    """`added` is false if the portfolio had this very model already."""

    portfolio: str
    model: str
    model_id: str
    added: bool
    warnings: list[str]


@router.post("/admin/revise", **needs("admin", 404, 409, body=SMALL_BODY))
def revise_cutoff(request: Request, body: ReviseRequest) -> Revised:
    """Add a version with the same fit and another cut-off. It is not promoted."""
    service, actor = runtime_of(request).service, caller_of(request).actor
    portfolio, source = versions.find(service, body.portfolio, body.model)
    settings = {"cutoff.score": body.cutoff}
    new = versions.revise(service, portfolio.name, source.ref, None, settings, actor)
    return Revised(new.portfolio, new.version.ref, new.version.model_id, new.is_new, new.notes)


@router.get("/portfolios", **needs("read", 404))
def list_portfolios(request: Request, portfolio: str | None = None) -> Portfolios:
    """Each portfolio, with its champion, its trial and the size of its design set."""
    return portfolios.listing(runtime_of(request).service, portfolio)


@router.get("/trials", **needs("read", 404))
def list_trials(request: Request, portfolio: str | None = None) -> Trials:
    """Each period in which a challenger had a share of the portfolio's traffic."""
    return portfolios.trials(runtime_of(request).service, portfolio)


@router.get("/promotions", **needs("read", 404))
def list_promotions(request: Request, portfolio: str | None = None) -> Promotions:
    """Every change of a portfolio's champion: to which model, by whom and when."""
    return portfolios.promotions(runtime_of(request).service, portfolio)


@lru_cache(maxsize=8)
def _report_page(service: Service, version: Version, today: date) -> str:
    """The latest few are kept. A page bears its date, so `today` is part of the key."""
    from obligor.validation.report.page import model_page

    return model_page(service.models.trained(version), version.ref)


@router.get("/models/{ref}/report", **download(needs("read", 404), "text/html"))
async def show_report(request: Request, ref: Ref, portfolio: str | None = None) -> Response:
    """The model's validation report, as one self-contained page. It takes a few seconds."""
    runtime = runtime_of(request)
    _, version = await to_thread.run_sync(versions.find, runtime.service, portfolio, ref)
    draw = partial(_report_page, runtime.service, version, date.today())
    page = await to_thread.run_sync(draw, limiter=runtime.reports)
    headers = {"Content-Security-Policy": REPORT_POLICY}
    return Response(page, headers=headers, media_type="text/html")


@router.get("/models/{ref}/export", **download(needs("read", 404, 409), *_MEDIA_TYPES.values()))
def export_scorecard(
    request: Request,
    ref: Ref,
    portfolio: str | None = None,
    format: Literal["pmml", "sql", "csv"] = "pmml",
    require_inputs: bool = False,
) -> Response:
    """A scorecard as PMML, SQL or CSV, with its rules and reason codes; 409 if it cannot be one.

    The file holds notes on how it differs from the service. With `require_inputs`, PMML refuses a
    field that has no value, and takes a missing value as text.
    """
    from obligor.exchange.formats import export

    service = runtime_of(request).service
    version = versions.find(service, portfolio, ref)[1]
    try:
        model = service.models.trained(version)
        text = export(model, format, title=version.ref, require_inputs=require_inputs).text
    except InputError as error:
        raise ConflictError(str(error)) from None
    headers = attachment(f"{version.file_stem}.{format}")
    return Response(text, headers=headers, media_type=_MEDIA_TYPES[format])


@dataclass(frozen=True)
class Families:
    families: tuple[str, ...]


@router.get("/families", **needs("read"))
async def list_families() -> Families:
    """The names that a retraining job takes."""
    return Families(NAMES)
