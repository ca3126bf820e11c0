"""POST /score and POST /score/batch."""

import asyncio
import time
from collections.abc import Callable
from typing import Annotated, cast

from anyio import to_thread
from fastapi import APIRouter, Body, Request, Response
from pydantic import BaseModel, Field, SkipValidation

from obligor.api import examples, idempotency
from obligor.api.guard import LARGE_BODY, SMALL_BODY, GuardedRoute, RouteTerms, caller_of, needs
from obligor.api.idempotency import Attempt
from obligor.api.problems import Problem, problem_text, reply
from obligor.api.runtime import Runtime, runtime_of
from obligor.errors import InputError, UnavailableError
from obligor.model.answer import Answer
from obligor.service.catalog import Catalog
from obligor.service.decisions import scoring
from obligor.service.decisions.scoring import Decided, Target
from obligor.service.governance.access import Caller
from obligor.service.requests import MAX_ITEMS, Item, ScoreOptions, each_validated

REVISION_WAIT_SECONDS = 2.0

router = APIRouter(route_class=GuardedRoute, tags=["Scoring"])


class ScoreRequest(ScoreOptions, Item):
    pass


class BatchRequest(ScoreOptions):
    items: list[SkipValidation[Item]] = Field(max_length=MAX_ITEMS)


class BatchResults(BaseModel):
    results: list[Answer | Problem] = Field(description="One for each item, in order.")


def _terms(body: int) -> RouteTerms:
    terms = needs("score", 404, 409, 410, body=body)
    terms["openapi_extra"]["parameters"] = [idempotency.PARAMETER]
    return terms


@router.post("/score", response_model=Answer, **_terms(SMALL_BODY))
async def score(
    request: Request, body: Annotated[ScoreRequest, Body(openapi_examples=examples.SCORE)]
) -> Response:
    """A PD, a score, a decision and its reasons. The decision is committed before you get it."""

    def render(decided: Decided) -> tuple[int, str]:
        (result,) = decided.results
        return problem_text(result) if isinstance(result, InputError) else (200, result)

    return await _answer(request, body, [body], render)


SCORE_ROUTE = cast(GuardedRoute, router.routes[-1])


@router.post("/score/batch", response_model=BatchResults, **_terms(LARGE_BODY))
async def score_batch(
    request: Request, body: Annotated[BatchRequest, Body(openapi_examples=examples.BATCH)]
) -> Response:
    """Up to 10,000 applicants. A faulty item gets a problem in its place; the rest are scored."""

    def render(decided: Decided) -> tuple[int, str]:
        texts = (
            problem_text(each.under("items", i))[1] if isinstance(each, InputError) else each
            for i, each in enumerate(decided.results)
        )
        return 200, f'{{"results":[{",".join(texts)}]}}'

    limiter = runtime_of(request).batches
    items = await to_thread.run_sync(each_validated, Item, body.items, limiter=limiter)
    return await _answer(request, body, items, render)


async def _answer(
    request: Request,
    options: ScoreOptions,
    items: list[Item | InputError],
    render: Callable[[Decided], tuple[int, str]],
) -> Response:
    runtime, caller, attempt = runtime_of(request), caller_of(request), await Attempt.of(request)
    service = runtime.service
    if attempt:
        earlier = await to_thread.run_sync(
            scoring.earlier_reply, service, attempt.caller, attempt.key
        )
        if earlier:
            return attempt.repeat(earlier)

    catalog, target = await _choose(runtime, caller, options)

    def work() -> tuple[Decided, int, str]:
        decided = scoring.decide(service, catalog, caller, target, options, items)
        return decided, *render(decided)

    if len(items) == 1 and scoring.is_instant(service, target):
        decided, status, text = work()
    else:
        limiter = runtime.singles[target.version.id] if len(items) == 1 else runtime.batches
        decided, status, text = await to_thread.run_sync(work, limiter=limiter)

    if options.record and (decided.decisions or attempt):
        claim = attempt.reply(target.portfolio.id, status, text) if attempt else None
        earlier = await runtime.record(decided.decisions, claim)
        if attempt and earlier:
            return attempt.repeat(earlier)
    runtime.meters.count_decisions(target, decided.verdicts)
    return reply(status, text)


async def _choose(
    runtime: Runtime, caller: Caller, options: ScoreOptions
) -> tuple[Catalog, Target]:
    """The model that will answer, once the design set has reached `min_revision`."""
    deadline = time.monotonic() + REVISION_WAIT_SECONDS
    while True:
        catalog = await runtime.catalog()
        target = scoring.choose(catalog, caller, options)
        revision = catalog.design_set(target.portfolio).revision
        if revision >= (options.min_revision or 0):
            return catalog, target
        if time.monotonic() >= deadline:
            raise UnavailableError(
                f"The design set is at revision {revision}, and did not reach min_revision "
                f"{options.min_revision} within {REVISION_WAIT_SECONDS:g} seconds."
            )
        await asyncio.sleep(0.02)
