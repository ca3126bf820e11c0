"""Reading models and decisions."""

from typing import Annotated

from fastapi import APIRouter, Path, Request

from obligor.api import examples
from obligor.api.guard import GuardedRoute, needs
from obligor.api.runtime import runtime_of
from obligor.scoring.answer import Answer
from obligor.service import replaying, versions
from obligor.service.replaying import RecordedDecision
from obligor.service.versions import Listing, ModelDetail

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


@router.get("/decisions/{id}", tags=["Decisions"], **needs("read", 404))
def show_decision(request: Request, id: str) -> RecordedDecision:
    """The stored answer, with the applicant that it was for."""
    return replaying.look_up(runtime_of(request).service, id)


@router.post("/decisions/{id}/replay", tags=["Decisions"], **needs("read", 404, 409))
def replay_decision(request: Request, id: str) -> Answer:
    """The same answer, computed again from its model and revision; 409 if it differs."""
    return replaying.replay(runtime_of(request).service, id)
