"""Promotion and rollback."""

from typing import Annotated

from fastapi import APIRouter, Request
from pydantic import Field, StrictBool

from obligor.api import examples
from obligor.api.guard import SMALL_BODY, GuardedRoute, caller_of, needs
from obligor.api.runtime import runtime_of
from obligor.service.registry import promotion
from obligor.service.registry.promotion import Promoted
from obligor.service.requests import InPortfolio, Label

router = APIRouter(route_class=GuardedRoute, tags=["Administration"])


class RollbackRequest(InPortfolio):
    force: StrictBool = Field(
        False, description="Even if the model needs an input that recent requests have not carried."
    )


class PromoteRequest(RollbackRequest):
    model: Label
    pin: StrictBool = Field(False, description="Freeze a kNN model as it was trained.")


@router.post("/admin/promote", **needs("admin", 404, 409, body=SMALL_BODY))
def promote(request: Request, body: Annotated[PromoteRequest, examples.PROMOTE]) -> Promoted:
    """Load and verify a model, then make it the champion of every worker and replica."""
    service, actor = runtime_of(request).service, caller_of(request).actor
    return promotion.promote(
        service, body.portfolio, body.model, pin=body.pin, force=body.force, actor=actor
    )


@router.post("/admin/rollback", **needs("admin", 404, 409, body=SMALL_BODY))
def roll_back(request: Request, body: Annotated[RollbackRequest, examples.ROLLBACK]) -> Promoted:
    """Undo the last promotion. Each further rollback goes one more back."""
    service, actor = runtime_of(request).service, caller_of(request).actor
    return promotion.roll_back(service, body.portfolio, force=body.force, actor=actor)
