"""Running a family's hyperparameter trials in parallel, on the pool that training provides."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol, TypeVar

from obligor.progress import Progress, silent

T = TypeVar("T")


class Pool(Protocol):
    """Runs tasks on threads or a cluster. A task may run twice, so it must be deterministic."""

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


_POOL: ContextVar[Pool | None] = ContextVar("spare", default=None)


@contextmanager
def tuning_on(pool: Pool | None) -> Iterator[None]:
    """Within this context, trials run on `pool`, or one by one if it is None."""
    token = _POOL.set(pool)
    try:
        yield
    finally:
        _POOL.reset(token)


def run_on(pool: Pool, tasks: Iterable[Callable[[], T]], progress: Progress, step: str) -> list[T]:
    listed, done = list(tasks), itertools.count(1)
    return pool.run(listed, step, lambda: progress(next(done) / len(listed), step))


def run_in_this_process(tasks: Iterable[Callable[[], T]]) -> list[T]:
    """Like `side_by_side`, but never on a cluster: for tasks that report their own progress."""
    pool = _POOL.get()
    return run_on(pool if pool and pool.is_local else OneByOne(), tasks, silent, "")


def side_by_side(
    tasks: Iterable[Callable[[], T]], progress: Progress = silent, step: str = ""
) -> list[T]:
    """Run `tasks`, in parallel if there is a pool, and return their results in order.

    Each must be picklable: a `partial` of a module-level function or of a method.
    """
    listed = list(tasks)
    if not listed:
        return []
    progress(0.0, step)
    pool = _POOL.get() if len(listed) > 1 else None
    return run_on(pool or OneByOne(), listed, progress, step)
