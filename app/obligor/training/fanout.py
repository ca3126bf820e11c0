"""Running fits side by side, so that neither their number nor one's failure affects another."""

import traceback
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

import joblib
import scipy.linalg  # noqa: F401  (It has a BLAS of its own, which must be loaded to be limited.)
from threadpoolctl import threadpool_limits

from obligor.errors import ObligorError
from obligor.progress import Progress, silent

T = TypeVar("T")


def fan_out(
    tasks: Iterable[Callable[[], T]], jobs: int | None, progress: Progress = silent, step: str = ""
) -> list[T]:
    """The results of `tasks`, in order. `progress` is called here, never in a worker.

    Threads suffice, since kernels release the GIL, and they share one copy of the loans. Under
    `joblib.parallel_config` another backend takes over, and the tasks must then be picklable.
    """
    calls, results = [joblib.delayed(_run)(task) for task in tasks], []
    parallel = joblib.Parallel(jobs or -1, prefer="threads", batch_size=1, return_as="generator")
    with threadpool_limits(limits=1):
        for result in parallel(calls):
            results.append(result)
            progress(len(results) / len(calls), step)
    return results


def _run(task: Callable[[], T]) -> T:
    """BLAS sums in an order that depends on its threads, and a model must not.

    The limit stays, since other tasks may be running in this process.
    """
    threadpool_limits(limits=1)
    return task()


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
