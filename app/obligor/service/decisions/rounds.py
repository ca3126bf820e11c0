"""Scoring the single applicants who wait for one model in one call to it.

A call, and handing it to a thread, cost more than one more applicant does.
"""

import asyncio
import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from anyio import CapacityLimiter, to_thread

from obligor.errors import InputError, UnavailableError
from obligor.service.decisions.scoring import Application, Scored, Scorer, Target
from obligor.service.requests import ScoreOptions

ROUND_SECONDS = 0.005
"""The work that one thread takes at a time. What is waiting beyond it may go to another."""


class _Waiting(NamedTuple):
    target: Target
    options: ScoreOptions
    application: Application
    has_left: Callable[[], bool]
    result: asyncio.Future[Scored | InputError | None]


class _Raised(NamedTuple):
    error: Exception


_Outcome = tuple[_Waiting, Scored | InputError | _Raised]


@dataclass
class _Queue:
    """Those who wait for one model's threads."""

    limiter: CapacityLimiter
    waiting: deque[_Waiting] = field(default_factory=deque)
    runners: set[asyncio.Task[None]] = field(default_factory=set)
    round_size: int = 1


class Rounds:
    """Instant models answer at the end of the event loop's turn.

    Every other has a queue and up to `threads` of its own, so that it holds up only itself. So do
    a model's searches for alternatives, which take far longer than its answers.
    """

    def __init__(self, scorer: Scorer, threads: int) -> None:
        self._scorer, self._threads = scorer, threads
        self._instant: list[_Waiting] = []
        self._queues = defaultdict[object, _Queue](lambda: _Queue(CapacityLimiter(threads)))

    def score(
        self,
        target: Target,
        options: ScoreOptions,
        application: Application,
        has_left: Callable[[], bool],
    ) -> asyncio.Future[Scored | InputError | None]:
        """What `Scorer.score` gives for this application alone.

        It is None if the application had to wait for a thread, and meanwhile its client `has_left`.
        """
        loop = asyncio.get_running_loop()
        waiting = _Waiting(target, options, application, has_left, loop.create_future())
        if self._scorer.is_instant(target, options):
            if not self._instant:
                loop.call_soon(self._run_instant)
            self._instant.append(waiting)
        else:
            queue = self._queues[target.version.id, options.alternatives]
            queue.waiting.append(waiting)
            self._add_runner(queue)
        return waiting.result

    def _run_instant(self) -> None:
        taken, self._instant = self._instant, []
        _hand_over(self._outcomes(taken))

    def _add_runner(self, queue: _Queue) -> None:
        is_needed = len(queue.waiting) >= (queue.round_size if queue.runners else 1)
        if is_needed and len(queue.runners) < self._threads:
            queue.runners.add(asyncio.create_task(self._run_queue(queue)))

    async def _run_queue(self, queue: _Queue) -> None:
        try:
            while taken := _next_round(queue):
                self._add_runner(queue)
                outcomes = await self._in_thread(queue, taken)
                _hand_over([each for each in outcomes if _is_wanted(each[0])])
        finally:
            queue.runners.discard(asyncio.current_task())

    async def _in_thread(self, queue: _Queue, taken: list[_Waiting]) -> list[_Outcome]:
        def timed() -> tuple[list[_Outcome], float]:
            began = time.thread_time()
            return self._outcomes(taken), time.thread_time() - began

        try:
            outcomes, seconds = await to_thread.run_sync(timed, limiter=queue.limiter)
        except RuntimeError as error:  # No thread could be started.
            return [(each, _Raised(error)) for each in taken]
        queue.round_size = max(1, int(len(taken) * ROUND_SECONDS / max(seconds, 1e-4)))
        return outcomes

    def _outcomes(self, taken: Sequence[_Waiting]) -> list[_Outcome]:
        groups = defaultdict[object, list[_Waiting]](list)
        for each in taken:
            target, options = each.target, each.options
            model = id(target.catalog), target.version.id, target.is_champion
            asked = options.explain, options.alternatives, options.record, options.min_revision
            groups[model, asked].append(each)
        return [outcome for group in groups.values() for outcome in self._of_alike(group)]

    def _of_alike(self, group: list[_Waiting]) -> list[_Outcome]:
        applications = [each.application for each in group]
        try:
            results = self._scorer.score(group[0].target, group[0].options, applications)
        except Exception as error:
            if len(group) == 1 or isinstance(error, UnavailableError):
                return [(each, _Raised(error)) for each in group]
            # One by one, only the applicant who causes the error will meet it.
            return [outcome for each in group for outcome in self._of_alike([each])]
        return list(zip(group, results, strict=True))


def _next_round(queue: _Queue) -> list[_Waiting]:
    """Nothing tells how long a search for alternatives will take, so it fills a round."""
    taken = list[_Waiting]()
    while queue.waiting and len(taken) < queue.round_size:
        if _is_wanted(waiting := queue.waiting.popleft()):
            taken.append(waiting)
            if waiting.options.alternatives:
                queue.round_size = 1
    return taken


def _is_wanted(waiting: _Waiting) -> bool:
    if not waiting.result.done() and waiting.has_left():
        waiting.result.set_result(None)
    return not waiting.result.done()


def _hand_over(outcomes: list[_Outcome]) -> None:
    for waiting, outcome in outcomes:
        if waiting.result.cancelled():
            continue
        if isinstance(outcome, _Raised):
            waiting.result.set_exception(outcome.error)
        else:
            waiting.result.set_result(outcome)
