"""Rerun the papers' experiments. Each prints Markdown tables, with the paper's figures in brackets
or in a column of their own.

Run as: python -m benchmarks.papers [--quick] [EXPERIMENT]...
"""

import argparse
import time

from benchmarks.papers import henley, kim, qbca, qiu, zhang
from benchmarks.papers.study import Effort

EXPERIMENTS = {
    "zhang-2": zhang.table_2,
    "zhang-5": zhang.table_5,
    "qbca": qbca.table_3,
    "henley": henley.tables_6_and_7,
    "kim": kim.six_models,
    "qiu-models": qiu.models,
    "qiu-preparation": qiu.preparation,
    "qiu-optimisers": qiu.optimisers,
    "qiu-activations": qiu.activations,
    "qiu-clusters": qiu.clusters,
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.papers", description=__doc__.split("\n\n")[0]
    )
    listed = ", ".join(EXPERIMENTS)
    parser.add_argument("names", nargs="*", metavar="EXPERIMENT", help=f"{listed}; by default all")
    parser.add_argument("--quick", action="store_true", help="a trial, whose figures mean nothing")
    asked = parser.parse_args(arguments)
    if unknown := [name for name in asked.names if name not in EXPERIMENTS]:
        parser.error(f'"{unknown[0]}" is not one of: {listed}')
    for name in asked.names or EXPERIMENTS:
        experiment, began = EXPERIMENTS[name], time.process_time()
        print(f"## {name}{' (a quick trial)' * asked.quick}\n\n{experiment.__doc__}\n", flush=True)
        for line in experiment(Effort(asked.quick)):
            print(line, flush=True)
        print(f"\n{time.process_time() - began:.0f} CPU seconds.\n", flush=True)


if __name__ == "__main__":
    main()
