"""`obligor train` and `obligor score` as whole processes, beside an optbinning script."""

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.commands import run_obligor
from benchmarks.large_files import LARGE, SOURCE, write_loans
from benchmarks.speed.race import Race, require

ROUNDS = 3
SCRIPT = Path(__file__).with_name("peer_script.py")
PEER = "An optbinning script, after its imports"


def _run_script(folder: Path, *arguments: str | Path) -> float:
    command = [sys.executable, "-W", "ignore", SCRIPT, *arguments]
    done = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True)
    return float(done.stdout.split()[-1])


def _medians(times: list[tuple[float, float]]) -> Iterator[float]:
    return map(statistics.median, zip(*times, strict=True))


def _train(folder: Path) -> Race:
    loans, training = folder / "loans.csv", SOURCE.split()[0]
    training.write_csv(loans)
    command = ["train", loans, "--target", SOURCE.target, "--holdout", "0"]
    run_obligor(command, folder)  # This compiles the kernels, and its model scores later.
    times = [
        (
            run_obligor(command, tempfile.mkdtemp(dir=folder)).cpu,
            _run_script(folder, "train", loans, SOURCE.target),
        )
        for _ in range(ROUNDS)
    ]
    work = f"`obligor train`, scorecard, {training.height:,} loans in CSV"
    return Race(work, PEER, *_medians(times), 0.5, "The script saves its model, but no loans")


def _score(folder: Path) -> Race:
    applicants, ours, theirs = (folder / f"{name}.csv" for name in ("applicants", "ours", "theirs"))
    write_loans(applicants, LARGE)
    times = [
        (
            run_obligor(["score", applicants, "--out", ours], folder).cpu,
            _run_script(folder, "score", applicants, theirs),
        )
        for _ in range(ROUNDS)
    ]
    scored, peer = pl.read_csv(ours, columns=["pd", "reason_1"]), pl.read_csv(theirs)
    require(scored["pd"].count() == peer["pd"].count() == LARGE, "some rows have no PD")
    require(scored["reason_1"].count() > 0, "no row has a reason")
    work = f"`obligor score`, {LARGE:,} rows, CSV in and out, with reasons"
    agreement = f"PDs correlate {np.corrcoef(scored['pd'], peer['pd'])[0, 1]:.2f}"
    return Race(work, PEER, *_medians(times), 1, f"{agreement}; the script gives no reasons")


def measure() -> Iterator[Race]:
    with tempfile.TemporaryDirectory() as folder:
        yield _train(Path(folder))
        yield _score(Path(folder))
