"""Obligor and each peer in one run, on the same rows and one core; then Obligor's own budgets.

Run as: python -m benchmarks.speed [PART]... [--family NAME]... [--keep FOLDER]

It needs Linux, the `peers` extra and wrk. The exit code is 1 if a figure misses its aim.
"""

import argparse
import importlib
import os
import sys
import tempfile
import warnings
from pathlib import Path

PARTS = (
    "serving",
    "traffic",
    "storage",
    "scorecard",
    "commands",
    "knn",
    "qbca",
    "bact",
    "gam",
    "wide",
    "growth",
    "footprint",
    "families",
)
OF_EACH_FAMILY = "traffic", "families"


def main(parts: list[str], families: list[str], folder: Path) -> int:
    if unknown := [part for part in parts if part not in PARTS]:
        raise SystemExit(f"There is no part {unknown[0]}. The parts are: {', '.join(PARTS)}.")
    # Before any library counts the cores. The others are left to wrk.
    cores = sorted(os.sched_getaffinity(0))
    os.environ["BENCHMARK_OTHER_CORES"] = ",".join(map(str, cores[1:] or cores))
    os.sched_setaffinity(0, cores[:1])
    warnings.simplefilter("ignore")
    from benchmarks.speed.trained import Trained
    from obligor.families.registry import NAMES

    if unknown := [family for family in families if family not in NAMES]:
        raise SystemExit(f"There is no family {unknown[0]}. The families are: {', '.join(NAMES)}.")
    trained = Trained(folder.resolve(), [each for each in NAMES if each in (families or NAMES)])

    tables: dict[tuple[str, ...], list[str]] = {}
    missed = 0
    for part in parts:
        try:
            measure = importlib.import_module(f"benchmarks.speed.{part}").measure
            for figure in measure(trained) if part in OF_EACH_FAMILY else measure():
                line = f"| {' | '.join(figure.cells())} |"
                print(line, "" if figure.holds else "MISSED", file=sys.stderr, flush=True)
                tables.setdefault(figure.HEADER, []).append(line)
                missed += not figure.holds
        except ModuleNotFoundError as error:
            raise SystemExit(f"{error.name} is not installed: pip install '.[peers]'") from None
    for header, lines in tables.items():
        print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|", *lines, sep="\n")
    return int(missed > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.speed")
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--family", action="append", default=[], help="for traffic and families")
    parser.add_argument("--keep", type=Path, help="a folder that keeps their trained models")
    asked = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory(prefix="obligor-speed-") as scratch:
        sys.exit(main(asked.parts, asked.family, asked.keep or Path(scratch)))
