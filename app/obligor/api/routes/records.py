"""Reading portfolios, models and promotions, and what the caller's key may do."""

from typing import Annotated

from fastapi import APIRouter, Path, Request

from obligor.api import examples
from obligor.api.guard import GuardedRoute, caller_of, needs
from obligor.api.runtime import runtime_of
from obligor.service.governance import access
from obligor.service.governance.access import KeyView
from obligor.service.registry import portfolios, versions
from obligor.service.registry.portfolios import Portfolios, Promotions
from obligor.service.registry.versions import Listing, ModelDetail

router = APIRouter(route_class=GuardedRoute)


@router.get("/models", tags=["Models"], **needs("read", 404))
def list_models(request: Request, portfolio: str | None = None) -> Listing:
    """The versions of every portfolio, or of one, with metrics, lineage and past promotions."""
    return versions.listing(runtime_of(request).service, portfolio)


@router.get("/models/{ref}", tags=["Models"], **needs("read", 404))
def show_model(
    request: Request,
    ref: Annotated[str, Path(openapi_examples=examples.REF)],
    portfolio: str | None = None,
) -> ModelDetail:
    """One model in full: its bins, its policy, and the JSON Schema of an applicant."""
    return versions.detail(runtime_of(request).service, portfolio, ref)


@router.get("/portfolios", tags=["Models"], **needs("read"))
def list_portfolios(request: Request) -> Portfolios:
    """Each portfolio, with its champion and the size of its design set."""
    return portfolios.listing(runtime_of(request).service)


@router.get("/promotions", tags=["Models"], **needs("read", 404))
def list_promotions(request: Request, portfolio: str | None = None) -> Promotions:
    """Every change of a portfolio's champion: to which model, by whom and when."""
    return portfolios.promotions(runtime_of(request).service, portfolio)


@router.get("/key", tags=["Administration"], **needs("any"))
async def show_key(request: Request) -> KeyView:
    """The name and the scopes of the key that asks."""
    return access.describe(caller_of(request))
