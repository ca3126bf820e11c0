"""POST /score and POST /score/batch. Every request to score takes the one path in `answer`."""

import asyncio
import time
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Self

from anyio import to_thread
from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field, JsonValue, SkipValidation, model_validator

from obligor.api import bodies, examples
from obligor.api.guard import LARGE_BODY, SMALL_BODY, DirectRoute, RouteOptions, caller_of, needs
from obligor.api.idempotency import KEY_HEADER, REPLAYED, idempotent, keyed_request
from obligor.api.problems import BadRequestError, Problem, as_json, problem_of, reply
from obligor.api.runtime import Runtime, runtime_of
from obligor.errors import InputError, ObligorError, UnavailableError
from obligor.model.answer import Answer
from obligor.service.decisions.idempotency import Entry, KeyedRequest, earlier_results, is_used
from obligor.service.decisions.scoring import Application, Scored, Target
from obligor.service.governance.access import Caller
from obligor.service.requests import (
    MAX_ITEMS,
    MAX_ITEMS_WITH_ALTERNATIVES,
    Item,
    ScoreOptions,
    each_validated,
)

REVISION_WAIT_SECONDS = 2.0

Result = bytes | dict[str, JsonValue]
"""For one applicant: the answer as JSON, or a problem document."""

router = APIRouter(route_class=DirectRoute, tags=["Scoring"])


class ScoreRequest(ScoreOptions, Item):
    pass


class BatchRequest(ScoreOptions):
    items: list[SkipValidation[Item]] = Field(max_length=MAX_ITEMS)

    @model_validator(mode="after")
    def _few_with_alternatives(self) -> Self:
        if self.alternatives and len(self.items) > MAX_ITEMS_WITH_ALTERNATIVES:
            raise ValueError(
                f"A batch that asks for alternatives may have {MAX_ITEMS_WITH_ALTERNATIVES} items. "
                "Split it, or ask only for the applicants who were not approved"
            )
        return self


class BatchResults(BaseModel):
    results: list[Answer | Problem] = Field(description="One for each item, in order.")


def terms(body: int) -> RouteOptions:
    return idempotent(needs("score", 404, 409, 410, body=body))


@router.post("/score", response_model=Answer, **terms(SMALL_BODY))
async def score(request: Request, body: Annotated[ScoreRequest, examples.SCORE]) -> Response:
    """A PD, a score, a decision and its reasons. The decision is committed before you get it."""
    (result,), headers = await answer(request, body, [body])
    return reply(result, headers)


@router.post("/score/batch", response_model=BatchResults, **terms(LARGE_BODY))
async def score_batch(request: Request, body: Annotated[BatchRequest, examples.BATCH]) -> Response:
    """Up to 10,000 applicants. A faulty item gets a problem in its place; the rest are scored."""
    limiter = runtime_of(request).batches
    items = await to_thread.run_sync(each_validated, Item, body.items, limiter=limiter)
    results, headers = await answer(request, body, items)
    return reply(await to_thread.run_sync(_joined, results), headers)


def _joined(results: list[Result]) -> bytes:
    return b'{"results":[%s]}' % b",".join(map(as_json, results))


async def answer(
    request: Request,
    options: ScoreOptions,
    items: Sequence[Item | InputError],
    *,
    all_or_none: bool = False,
) -> tuple[list[Result], dict[str, str] | None]:
    """The results, and any header. A retry gets the first results, whatever has changed since.

    With `all_or_none` a faulty item is an error, and nothing is recorded.
    """
    runtime, keyed = runtime_of(request), keyed_request(request)
    try:
        results = await _score_and_record(request, options, items, keyed, all_or_none)
    except ObligorError:
        if (earlier := await _earlier(runtime, keyed)) is None:
            raise
    else:
        if results is not None:
            return results, None
        if (earlier := await _earlier(runtime, keyed)) is None:
            raise UnavailableError(f"This {KEY_HEADER} has just expired. Try again.")
    return earlier, REPLAYED


async def _score_and_record(
    request: Request,
    options: ScoreOptions,
    items: Sequence[Item | InputError],
    keyed: KeyedRequest | None,
    all_or_none: bool,
) -> list[Result] | None:
    """Gives None, having stored nothing, if the idempotency key has been used."""
    runtime, caller = runtime_of(request), caller_of(request)
    target = await _target(runtime, caller, options)
    # The commit finds out whether the key is free. Looking first only spares long work.
    is_brief = len(items) == 1 and not options.alternatives
    if keyed and not (is_brief and options.record) and await _is_used(runtime, keyed):
        return None

    applications = [Application(item, caller.actor, keyed) for item in items]
    if len(items) == 1:
        arm, has_left = target.arm(items[0]), partial(bodies.has_left, request)
        if (single := await runtime.rounds.score(arm, options, applications[0], has_left)) is None:
            raise BadRequestError(bodies.CLIENT_LEFT)
        scored = [single]
        results = _results(scored, options, all_or_none)
    else:
        with bodies.while_awaited(request) as check:
            work = partial(runtime.scorer.score, target, options, applications, check)
            scored = await to_thread.run_sync(work, limiter=runtime.batches)
            check()
        results = await to_thread.run_sync(_results, scored, options, all_or_none)
    sound = [each for each in scored if isinstance(each, Scored)]
    records = [each.record for each in sound if each.record]

    if options.record and (records or keyed):
        entry = Entry.of(keyed, target.portfolio.id, records, results) if keyed else None
        if not await runtime.recorder.record(records, entry):
            return None
    runtime.metrics.count_decisions(target.portfolio.name, [(e.model, e.decision) for e in sound])
    return results


def _results(
    scored: Sequence[Scored | InputError], options: ScoreOptions, all_or_none: bool
) -> list[Result]:
    results = list[Result]()
    for position, each in enumerate(scored):
        if isinstance(each, Scored):
            results.append(each.answer)
        elif all_or_none:
            raise InputError(f"No applicant was scored. At index {position}: {each}")
        else:
            is_batch = isinstance(options, BatchRequest)
            results.append(problem_of(each, f"/items/{position}" if is_batch else ""))
    return results


async def _is_used(runtime: Runtime, keyed: KeyedRequest) -> bool:
    return await to_thread.run_sync(is_used, runtime.service.database, keyed)


async def _earlier(runtime: Runtime, keyed: KeyedRequest | None) -> list[Result] | None:
    if keyed is None:
        return None
    found = await to_thread.run_sync(earlier_results, runtime.service.database, keyed)
    if found is None:
        return None
    return [problem_of(each) if isinstance(each, ObligorError) else each for each in found]


async def _target(runtime: Runtime, caller: Caller, options: ScoreOptions) -> Target:
    """The model that will answer, once the design set has reached `min_revision`."""
    deadline = time.monotonic() + REVISION_WAIT_SECONDS
    while True:
        target = Target.of(await runtime.catalog(), caller, options)
        revision = target.catalog.design_set(target.portfolio).revision
        if revision >= (options.min_revision or 0):
            return target
        if time.monotonic() >= deadline:
            raise UnavailableError(
                f"The design set is at revision {revision}, and did not reach min_revision "
                f"{options.min_revision} within {REVISION_WAIT_SECONDS:g} seconds."
            )
        await asyncio.sleep(0.02)
