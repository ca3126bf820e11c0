"""Time and peak memory of `obligor train` on Give Me Some Credit, one family at a time.

Run as: python -m benchmarks.training [FAMILY]...

Each run is a new process with default options and an empty database: it reads and stores 150,000
loans, fits on 120,000 and measures on the rest, then fits on all. It needs Linux.
"""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.datasets import DATA_DIR, SIX_SETS
from obligor.families.registry import NAMES


def main(families: list[str]) -> None:
    data = SIX_SETS["Give Me Some Credit"]
    command = [sys.executable, "-m", "obligor", "train", (DATA_DIR / data.file).resolve()]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OBLIGOR_")}
    print("| Family | Seconds | Peak MB |\n|---|---|---|")
    for family in families:
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
            began = time.perf_counter()
            process = subprocess.Popen(
                [*command, "--target", data.target, "--family", family],
                cwd=folder,
                env=environment,
                stdout=output,
                stderr=output,
            )
            _, process.returncode, usage = os.wait4(process.pid, 0)
            if process.returncode:
                output.seek(0)
                raise SystemExit(output.read())
        print(
            f"| {family} | {time.perf_counter() - began:.0f} | {usage.ru_maxrss / 1024:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:] or list(NAMES))
