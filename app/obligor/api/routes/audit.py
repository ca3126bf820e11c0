"""The audit log."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request
from fastapi.responses import StreamingResponse

from obligor.api.downloads import attachment, csv_pieces, started
from obligor.api.guard import GuardedRoute, needs
from obligor.api.routes.decisions import Count, First, Last
from obligor.api.runtime import runtime_of
from obligor.service.governance import audit_search
from obligor.service.governance.audit_search import MAX_PAGE, Events, Search

router = APIRouter(route_class=GuardedRoute, tags=["Administration"])

_TERMS = needs("admin", 404)
_TERMS["responses"][200] = {"content": {"text/csv": {}}}


@router.get("/admin/audit", response_model=Events, **_TERMS)
def find_events(
    request: Request,
    portfolio: str | None = None,
    actor: Annotated[str | None, Query(description="Any part, such as a key's name.")] = None,
    action: Annotated[str | None, Query(description="Such as model.train, or model.")] = None,
    first: First = None,
    last: Last = None,
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 100,
    cursor: Annotated[str | None, Query(description="The `next` of the page before.")] = None,
    count: Count = False,
    format: Annotated[Literal["json", "csv"], Query(description="CSV has no `limit`.")] = "json",
) -> Events | StreamingResponse:
    """Who changed or exported what, when and why: newest first, a page at a time."""
    service, wanted = runtime_of(request).service, Search(portfolio, actor, action, first, last)
    if format == "json":
        return audit_search.page(service, wanted, limit, cursor, count=count)
    pieces = csv_pieces(started(audit_search.frames(service, wanted, cursor)))
    return StreamingResponse(pieces, media_type="text/csv", headers=attachment("audit.csv"))
