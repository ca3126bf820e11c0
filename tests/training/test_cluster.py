"""A real Dask scheduler and its workers, each a process of its own, on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import pairwise

import polars as pl
import pytest

from obligor.errors import SetupError, UnavailableError
from obligor.service.decisions.file_scoring import CHUNK_ROWS
from obligor.training.fanout import fan_out, on_cluster
from tests.installation import LOANS, Installation, eventually

distributed = pytest.importorskip("distributed")
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("cluster")]

VALIDATE = "validate loans.csv --target bad --family scorecard --family knn --resamples 100"


class Cluster(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, announced = folder, folder / "scheduler.json"
        self.scheduler = self._start(
            f"scheduler --port 0 --dashboard-address 127.0.0.1:0 --scheduler-file {announced}"
        )
        eventually(lambda: announced.exists() and announced.read_text().endswith("}"))
        self.address, self.workers = json.loads(announced.read_text())["address"], {}
        self.client = self.enter_context(distributed.Client(self.address, set_as_default=False))

    def _start(self, line, **environment):
        command = [sys.executable, "-m", "dask", *line.split(), "--host", "127.0.0.1"]
        process = subprocess.Popen(
            [*command, "--no-dashboard"],
            cwd=self.folder,  # So no worker sees the files of a test.
            env=os.environ | environment,
            stderr=self.enter_context((self.folder / "log").open("a")),
        )
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def add_worker(self, **environment):
        before = self.client.nthreads().keys()
        line = f"worker {self.address} --nthreads 1 --no-nanny --local-directory ."
        process = self._start(f"{line} --dashboard-address 127.0.0.1:0", **environment)
        (address,) = eventually(lambda: self.client.nthreads().keys() - before)
        self.workers[address] = process
        return address

    def kill(self, address):
        self.workers.pop(address).kill()
        eventually(lambda: address not in self.client.nthreads())

    @contextmanager
    def watched(self):
        """Gives a list, which afterwards holds each finished task's step and worker."""
        tasks = []
        with distributed.get_task_stream(self.client) as stream:
            yield tasks
        tasks += [(each["key"].split("-")[0], each["worker"]) for each in stream.data]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as running:
        running.add_worker()
        running.add_worker()
        yield running


@pytest.fixture
def here(tmp_path):
    with Installation(f"sqlite:///{tmp_path / 'obligor.db'}", tmp_path) as installation:
        installation.write("loans.csv", LOANS)
        yield installation


@pytest.mark.slow
def test_training_gives_the_local_models_and_one_fit_spreads_its_tuning(cluster, here):
    line = "train loans.csv --target bad --json"
    for number, more in enumerate(("--set age.column=age", "--family knn --holdout 0")):
        local = here.run(f"{line} {more} --portfolio local{number}").json()
        with cluster.watched() as tasks:
            afar = here.run(f"{line} {more} --portfolio afar{number} --scheduler {cluster.address}")
        for ours, theirs in zip(local["models"], afar.json()["models"], strict=True):
            assert (ours["model_id"], ours["metrics"]) == (theirs["model_id"], theirs["metrics"])
    assert {at for step, at in tasks if "searching" in step} == cluster.workers.keys()


@pytest.mark.slow
def test_many_files_get_the_local_scores(cluster, here):
    here.train("loans.csv --target bad --family knn --set knn.k=30 --set knn.d=1")
    many = LOANS.sample(2 * CHUNK_ROWS + 1, with_replacement=True, seed=0)
    here.write("typo.csv", many.with_columns(many["age"].cast(pl.String).scatter(CHUNK_ROWS, "4O")))
    here.write("thin.csv", LOANS.drop("income"))
    line = f"score loans.csv typo.csv thin.csv --out-dir scored --scheduler {cluster.address}"
    with cluster.watched() as tasks:
        assert 'thin.csv has no column "income"' in here.run(line, status=1).err
    assert {at for _, at in tasks} == cluster.workers.keys()
    for name, status in (("loans.csv", 0), ("typo.csv", 1)):
        local = here.run(f"score {name}", status=status).out
        assert (here.folder / "scored" / name).read_text() == local
    assert here.run(f"score typo.csv --scheduler {cluster.address}", status=1).out == local


def test_results_keep_their_order_and_jobs_limits_the_tasks_at_once(cluster):
    def nap(number):
        began = time.time()
        time.sleep(0.3 if number == 0 else 0.01)
        return number, began, time.time()

    naps = [partial(nap, number) for number in range(9)]
    with on_cluster(cluster.address):
        together, in_turn = fan_out(naps, None), fan_out(naps, 1)
    assert [each[0] for each in together] == [each[0] for each in in_turn] == list(range(9))
    assert all(first[2] <= second[1] for first, second in pairwise(in_turn))


def test_a_tasks_error_comes_back_unlogged_and_the_other_tasks_are_withdrawn(cluster):
    tasks = [partial(int, "a borrower's value"), *[partial(time.sleep, 0.1)] * 50]
    with on_cluster(cluster.address):
        with pytest.raises(ValueError, match="a borrower's value") as caught:
            fan_out(tasks, None)
        eventually(
            lambda: (
                not cluster.client.run_on_scheduler(
                    lambda dask_scheduler: len(dask_scheduler.tasks)
                )
            )
        )
    assert str(caught.value) not in (cluster.folder / "log").read_text()


def test_a_worker_with_another_obligor_is_refused_at_the_start_or_when_it_joins(cluster, here):
    older = cluster.folder / "older" / "obligor-0.0.7.dist-info"
    older.mkdir(parents=True)
    (older / "METADATA").write_text("Name: obligor\nVersion: 0.0.7\n")
    path = os.pathsep.join((str(older.parent), os.environ.get("PYTHONPATH", "")))
    with on_cluster(cluster.address):
        stranger = cluster.add_worker(PYTHONPATH=path)
        with pytest.raises(SetupError, match=f"{stranger} has Obligor 0.0.7"):
            fan_out([os.getpid] * 12, None)
    refusal = here.run(f"{VALIDATE} --scheduler {cluster.address}", status=1).err
    cluster.kill(stranger)
    assert f"error: The worker at {stranger} has Obligor 0.0.7" in refusal


@pytest.mark.slow
def test_validation_gives_the_local_result_also_when_a_worker_is_killed_midway(cluster, here):
    line = f"{VALIDATE} --folds 3 --set knn.d=1 --json"
    local, line = here.run(line).out, f"{line} --scheduler {cluster.address}"
    with cluster.watched() as tasks:
        assert here.run(line).out == local
    assert {at for step, at in tasks if step == "obligor_fitting"} == cluster.workers.keys()

    victim, process = next(iter(cluster.workers.items()))
    start = time.time()

    def kill_between_two_fits():
        """It is stopped while we look, so what it holds then is what it dies with."""
        process.send_signal(signal.SIGSTOP)
        done = [t["key"] for t in cluster.client.get_task_stream(start) if t["worker"] == victim]
        held = cluster.client.processing([victim])[victim]
        if all(any("fitting" in key for key in keys) for keys in (done, held)):
            cluster.kill(victim)
            return True
        process.send_signal(signal.SIGCONT)
        return False

    with ThreadPoolExecutor(1) as pool, cluster.watched():
        killing = pool.submit(eventually, kill_between_two_fits)
        assert here.run(line).out == local
        killing.result()
    (death,) = (e for _, e in cluster.client.get_events(victim) if e["action"] == "remove-worker")
    assert any("fitting" in key for key in death["processing-tasks"])


@pytest.mark.slow
def test_losing_every_worker_and_then_the_scheduler_gives_a_clear_error(cluster):
    with on_cluster(cluster.address, worker_timeout=0.2):
        with pytest.raises(UnavailableError, match="has had no worker"):
            fan_out([partial(signal.raise_signal, signal.SIGKILL)], None)
        cluster.client.close()
        cluster.scheduler.kill()
        with pytest.raises(UnavailableError, match="went away"):
            fan_out([os.getpid], None)


def test_a_wrong_address_gives_a_clear_error(here):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with (
            pytest.raises(UnavailableError, match=f"No Dask scheduler answered at {address}"),
            on_cluster(address, connect_timeout=0.2),
        ):
            pass
    for wrong in ("", "127.0.0.1", "pigeon://127.0.0.1:1"):
        refusal = here.refused("train loans.csv --target bad --scheduler", wrong)
        assert "is not the address of a Dask scheduler" in refusal


@pytest.mark.slow
def test_without_dask_the_error_names_the_extra(here):
    (here.folder / "distributed.py").write_text("raise ImportError(name='distributed')")
    line = "-m obligor validate loans.csv --target bad --scheduler unused"
    ended = subprocess.run(
        [sys.executable, *line.split()], cwd=here.folder, capture_output=True, text=True
    )
    assert (ended.returncode, 'pip install ".[dask]"' in ended.stderr) == (1, True)
