"""POST /score with a scorecard, one worker and 32 connections, beside two other servers."""

import pickle
import statistics
from collections.abc import Iterator

import numpy as np

from benchmarks.speed.peer_apps import CARD, command
from benchmarks.speed.race import Race, numeric_split, require
from benchmarks.speed.scorecard import as_pandas, fit_peer
from benchmarks.speed.servers import installation

APPLICANTS = 5_000
ROUNDS, SECONDS = 5, 10


def measure() -> Iterator[Race]:
    training, held, target = numeric_split()
    recorded = [{"applicant": each} for each in held.drop(target).head(APPLICANTS).to_dicts()]
    unrecorded = [body | {"record": False} for body in recorded]
    with installation() as home:
        home.train(training, target)
        (home.folder / CARD).write_bytes(pickle.dumps(fit_peer(as_pandas(training), target)))
        with (
            home.serving() as ours,
            home.serving(command("optbinning"), "/docs") as optbinning,
            home.serving(command("empty"), "/docs") as empty,
        ):
            likeness = np.corrcoef(ours.pds(unrecorded), optbinning.pds(unrecorded))[0, 1]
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
