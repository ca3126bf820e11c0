"""POST /score with a scorecard, one worker and 32 connections, beside two other servers."""

import pickle
import statistics
import sys
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from benchmarks.speed.peer_apps import CARD
from benchmarks.speed.race import Race, numeric_split, require
from benchmarks.speed.scorecard import as_pandas, fit_peer
from benchmarks.speed.servers import Server, ask, installation

APPLICANTS, COMPARED = 5_000, 200
ROUNDS, SECONDS = 5, 10


def _peer(name: str) -> list[str]:
    app = f"benchmarks.speed.peer_apps:{name}"
    return [sys.executable, "-m", "uvicorn", app, "--factory", "--no-access-log"]


def _pds(server: Server, bodies: list[dict[str, object]]) -> list[float]:
    with closing(server.connection()) as connection:
        return [ask(connection, "/score", body)["pd"] for body in bodies[:COMPARED]]


def measure() -> Iterator[Race]:
    training, held, target = numeric_split()
    recorded = [{"applicant": each} for each in held.drop(target).head(APPLICANTS).to_dicts()]
    unrecorded = [body | {"record": False} for body in recorded]
    with installation() as home:
        home.train(training, target)
        (home.folder / CARD).write_bytes(pickle.dumps(fit_peer(as_pandas(training), target)))
        with (
            home.serving() as ours,
            home.serving(_peer("optbinning"), "/docs") as optbinning,
            home.serving(_peer("empty"), "/docs") as empty,
        ):
            likeness = np.corrcoef(_pds(ours, unrecorded), _pds(optbinning, unrecorded))[0, 1]
            require(likeness > 0.9, f"the PDs correlate only {likeness:.2f}")
            loads = (
                (ours, unrecorded),
                (empty, unrecorded),
                (ours, recorded),
                (optbinning, recorded),
            )
            home.counted_rate(ours, recorded, SECONDS)  # The job worker loads what it needs.
            runs = [[home.counted_rate(*load, SECONDS) for load in loads] for _ in range(ROUNDS)]
        stored = home.rows("decisions")
    require(stored >= sum(run[2][1] for run in runs), "some decisions were not stored")
    light, bare, committed, theirs = (
        1 / statistics.median(rate for rate, _ in own) for own in zip(*runs, strict=True)
    )
    yield Race(
        "`/score`, scorecard, with reasons, each decision committed",
        "optbinning behind FastAPI, PD only",
        committed,
        theirs,
        9,
        f"PDs correlate {likeness:.2f}; all stored and counted",
        as_rate=True,
    )
    peer = "an empty FastAPI route"
    yield Race("The same with `record` false", peer, light, bare, 0.8, "no errors", as_rate=True)
