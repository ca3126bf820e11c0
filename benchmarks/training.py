"""Time and peak memory of `obligor train` on Give Me Some Credit, one family at a time.

Run as: python -m benchmarks.training [FAMILY]...

Each run is a new process with default options and an empty database: it reads and stores 150,000
loans, fits on 120,000 and measures on the rest, then fits on all. It needs Linux.
"""

import sys
import tempfile

from benchmarks.commands import run_obligor
from benchmarks.datasets import DATA_DIR, SIX_SETS
from obligor.families.registry import NAMES


def main(families: list[str]) -> None:
    data = SIX_SETS["Give Me Some Credit"]
    command = ("train", (DATA_DIR / data.file).resolve(), "--target", data.target)
    print("| Family | Seconds | Peak MB |\n|---|---|---|")
    for family in families:
        with tempfile.TemporaryDirectory() as folder:
            run = run_obligor([*command, "--family", family], folder)
        print(f"| {family} | {run.seconds:.0f} | {run.peak_mb:.0f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(NAMES))
