"""Finding, exporting, replaying and overriding decisions."""

from dataclasses import replace
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from obligor.api import examples
from obligor.api.downloads import attachment, csv_pieces, download, started
from obligor.api.guard import SMALL_BODY, GuardedRoute, caller_of, needs
from obligor.api.idempotency import REPLAYED, idempotent, keyed_request
from obligor.api.runtime import runtime_of
from obligor.model.answer import Answer
from obligor.service.decisions import overrides, replay, search
from obligor.service.decisions.answers import RecordedDecision
from obligor.service.decisions.overrides import OverrideRequest
from obligor.service.decisions.replay import Alternatives
from obligor.service.decisions.search import Page, Search
from obligor.strategy.decision import Decision

router = APIRouter(route_class=GuardedRoute, tags=["Decisions"])

_WHEN = "A date in UTC, or an RFC 3339 time. It is included."
First = Annotated[str | None, Query(alias="from", description=_WHEN, examples=["2026-05-01"])]
Last = Annotated[str | None, Query(alias="to", description=_WHEN, examples=["2099-05-31"])]
Count = Annotated[bool, Query(description="Also give the `total` of all pages.")]
Final = Annotated[
    Decision | None, Query(description="After overrides. `refer` gives the open referrals.")
]

_MEDIA_TYPES = {"csv": "text/csv", "jsonl": "application/x-ndjson"}


@router.get("/decisions", **needs("read", 404, or_scope="review"))
def find_decisions(
    request: Request,
    portfolio: str | None = None,
    reference: str | None = None,
    model: str | None = None,
    decision: Decision | None = None,
    final_decision: Final = None,
    first: First = None,
    last: Last = None,
    limit: Annotated[int, Query(ge=1, le=search.MAX_PAGE)] = 50,
    cursor: Annotated[str | None, Query(description="The `next` of the page before.")] = None,
    count: Count = False,
) -> Page:
    """Decisions, newest first, a page at a time."""
    wanted = Search(portfolio, reference, model, decision, first, last, final_decision)
    page = search.page(runtime_of(request).service, wanted, limit, cursor, count=count)
    return replace(page, decisions=_for_caller(request, page.decisions))


@router.get("/decisions/export", **download(needs("read", 404), *_MEDIA_TYPES.values()))
def export_decisions(
    request: Request,
    portfolio: str | None = None,
    reference: str | None = None,
    model: str | None = None,
    decision: Decision | None = None,
    final_decision: Final = None,
    first: First = None,
    last: Last = None,
    format: Literal["csv", "jsonl"] = "csv",
) -> StreamingResponse:
    """Every decision that matches, oldest first, one to a line with its applicant."""
    from obligor.service.decisions.export import frames

    wanted = Search(portfolio, reference, model, decision, first, last, final_decision)
    found = started(frames(runtime_of(request).service, wanted, actor=caller_of(request).actor))
    return StreamingResponse(
        csv_pieces(found) if format == "csv" else (frame.write_ndjson() for frame in found),
        media_type=_MEDIA_TYPES[format],
        headers=attachment(f"decisions.{format}"),
    )


@router.get("/decisions/{id}", **needs("read", 404, 410, or_scope="review"))
def show_decision(request: Request, id: str) -> RecordedDecision:
    """The stored answer, with the applicant that it was for and any overrides."""
    return _for_caller(request, [replay.look_up(runtime_of(request).service, id)])[0]


@router.get("/decisions/{id}/alternatives", **needs("read", 404, 409, 410, or_scope="review"))
def find_alternatives(request: Request, id: str) -> Alternatives:
    """The smallest changes that its model would have approved, even if nobody asked at the time."""
    return replay.alternatives(runtime_of(request).service, id)


@router.post(
    "/decisions/{id}/override", **idempotent(needs("review", 404, 409, 410, body=SMALL_BODY))
)
def override_decision(
    request: Request,
    response: Response,
    id: str,
    body: Annotated[OverrideRequest, examples.OVERRIDE],
) -> RecordedDecision:
    """Settle a referral, or overrule the model. The stored answer stays as it is."""
    service, actor = runtime_of(request).service, caller_of(request).actor
    keyed = keyed_request(request)
    decision, is_retry = overrides.override(service, id, body, actor=actor, keyed=keyed)
    if is_retry and keyed:
        response.headers.update(REPLAYED)
    return _for_caller(request, [decision])[0]


@router.post("/decisions/{id}/replay", **needs("read", 404, 409, 410))
def replay_decision(request: Request, id: str) -> Answer:
    """The same answer, computed again from its model and revision; 409 if it differs."""
    return replay.replay(runtime_of(request).service, id)


def _for_caller(request: Request, decisions: list[RecordedDecision]) -> list[RecordedDecision]:
    if caller_of(request).may("read"):
        return decisions
    return overrides.without_protected(runtime_of(request).service, decisions)
