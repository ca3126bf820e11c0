"""Trying a family's settings side by side, on the cores that `training` has left to its fit."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol, TypeVar

from obligor.progress import Progress, silent

T = TypeVar("T")


class Pool(Protocol):
    """Threads, or a cluster. A task may run twice, so it is seeded and changes nothing."""

    @property
    def is_local(self) -> bool:
        """Whether its tasks run in this process."""

    def run(
        self, tasks: Sequence[Callable[[], T]], step: str, finished: Callable[[], None]
    ) -> list[T]:
        """The results in order. `finished` is called in this process, once for each task."""


class OneByOne:
    is_local = True

    def run(
        self, tasks: Sequence[Callable[[], T]], step: str, finished: Callable[[], None]
    ) -> list[T]:
        results = []
        for task in tasks:
            results.append(task())
            finished()
        return results


_SPARE: ContextVar[Pool | None] = ContextVar("spare", default=None)


@contextmanager
def tuning_on(pool: Pool | None) -> Iterator[None]:
    token = _SPARE.set(pool)
    try:
        yield
    finally:
        _SPARE.reset(token)


def run_on(pool: Pool, tasks: Iterable[Callable[[], T]], progress: Progress, step: str) -> list[T]:
    listed, done = list(tasks), itertools.count(1)
    return pool.run(listed, step, lambda: progress(next(done) / len(listed), step))


def in_this_process(tasks: Iterable[Callable[[], T]]) -> list[T]:
    """As `side_by_side`, for tasks that report their own progress and so cannot be sent away."""
    spare = _SPARE.get()
    return run_on(spare if spare and spare.is_local else OneByOne(), tasks, silent, "")


def side_by_side(
    tasks: Iterable[Callable[[], T]], progress: Progress = silent, step: str = ""
) -> list[T]:
    """The results of `tasks`, in order. Each is a `partial` of a module's function or a method."""
    listed = list(tasks)
    if not listed:
        return []
    progress(0.0, step)
    spare = _SPARE.get() if len(listed) > 1 else None
    return run_on(spare or OneByOne(), listed, progress, step)
