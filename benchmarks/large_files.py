"""Time and peak memory on 150,000 and on 1.5 million rows, and the refusal of archives.

Run as: python -m benchmarks.large_files [train] [score] [archives] [--formats csv,parquet]

Each figure is a whole `obligor` command in a new process. It fails if a limit is missed, and it
needs Linux.
"""

import argparse
import gzip
import multiprocessing
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO

import numpy as np
import polars as pl

from benchmarks.commands import Run, run_obligor
from benchmarks.datasets import SIX_SETS
from obligor.files.write import open_writer

SMALL, LARGE = 150_000, 1_500_000
SOURCE = SIX_SETS["Give Me Some Credit"]
AMOUNTS = {"RevolvingUtilizationOfUnsecuredLines": 9, "DebtRatio": 9, "MonthlyIncome": 2}
"""The columns that are varied, with their decimal places."""
ARCHIVE_MB = 1_024
PARTS = ("train", "score", "archives")


def write_loans(path: Path, rows: int) -> None:
    """Real loans drawn again, each with its own id, and with its amounts moved by about 2%."""
    real = SOURCE.read().cast(pl.Float64, strict=False)
    real = real.with_columns(pl.exclude(AMOUNTS).cast(pl.Int64))
    rng, contents = np.random.default_rng(0), []
    with open_writer(path) as writer:
        for first in range(0, rows, SMALL):
            drawn = real[rng.integers(real.height, size=SMALL)]
            for name, places in AMOUNTS.items():
                moved = drawn[name] * rng.lognormal(0, 0.02, SMALL) + rng.random(SMALL) / 1e4
                drawn = drawn.with_columns(moved.round(places))
            contents.append(drawn.hash_rows())
            writer.write(drawn.with_row_index("id", first + 1))
    assert pl.concat(contents).n_unique() > 0.9999 * rows


def write_archive(path: Path) -> None:
    """ARCHIVE_MB of one row over and over. In the workbook, it stands for the sheet."""

    def fill(file: IO[bytes] | gzip.GzipFile) -> None:
        file.write(b"amount,bad\n")
        for _ in range(ARCHIVE_MB):
            file.write(b"12000,0\n" * 2**17)

    if path.suffix == ".gz":
        with gzip.GzipFile(path, "wb", 6) as packed:
            fill(packed)
        return
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        is_workbook = path.suffix == ".xlsx"
        if is_workbook:
            archive.writestr("xl/workbook.xml", "<workbook/>")
        member = "xl/worksheets/sheet1.xml" if is_workbook else "loans.csv"
        with archive.open(member, "w", force_zip64=True) as file:
            fill(file)


def written(write: Callable[..., None], path: Path, *rest: int) -> Path:
    """By another process: Linux counts a parent's memory into the peak of each child."""
    if not path.exists():
        process = multiprocessing.get_context("spawn").Process(target=write, args=(path, *rest))
        process.start()
        process.join()
        if process.exitcode:
            raise SystemExit(f"{path.name} could not be written.")
    return path


def shown(what: str, run: Run) -> Run:
    print(f"| {what} | {run.seconds:.1f} | {run.cpu:.1f} | {run.peak_mb:,.0f} |", flush=True)
    return run


def measure(folder: Path, parts: list[str], formats: list[str]) -> dict[str, bool]:
    """Prints the figures, and gives whether each limit is kept."""

    def loans(rows: int, extension: str = "csv") -> Path:
        return written(write_loans, folder / f"loans-{rows}.{extension}", rows)

    def train(rows: int) -> Run:
        return run_obligor(
            ["train", loans(rows), "--target", SOURCE.target], tempfile.mkdtemp(dir=folder)
        )

    kept = {}
    print("| Command | Seconds | CPU seconds | Peak MB |\n|---|---|---|---|")
    if {"train", "score"} & {*parts}:  # This also compiles the kernels.
        run_obligor(["train", loans(SMALL), "--target", SOURCE.target], folder)
    if "train" in parts:
        small, large = (shown(f"train, {rows:,} rows", train(rows)) for rows in (SMALL, LARGE))
        kept[f"Training takes {large.peak_mb:,.0f} MB, of 3,000"] = large.peak_mb < 3_000
        for what, ratio in ("time", large.seconds / small.seconds), ("CPU", large.cpu / small.cpu):
            kept[f"Training takes {ratio:.1f} times the {what}, of 12"] = ratio <= 12
    for extension in formats if "score" in parts else ():
        small, large = (
            shown(
                f"score, {rows:,} rows, {extension} in and out",
                run_obligor(["score", loans(rows, extension), "--out", f"out.{extension}"], folder),
            )
            for rows in (SMALL, LARGE)
        )
        ratio = large.peak_mb / small.peak_mb
        kept[f"Scoring {extension} takes {ratio:.2f} times the memory, of 1.5"] = ratio <= 1.5
    for extension in ("csv.gz", "zip", "xlsx") if "archives" in parts else ():
        archive = written(write_archive, folder / f"packed.{extension}")
        run = run_obligor(["init", archive, "--target", "bad"], folder, may_fail=True)
        shown(f"init, {extension} that unpacks to {ARCHIVE_MB:,} MB", run)
        kept[f"The {extension} is refused"] = "which is the limit" in run.output
    return kept


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"Of {', '.join(PARTS)}.")
    parser.add_argument("--formats", default="csv", help="To score, such as csv,parquet,jsonl.")
    arguments = parser.parse_args()
    if unknown := {*arguments.parts} - {*PARTS}:
        parser.error(f"there is no part {min(unknown)}")
    with tempfile.TemporaryDirectory() as folder:
        kept = measure(Path(folder), arguments.parts or [*PARTS], arguments.formats.split(","))
    print("", *(f"{'ok' if ok else 'MISSED'}: {limit}" for limit, ok in kept.items()), sep="\n")
    raise SystemExit(not all(kept.values()))


if __name__ == "__main__":
    main()
