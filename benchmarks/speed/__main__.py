"""Obligor and each peer in one run, on the same rows and one core; then Obligor's own budgets.

Run as: python -m benchmarks.speed [PART]...

It needs Linux, the `peers` extra and wrk. The exit code is 1 if a figure misses its aim.
"""

import importlib
import os
import sys
import warnings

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


def main(parts: list[str]) -> int:
    if unknown := [part for part in parts if part not in PARTS]:
        raise SystemExit(f"There is no part {unknown[0]}. The parts are: {', '.join(PARTS)}.")
    # Before any library counts the cores. The others are left to wrk.
    cores = sorted(os.sched_getaffinity(0))
    os.environ["BENCHMARK_OTHER_CORES"] = ",".join(map(str, cores[1:] or cores))
    os.sched_setaffinity(0, cores[:1])
    warnings.simplefilter("ignore")

    tables: dict[tuple[str, ...], list[str]] = {}
    missed = 0
    for part in parts:
        try:
            for figure in importlib.import_module(f"benchmarks.speed.{part}").measure():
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
    sys.exit(main(sys.argv[1:] or list(PARTS)))
