"""Running fits side by side, so that neither their number nor one's failure affects another."""

import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import joblib
import scipy.linalg  # noqa: F401  (It has a BLAS of its own, which must be loaded to be limited.)
from threadpoolctl import ThreadpoolController

from obligor.errors import ObligorError, SetupError
from obligor.families.tuning import Pool, run_on, tuning_on
from obligor.progress import Progress, silent

if TYPE_CHECKING:
    from obligor.training.cluster import Cluster

T = TypeVar("T")

_CLUSTER: ContextVar["Cluster | None"] = ContextVar("cluster", default=None)


@contextmanager
def on_cluster(address: str | None) -> Iterator[None]:
    """Within it, what this thread fans out runs on a Dask cluster. None changes nothing."""
    if address is None:
        yield
        return
    try:
        from obligor.training.cluster import connect
    except ImportError as error:
        raise SetupError(
            f"A cluster needs Dask, and {error.name} cannot be imported. Install Obligor with the "
            'dask extra, as in pip install ".[dask]".'
        ) from None
    with connect(address) as cluster:
        token = _CLUSTER.set(cluster)
        try:
            yield
        finally:
            _CLUSTER.reset(token)


def pool_for(jobs: int | None) -> "Threads | Cluster":
    if cluster := _CLUSTER.get():
        return cluster.limited_to(jobs)
    return Threads(jobs if jobs and jobs > 0 else joblib.cpu_count())


def fan_out(
    tasks: Iterable[Callable[[], T]], jobs: int | None, progress: Progress = silent, step: str = ""
) -> list[T]:
    """The results of `tasks`, in order. For a cluster's sake they are picklable, and may run twice.

    If there are fewer tasks than cores, each tunes on its share of the others.
    """
    with _libraries(len(sys.modules)).limit(limits=1):
        return run_on(pool_for(jobs), tasks, progress, step)


@dataclass(frozen=True)
class Threads:
    """They suffice, since kernels release the GIL, and they share one copy of the loans."""

    size: int
    is_local = True

    def run(
        self, tasks: Sequence[Callable[[], T]], step: str, finished: Callable[[], None]
    ) -> list[T]:
        share = self.size // max(len(tasks), 1)

        def run(task: Callable[[], T]) -> T:
            result = run_task(task, Threads(share) if share > 1 else None)
            finished()
            return result

        count = max(1, min(self.size, len(tasks)))
        parallel = joblib.Parallel(count, backend="threading", batch_size=1)
        results: list[T] = parallel(map(joblib.delayed(run), tasks))
        return results


def run_task(task: Callable[[], T], spare: Pool | None) -> T:
    """BLAS sums in an order that depends on its threads, and a model must not.

    The limit stays, since other tasks may be running in this process.
    """
    _libraries(len(sys.modules)).limit(limits=1)
    with tuning_on(spare):
        return task()


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """Finding them takes milliseconds, and only an import can have brought another."""
    return ThreadpoolController()


def attempt(family: str, task: Callable[[], T]) -> T | ObligorError:
    """The result of one family's task, or whatever went wrong as an error that names it."""
    try:
        return task()
    except ObligorError as error:
        return error
    except Exception as error:
        # Its frames may hold the very memory that ran out. Its text may quote a borrower's values.
        place = traceback.extract_tb(error.__traceback__)[-1]
        traceback.clear_frames(error.__traceback__)
        failure = ObligorError(
            f"{family} ran out of memory. Run it alone, with --jobs 1, or on fewer loans."
            if isinstance(error, MemoryError)
            else f"{family} failed with {type(error).__name__} in {Path(place.filename).name}, "
            f"line {place.lineno}. This is a fault in Obligor; other options may avoid it."
        )
        failure.__cause__ = error
        return failure
