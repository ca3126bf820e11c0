"""The routes of the design set."""

from typing import Annotated

from fastapi import APIRouter, Request
from pydantic import Field, SkipValidation, StrictBool

from obligor.api import examples
from obligor.api.guard import LARGE_BODY, GuardedRoute, caller_of, needs
from obligor.api.runtime import runtime_of
from obligor.service.design_set import append as outcomes
from obligor.service.design_set import state
from obligor.service.design_set.append import AppendOptions, AppendResult
from obligor.service.design_set.duplicates import Identical
from obligor.service.design_set.state import DesignSetState
from obligor.service.requests import MAX_ITEMS, InPortfolio, LoanRecord

router = APIRouter(route_class=GuardedRoute, tags=["Design set"])


class AppendRequest(InPortfolio):
    replace: StrictBool = Field(False, description="Correct loans whose ids are known.")
    identical: Identical | None = Field(
        None, description="What records without ids are, if they are identical to stored loans."
    )
    records: list[SkipValidation[LoanRecord]] = Field(max_length=MAX_ITEMS)


@router.post("/design-set/append", **needs("append", 404, 409, body=LARGE_BODY))
def append(request: Request, body: Annotated[AppendRequest, examples.APPEND]) -> AppendResult:
    """Add outcomes: all of them, or none. kNN uses them within a second. A repeat adds nothing."""
    runtime, actor = runtime_of(request), caller_of(request).actor
    options = AppendOptions(actor=actor, correct=body.replace, identical=body.identical)
    done = outcomes.append_records(runtime.service, body.portfolio, body.records, options)
    runtime.metrics.appended.inc(done.appended)
    return done


@router.get("/design-set", **needs("read", 404))
def show_design_set(request: Request, portfolio: str | None = None) -> DesignSetState:
    """Its size, its bads, its revision, and the loans that are waiting to mature."""
    return state.state(runtime_of(request).service, portfolio)


@router.delete("/design-set/{id:path}", **needs("append", 404))
def withdraw(request: Request, id: str, portfolio: str | None = None) -> DesignSetState:
    """Take a loan out from the next revision on. Earlier decisions still replay."""
    service = runtime_of(request).service
    return state.withdraw(service, portfolio, id, actor=caller_of(request).actor)
