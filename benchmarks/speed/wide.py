"""`obligor train`, with default settings, on a made-up bureau extract of up to 1,000 columns.

One family alone: python -m benchmarks.speed.wide FAMILY...
"""

import json
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.commands import Run, run_obligor
from benchmarks.large_files import written
from benchmarks.speed.race import Budget

LOANS, NARROW, WIDE = 20_000, 250, 1_000
TARGET = "bad"
CPU_SECONDS = {"scorecard": 60, "gam": 300}
PEAK_MB = {"scorecard": 1_500}
TRAITS, GROUP = 8, 10
KINDS = ("count", "amount", "ratio", "months", "count", "amount", "category", "noise")


def bureau_extract(loans: int, columns: int, seed: int = 0) -> pl.DataFrame:
    """Loans of which about a tenth are bad. A narrower extract is the first columns of a wider one.

    Attributes come in groups of ten, such as one count over ten windows of time. Each group follows
    one of a few traits of the borrower, mostly weakly. The outcome depends on the traits, on one
    interaction, and a little on what is each of the first hundred groups' own.
    """
    rng = np.random.default_rng(seed)
    traits = rng.normal(size=(TRAITS, loans))
    log_odds = 0.9 * 0.75 ** np.arange(TRAITS) @ traits - 3.1
    log_odds += 0.25 * traits[0] * traits[1] + 0.15 * (traits[2] ** 2 - 1)
    chance, no_file = rng.logistic(size=loans), rng.random(loans) < 0.03

    attributes = {}
    for group in range(max(columns + GROUP - 1, WIDE) // GROUP):
        rng, kind = np.random.default_rng([seed, 1, group]), KINDS[group % len(KINDS)]
        own, loading = rng.normal(size=loans), rng.uniform(0.15, 0.85) * (kind != "noise")
        shared = loading * traits[rng.integers(TRAITS)] + np.sqrt(1 - loading**2) * own
        if kind != "noise" and group < WIDE // GROUP:
            log_odds += rng.normal(0, 0.05) * own
        no_account = rng.normal(size=loans) - 0.3 * shared > rng.uniform(0.3, 2.5)
        for number in range(group * GROUP, min((group + 1) * GROUP, columns)):
            likeness = 0.0 if kind == "noise" else rng.uniform(0.7, 0.98)
            z = likeness * shared + np.sqrt(1 - likeness**2) * rng.normal(size=loans)
            attributes[f"{kind}_{number:04}"] = _attribute(kind, z, no_file, no_account, rng)
    return pl.DataFrame(attributes | {TARGET: (chance < log_odds + 0.4 * no_file).astype(int)})


def _attribute(
    kind: str, z: np.ndarray, no_file: np.ndarray, no_account: np.ndarray, rng: np.random.Generator
) -> pl.Series:
    """A standard normal `z` as a bureau would report it, with its missing values and codes."""
    if kind == "noise":
        return pl.Series(z.round(3))
    if kind == "category":
        level = np.digitize(z, np.sort(rng.normal(size=rng.integers(2, 12))))
        values = pl.Series(rng.permutation(list("ABCDEFGHIJKL"))[level])
    elif kind == "count":
        values = pl.Series(np.exp(0.9 * z + rng.uniform(-1.5, 1.5)).astype(int))
    elif kind == "amount":
        values = pl.Series(np.where(no_account, 999_999_999, np.exp(8 + 1.2 * z).astype(int)))
    elif kind == "months":
        values = pl.Series(np.where(no_account, -7, np.exp(3 - 0.7 * z).astype(int)))
    else:
        values = pl.Series(np.where(no_account, np.nan, 1 / (1 + np.exp(-z))))  # All 17 digits.
        values = values.fill_nan(None)
    return values.scatter(np.flatnonzero(no_file), None)


def _write(path: Path, loans: int, columns: int) -> None:
    bureau_extract(loans, columns).write_csv(path)


def _train(folder: Path, family: str, loans: int, columns: int) -> tuple[Run, float]:
    """The command's cost, and the hold-out's AUC."""
    data = written(_write, folder / f"bureau-{loans}-{columns}.csv", loans, columns)
    arguments = ["train", data, "--target", TARGET, "--family", family, "--json"]
    run = run_obligor(arguments, tempfile.mkdtemp(dir=folder))
    answer, _ = json.JSONDecoder().raw_decode(run.output, f"\n{run.output}".index("\n{"))
    return run, answer["models"][0]["metrics"]["holdout"]["auc"]


def measure(families: Sequence[str] = tuple(CPU_SECONDS)) -> Iterator[Budget]:
    with tempfile.TemporaryDirectory() as folder:
        for family in families:
            _train(Path(folder), family, 2_000, 80)  # This compiles the kernels.
            (narrow, narrow_auc), (wide, wide_auc) = (
                _train(Path(folder), family, LOANS, columns) for columns in (NARROW, WIDE)
            )
            what = f"`train`, {family}, {LOANS:,} loans by {WIDE:,} columns (AUC {wide_auc:.4f})"
            yield Budget(what, wide.cpu, CPU_SECONDS[family], "CPU s")
            if family in PEAK_MB:
                yield Budget(
                    "Its memory, at the peak", wide.peak_mb / 1e3, PEAK_MB[family] / 1e3, "GB"
                )
            what = f"Its time over that of {NARROW} columns (AUC {narrow_auc:.4f})"
            yield Budget(what, wide.cpu / narrow.cpu, 1.25 * WIDE / NARROW, "times")


if __name__ == "__main__":
    for figure in measure(sys.argv[1:]):
        print(*figure.cells(), sep=" | ", flush=True)
