"""Running tasks in threads of this process, each with single-threaded BLAS."""

import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar, cast

import joblib
import scipy.linalg  # noqa: F401  (It has a BLAS of its own, which must be loaded to be limited.)
from threadpoolctl import ThreadpoolController

from obligor.families.tuning import Pool, tuning_on

T = TypeVar("T")


@dataclass(frozen=True)
class ThreadPool:
    """A `Pool` of threads. Kernels release the GIL, and threads share one copy of the loans."""

    size: int
    is_local = True

    def run(
        self, tasks: Sequence[Callable[[], T]], step: str, finished: Callable[[], None]
    ) -> list[T]:
        share = self.size // max(len(tasks), 1)

        def run(task: Callable[[], T]) -> T:
            result = run_task(task, ThreadPool(share) if share > 1 else None)
            finished()
            return result

        count = max(1, min(self.size, len(tasks)))
        parallel = joblib.Parallel(count, backend="threading", batch_size=1)
        return cast(list[T], parallel(map(joblib.delayed(run), tasks)))


def run_task(task: Callable[[], T], tuning_pool: Pool | None) -> T:
    """Run one task, which may spread its search for options over `tuning_pool`."""
    limit_blas_threads()  # It is not lifted, since other tasks may be running in this process.
    with tuning_on(tuning_pool):
        return task()


def limit_blas_threads() -> AbstractContextManager[object]:
    """Hold BLAS to one thread from now on, since its sums depend on the number of threads."""
    return cast(AbstractContextManager[object], _controller(len(sys.modules)).limit(limits=1))


@lru_cache(maxsize=1)
def _controller(module_count: int) -> ThreadpoolController:
    """Finding the BLAS libraries takes milliseconds, so it is repeated only after an import."""
    return ThreadpoolController()
