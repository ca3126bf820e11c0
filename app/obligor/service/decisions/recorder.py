"""Group commit: decisions that arrive together share one transaction and one sync to disk."""

import queue
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass

from obligor.db.database import Database
from obligor.errors import UnavailableError
from obligor.service.decisions import store
from obligor.service.decisions.store import Decision, Reply

MAX_WAITING = 5_000
GROUP_SIZE = 1_000


@dataclass(frozen=True, slots=True)
class _Entry:
    made: Sequence[Decision]
    reply: Reply | None
    done: Future[Reply | None]


class Recorder:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiting: queue.SimpleQueue[_Entry | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def record(self, made: Sequence[Decision], reply: Reply | None) -> Future[Reply | None]:
        """Commit `made` together with `reply`. The future ends once they are durable.

        If the reply's key is already taken, nothing is stored and the future gives the earlier
        reply.
        """
        if self._waiting.qsize() >= MAX_WAITING:
            raise UnavailableError(
                "Decisions arrive faster than the database stores them. Try again."
            )
        entry = _Entry(made, reply, Future())
        entry.done.set_running_or_notify_cancel()
        self._waiting.put(entry)
        return entry.done

    def close(self) -> None:
        """Commit what is waiting, then stop."""
        self._waiting.put(None)
        self._thread.join()

    def _run(self) -> None:
        entry = self._waiting.get()
        while entry is not None:
            group, size = [entry], len(entry.made)
            while size < GROUP_SIZE and not self._waiting.empty():
                if (following := self._waiting.get()) is None:
                    self._waiting.put(None)
                    break
                group.append(following)
                size += len(following.made)
            self._commit(group)
            entry = self._waiting.get()

    def _commit(self, group: list[_Entry]) -> None:
        # Replicas claim keys in one order, so that they cannot deadlock on each other's.
        group.sort(key=lambda entry: entry.reply[:2] if entry.reply else ())
        try:
            with self._database.write() as connection:
                earlier = [e.reply and store.claim(connection, e.reply, e.made) for e in group]
                fresh = (entry for entry, taken in zip(group, earlier, strict=True) if not taken)
                store.insert(connection, [each for entry in fresh for each in entry.made])
        except Exception as error:
            for entry in group:
                entry.done.set_exception(error)
        else:
            for entry, taken in zip(group, earlier, strict=True):
                entry.done.set_result(taken)
