"""What the caller's API key may do."""

from fastapi import APIRouter, Request

from obligor.api.guard import GuardedRoute, caller_of, needs
from obligor.service.governance import access
from obligor.service.governance.access import KeyView

router = APIRouter(route_class=GuardedRoute, tags=["Administration"])


@router.get("/key", **needs("any"))
async def show_key(request: Request) -> KeyView:
    """The name and the scopes of the key that asks."""
    return access.describe(caller_of(request))
