"""Running fits in parallel, in threads or on a Dask cluster. Neither changes a result."""

import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import joblib

from obligor.errors import ObligorError, SetupError
from obligor.families.tuning import run_on
from obligor.progress import Progress, silent
from obligor.training.threads import ThreadPool, limit_blas_threads

if TYPE_CHECKING:
    from obligor.training.cluster import Cluster

T = TypeVar("T")

_CLUSTER: ContextVar["Cluster | None"] = ContextVar("cluster", default=None)


@contextmanager
def on_cluster(
    address: str | None, *, connect_timeout: float = 10, worker_timeout: float = 60
) -> Iterator[None]:
    """Send this thread's `fan_out` calls to the Dask scheduler at `address`, if one is given."""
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
    with connect(address, connect_timeout, worker_timeout) as cluster:
        token = _CLUSTER.set(cluster)
        try:
            yield
        finally:
            _CLUSTER.reset(token)


def pool_for(jobs: int | None) -> "ThreadPool | Cluster":
    """The cluster of `on_cluster`, or else threads, running at most `jobs` tasks at once."""
    limit = jobs if jobs and jobs > 0 else None
    if cluster := _CLUSTER.get():
        return replace(cluster, jobs=limit)
    return ThreadPool(limit or joblib.cpu_count())


def fan_out(
    tasks: Iterable[Callable[[], T]], jobs: int | None, progress: Progress = silent, step: str = ""
) -> list[T]:
    """Run `tasks` in parallel, and return their results in order.

    A task must be picklable and safe to run twice. Cores that no task needs are lent to the tasks
    for tuning.
    """
    with limit_blas_threads():
        return run_on(pool_for(jobs), tasks, progress, step)


def attempt(family: str, task: Callable[[], T]) -> T | ObligorError:
    """Run one family's task. An exception is returned as an error that names the family."""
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
