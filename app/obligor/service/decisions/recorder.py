"""Recording decisions. Those that arrive together share one commit, and so one sync to disk."""

import asyncio
from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

from obligor.db.database import WRITER_PAUSE_SECONDS, Database
from obligor.errors import UnavailableError
from obligor.service.decisions import batches, idempotency, store
from obligor.service.decisions.batches import STAGE
from obligor.service.decisions.idempotency import Entry
from obligor.service.decisions.store import DecisionRecord

GROUP_SIZE = 1_000
GATHER_TURNS = 6
"""Turns of the event loop before a commit, in which requests that have arrived can join it."""


@dataclass(slots=True, eq=False)
class _Write:
    """A request's decisions, or one stage of a large batch's."""

    made: Sequence[DecisionRecord]
    entry: Entry | None = None
    batch: str | None = None
    is_last: bool = True


class Recorder:
    """Commits one event loop's decisions, in a thread of its own."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiting: deque[tuple[_Write, asyncio.Future[bool]]] = deque()
        self._thread = ThreadPoolExecutor(1, "recorder")
        self._committing: asyncio.Task[None] | None = None

    async def record(self, made: Sequence[DecisionRecord], entry: Entry | None) -> bool:
        """Store one request's decisions with its idempotency entry: all of them, or none.

        It returns once they are durable; or with False, having stored nothing, if the key is taken.
        """
        if len(made) <= STAGE:
            return await self._submit(_Write(made, entry))
        batch, stages = made[0].id, [made[at : at + STAGE] for at in range(0, len(made), STAGE)]
        await asyncio.to_thread(batches.begin, self._database, made[0])
        try:
            for stage in stages[:-1]:
                await self._submit(_Write(stage, batch=batch, is_last=False))
                await asyncio.sleep(WRITER_PAUSE_SECONDS)
            return await self._submit(_Write(stages[-1], entry, batch))
        finally:
            with suppress(UnavailableError):
                await asyncio.to_thread(batches.discard, self._database, batch)

    async def aclose(self) -> None:
        """Commit what is waiting, then stop."""
        if self._committing:
            await self._committing
        self._thread.shutdown()

    def _submit(self, write: _Write) -> asyncio.Future[bool]:
        loop = asyncio.get_running_loop()
        self._waiting.append((write, done := loop.create_future()))
        self._committing = self._committing or loop.create_task(self._commit_waiting())
        return done

    async def _commit_waiting(self) -> None:
        loop = asyncio.get_running_loop()
        while self._waiting:
            for _ in range(GATHER_TURNS):
                await asyncio.sleep(0)
            group, size = {}, 0
            while self._waiting and size < GROUP_SIZE:
                write, group[write] = self._waiting.popleft()
                size += len(write.made)
            outcomes = await loop.run_in_executor(self._thread, self._commit_apart, list(group))
            for write, done in group.items():
                if done.cancelled():
                    continue
                if isinstance(outcome := outcomes[write], Exception):
                    done.set_exception(outcome)
                else:
                    done.set_result(outcome)
        self._committing = None

    def _commit_apart(self, group: list[_Write]) -> dict[_Write, bool | Exception]:
        """Commit a group. If the database refuses a row, halve it until that write stands alone."""
        try:
            return self._commit(group)
        except Exception as error:
            # An outage is everyone's, and may have come after the commit, which must not repeat.
            if len(group) == 1 or isinstance(error, UnavailableError):
                return dict.fromkeys(group, error)
        half = len(group) // 2
        return self._commit_apart(group[:half]) | self._commit_apart(group[half:])

    def _commit(self, group: list[_Write]) -> dict[_Write, bool | Exception]:
        """For each write: whether it was stored, or why it could not be."""
        outcomes: dict[_Write, bool | Exception] = dict.fromkeys(group, False)
        with self._database.write(many_rows=True) as connection:
            for write in group:
                if write.batch and not batches.hold(connection, write.batch):
                    problem = "This batch was cleared before it was whole. Try again."
                    outcomes[write] = UnavailableError(problem)
            sound = [write for write in group if not outcomes[write]]
            first = {w.entry.key: w for w in reversed(sound) if w.entry}
            claimed = idempotency.claim(connection, [w.entry for w in first.values() if w.entry])
            stored = [
                write
                for write in sound
                if not write.entry
                or (write.entry.key in claimed and write is first[write.entry.key])
            ]
            store.insert(connection, [(each, w.batch) for w in stored for each in w.made])
            for write in stored:
                outcomes[write] = True
                if write.batch and write.is_last:
                    batches.publish(connection, write.batch)
        return outcomes
