"""Running tasks on a Dask cluster. Only `fanout.on_cluster` imports this, as Dask is an extra.

A task travels as bytes that the scheduler keeps and never opens. So the scheduler needs no Obligor,
a worker needs no file, and whatever a lost worker held can be given to another. joblib's own Dask
backend would scatter large arguments, and those die with their worker.
"""

import logging
import platform
import queue
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar, cast

import cloudpickle
import dask
import distributed
from distributed.versions import VersionMismatchWarning

from obligor import build
from obligor.errors import InputError, SetupError, UnavailableError
from obligor.training.fanout import run_task

T = TypeVar("T")

CONNECT_SECONDS = 10.0
PATIENCE_SECONDS = 60.0
"""For a cluster that has no worker."""
POLL_SECONDS = 1.0


@contextmanager
def connect(address: str) -> Iterator["Cluster"]:
    with ExitStack() as stack:
        # Dask would log a traceback for each thing that the errors below put in words.
        log = logging.getLogger("distributed")
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL + 1)
        stack.enter_context(
            dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"})
        )
        client = _client(address)
        stack.callback(client.close)
        cluster = Cluster(client, address)
        cluster.check()
        yield cluster


def _client(address: str) -> distributed.Client:
    try:
        if not distributed.comm.get_address_host_port(address)[0]:
            raise ValueError
    except (ValueError, NotImplementedError):
        raise InputError(
            f'"{address}" is not the address of a Dask scheduler, such as tcp://10.0.0.5:8786.'
        ) from None
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise UnavailableError(
            f"No Dask scheduler answered at {address} within {CONNECT_SECONDS:g} seconds. Check "
            'the address that "dask scheduler" printed, and that this machine can reach it.'
        ) from None
    except Exception as error:  # Such as tls:// without certificates, or a server of another kind.
        raise SetupError(f"Dask cannot connect to {address}: {error!s:.200}") from None


@dataclass(frozen=True)
class Cluster:
    client: distributed.Client
    address: str
    jobs: int | None = None
    """The most tasks at once; by default as many as it has threads for."""
    is_local = False

    def limited_to(self, jobs: int | None) -> "Cluster":
        return replace(self, jobs=jobs if jobs and jobs > 0 else None)

    @property
    def size(self) -> int:
        """How many tasks can run at once. It waits for a worker, if there is none."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        with self._explained():
            while not (threads := sum(self.client.nthreads().values())):
                if time.monotonic() > deadline:
                    raise UnavailableError(
                        f"The Dask scheduler at {self.address} has had no worker for "
                        f"{PATIENCE_SECONDS:g} seconds. Start one: dask worker {self.address}"
                    )
                time.sleep(POLL_SECONDS / 5)
        return int(min(threads, self.jobs or threads))

    def check(self) -> None:
        """Before any loan is sent. A worker that joins later is checked by its first task."""
        assert self.size
        ours = _runtime(platform.python_version(), distributed.__version__)
        with self._explained():
            found = self.client.get_versions()
            members = {f"The worker at {at}": each for at, each in found["workers"].items()}
            for who, each in ({"The scheduler": found["scheduler"]} | members).items():
                packages = each["packages"]
                _compare(who, _runtime(packages["python"], packages["distributed"]), ours)
            for at, theirs in self.client.run(_describe, on_error="ignore").items():
                _compare(f"The worker at {at}", theirs, build.describe())

    def run(
        self, tasks: Sequence[Callable[[], T]], step: str, finished: Callable[[], None]
    ) -> list[T]:
        size, results = self.size, dict[int, T]()
        share, sent = size // max(len(tasks), 1), 0
        running: dict[distributed.Future[object], int] = {}
        done: queue.SimpleQueue[distributed.Future[object]] = queue.SimpleQueue()
        with self._explained():
            try:
                while len(results) < len(tasks):
                    # Twice what can run keeps each thread busy, and bounds what is in memory.
                    while sent < len(tasks) and len(running) < (self.jobs or 2 * size):
                        future = self._submit(tasks[sent], step, share)
                        future.add_done_callback(done.put)
                        running[future], sent = sent, sent + 1
                    try:
                        future = done.get(timeout=POLL_SECONDS)
                    except queue.Empty:
                        size = self.size
                        continue
                    try:
                        answer = future.result(PATIENCE_SECONDS)
                    except TimeoutError:  # Its worker died with it, and it is being done again.
                        done.put(future)
                        size = self.size
                        continue
                    results[running.pop(future)] = cast(T, _opened(answer))
                    future.release()
                    finished()
            finally:
                for future in running:
                    future.release()
        return [results[number] for number in range(len(tasks))]

    def _submit(
        self, task: Callable[[], object], step: str, share: int
    ) -> "distributed.Future[object]":
        key = f"obligor {step}".strip().replace(" ", "_") + f"-{uuid.uuid4().hex}"
        parcel = cloudpickle.dumps((task, _FromWorker(self.address, share) if share > 1 else None))
        future: distributed.Future[object] = self.client.submit(
            _deliver, build.describe(), parcel, key=key
        )
        return future

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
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
class _FromWorker:
    """The cluster as a fit sees it, when there are threads to spare for its tuning."""

    address: str
    jobs: int
    is_local = False

    def run(
        self, tasks: Sequence[Callable[[], T]], step: str, finished: Callable[[], None]
    ) -> list[T]:
        with distributed.worker_client() as client:
            return Cluster(client, self.address, self.jobs).run(tasks, step, finished)


def _runtime(python: str, dask_version: str) -> dict[str, str]:
    return {"Python": ".".join(python.split(".")[:2]), "Dask": dask_version}


def _compare(who: str, theirs: Mapping[str, str], ours: Mapping[str, str]) -> None:
    remedy = "Install there what is installed here, and restart it."
    if not theirs:
        raise SetupError(f"{who} has no Obligor that can work on a cluster. {remedy}")
    if other := [name for name in ours if theirs.get(name) != ours[name]]:
        there, here = (", ".join(f"{n} {each.get(n)}" for n in other) for each in (theirs, ours))
        raise SetupError(
            f"{who} has {there}, but this machine has {here}, so the results could differ. {remedy}"
        )


def _emissaries() -> tuple[Callable[[], object], Callable[[object, bytes], object]]:
    """Local functions are sent as code, so these run even where Obligor is absent or differs."""

    def describe() -> object:
        try:
            from obligor.build import describe
        except ImportError:
            return {}
        return describe()

    def deliver(expected: object, parcel: bytes) -> object:
        if (found := describe()) != expected:
            from distributed import get_worker

            return get_worker().address, found
        from obligor.training.cluster import perform

        return perform(parcel)

    return describe, deliver


_describe, _deliver = _emissaries()


def perform(parcel: bytes) -> bytes:
    """On a worker. An exception goes home as a value: Dask would log the task's loans with it."""
    try:
        outcome = run_task(*cloudpickle.loads(parcel)), None
        return cast(bytes, cloudpickle.dumps(outcome))
    except Exception as error:
        return cast(bytes, cloudpickle.dumps((None, error)))


def _opened(answer: object) -> object:
    if isinstance(answer, tuple):
        _compare(f"The worker at {answer[0]}", answer[1], build.describe())
    result, error = cloudpickle.loads(answer)
    if error:
        raise error
    return result
