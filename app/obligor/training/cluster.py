"""Running tasks on a Dask cluster. Only `fanout.on_cluster` imports this, as Dask is an extra.

Each task is sent as pickled bytes, which the scheduler keeps and never opens. So the scheduler
needs no Obligor, and a lost worker's tasks can run again. `Client.scatter`, which joblib's Dask
backend uses, is avoided because scattered data is lost with the worker that holds it.
"""

import logging
import platform
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TypeVar, cast

import cloudpickle
import dask
import distributed
from distributed.exceptions import WorkerStartTimeoutError
from distributed.versions import VersionMismatchWarning

from obligor import build
from obligor.errors import InputError, SetupError, UnavailableError
from obligor.training.threads import run_task

T = TypeVar("T")

POLL_SECONDS = 2.0
"""How often a run that is waiting for results checks that the cluster still has a worker."""


@contextmanager
def connect(address: str, connect_timeout: float, worker_timeout: float) -> Iterator["Cluster"]:
    """Connect to a scheduler, and check its workers' versions before any loan is sent."""
    with ExitStack() as stack:
        # Dask would log a traceback for each failure that this module raises as a plain error.
        log = logging.getLogger("distributed")
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL + 1)
        stack.enter_context(
            dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"})
        )
        client = stack.enter_context(closing(_client(address, connect_timeout)))
        cluster = Cluster(client, address, worker_timeout)
        cluster.check_versions()
        yield cluster


def _client(address: str, timeout: float) -> distributed.Client:
    try:
        if not distributed.comm.get_address_host_port(address)[0]:
            raise ValueError
    except (ValueError, NotImplementedError):
        raise InputError(
            f'"{address}" is not the address of a Dask scheduler, such as tcp://10.0.0.5:8786.'
        ) from None
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            return distributed.Client(address, timeout=timeout, set_as_default=False)
    except OSError:
        raise UnavailableError(
            f"No Dask scheduler answered at {address} within {timeout:g} seconds. Check "
            'the address that "dask scheduler" printed, and that this machine can reach it.'
        ) from None
    except Exception as error:  # Such as tls:// without certificates, or a server of another kind.
        raise SetupError(f"Dask cannot connect to {address}: {error!s:.200}") from None


@dataclass(frozen=True)
class Cluster:
    """A `Pool` whose tasks run on Dask workers, at most `jobs` at once if that is set."""

    client: distributed.Client
    address: str
    worker_timeout: float
    jobs: int | None = None
    is_local = False

    @property
    def size(self) -> int:
        """How many tasks can run at once. It waits for a worker, if there is none."""
        with self._plain_errors():
            while not (threads := sum(self.client.nthreads().values())):
                self.client.wait_for_workers(1, self.worker_timeout)
        return int(min(threads, self.jobs or threads))

    def check_versions(self) -> None:
        """Refuse a scheduler or worker that differs. Each task checks its own worker again."""
        assert self.size
        ours = _runtime(platform.python_version(), distributed.__version__)
        with self._plain_errors():
            found = self.client.get_versions()
            members = {f"The worker at {at}": each for at, each in found["workers"].items()}
            for who, each in ({"The scheduler": found["scheduler"]} | members).items():
                packages = each["packages"]
                _require_same(who, _runtime(packages["python"], packages["distributed"]), ours)
            for at, theirs in self.client.run(_worker_versions, on_error="ignore").items():
                _require_same(f"The worker at {at}", theirs, build.describe())

    def run(
        self, tasks: Sequence[Callable[[], T]], step: str, finished: Callable[[], None]
    ) -> list[T]:
        size, key = self.size, "_".join(["obligor", *step.split()])
        share = size // max(len(tasks), 1)
        tuning_pool = _TuningPool(self.address, self.worker_timeout, share) if share > 1 else None
        unsent = (cloudpickle.dumps(partial(run_task, task, tuning_pool)) for task in tasks)
        running, results = dict[distributed.Future, int](), dict[int, T]()
        with self._plain_errors(), ExitStack() as releases:
            while len(results) < len(tasks):
                # Two tasks for each thread keep it busy, and bound the scheduler's memory.
                if more := list(islice(unsent, max(0, (self.jobs or 2 * size) - len(running)))):
                    for future in self.client.map(
                        _run_if_same, more, key=key, pure=False, expected=build.describe()
                    ):
                        releases.callback(future.release)
                        running[future] = len(running) + len(results)
                try:
                    future = next(
                        distributed.as_completed(running, self.client.loop, timeout=POLL_SECONDS)
                    )
                    reply = future.result(self.worker_timeout)
                except TimeoutError:  # Dask itself would wait for a worker without end.
                    size = self.size
                    continue
                results[running.pop(future)] = cast(T, _result_of(reply))
                future.release()
                finished()
        return [results[number] for number in range(len(tasks))]

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except WorkerStartTimeoutError:
            raise UnavailableError(
                f"The Dask scheduler at {self.address} has had no worker for "
                f"{self.worker_timeout:g} seconds. Start one: dask worker {self.address}"
            ) from None
        except distributed.KilledWorker as error:
            raise UnavailableError(
                f"{error.allowed_failures + 1} workers died in turn while they had the same task, "
                "which most often means that it needs more memory. Raise their --memory-limit, or "
                "give each fewer threads."
            ) from None
        except Exception as error:
            lost = isinstance(error, CancelledError | distributed.comm.CommClosedError)
            if not lost and self.client.status == "running":
                raise
            raise UnavailableError(
                f"The Dask scheduler at {self.address} went away, or cancelled the work. Run the "
                "command again."
            ) from None


@dataclass(frozen=True)
class _TuningPool:
    """Lets a fit on a worker send its tuning tasks to the cluster's idle threads."""

    address: str
    worker_timeout: float
    jobs: int
    is_local = False

    def run(
        self, tasks: Sequence[Callable[[], T]], step: str, finished: Callable[[], None]
    ) -> list[T]:
        with distributed.worker_client() as client:
            cluster = Cluster(client, self.address, self.worker_timeout, self.jobs)
            return cluster.run(tasks, step, finished)


def _runtime(python: str, dask_version: str) -> dict[str, str]:
    return {"Python": ".".join(python.split(".")[:2]), "Dask": dask_version}


def _require_same(who: str, theirs: Mapping[str, str], ours: Mapping[str, str]) -> None:
    remedy = "Install there what is installed here, and restart it."
    if not theirs:
        raise SetupError(f"{who} has no Obligor that can work on a cluster. {remedy}")
    if other := [name for name in ours if theirs.get(name) != ours[name]]:
        there, here = (", ".join(f"{n} {each.get(n)}" for n in other) for each in (theirs, ours))
        raise SetupError(
            f"{who} has {there}, but this machine has {here}, so the results could differ. {remedy}"
        )


def _worker_functions() -> tuple[Callable[[], object], Callable[[bytes, object], object]]:
    """Nested functions are pickled as code, so these run where Obligor is absent or differs."""

    def worker_versions() -> object:
        try:
            from obligor.build import describe
        except ImportError:
            return {}
        return describe()

    def run_if_same(pickled: bytes, expected: object) -> object:
        if (found := worker_versions()) != expected:
            return distributed.get_worker().address, found
        try:
            return cloudpickle.dumps((cloudpickle.loads(pickled)(), None))
        except Exception as error:  # Were it raised, Dask would log the task's loans with it.
            return cloudpickle.dumps((None, error))

    return worker_versions, run_if_same


_worker_versions, _run_if_same = _worker_functions()


def _result_of(reply: object) -> object:
    """The result in a reply from `run_if_same`, or else its error."""
    if isinstance(reply, tuple):
        _require_same(f"The worker at {reply[0]}", reply[1], build.describe())
    result, error = cloudpickle.loads(reply)
    if error:
        raise error
    return result
