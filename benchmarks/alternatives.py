"""What it costs to ask for alternatives, and how many refusals get one.

Run as: python -m benchmarks.alternatives [FAMILY]...
"""

import sys
import time
import warnings

import numpy as np

import obligor
from benchmarks.datasets import SIX_SETS

ADJUSTABLE = {"LOAN": "both", "MORTDUE": "down", "DEBTINC": "down"}
REFUSED = 100


def measure(family: str) -> str:
    data = SIX_SETS["HMEQ"]
    training, held = data.split()
    recipe = {"columns": {name: {"adjustable": way} for name, way in ADJUSTABLE.items()}}
    model = obligor.train(training, target=data.target, family=family, recipe=recipe, holdout=0)
    refused = held.filter(model.score_frame(held)["decision"] != "approve").head(REFUSED)
    applicants = refused.drop(data.target).to_dicts()
    model.score(applicants[0], alternatives=True)

    plain, asked, helped = [], [], 0
    for applicant in applicants:
        start = time.process_time()
        model.score(applicant, explain=False)
        middle = time.process_time()
        found = model.score(applicant, explain=False, alternatives=True).alternatives or []
        plain.append(1000 * (middle - start))
        asked.append(1000 * (time.process_time() - middle))
        helped += bool(found)
        if any(model.score(applicant | each.changes).decision != "approve" for each in found):
            raise SystemExit(f"An alternative of {family} is not approved.")
    times = f"{np.median(plain):.2f} | {np.median(asked):.1f} | {max(asked):.0f}"
    return f"| {family} | {times} | {helped / len(applicants):.0%} |"


def main(families: list[str]) -> None:
    warnings.simplefilter("ignore", obligor.DataWarning)
    print("| Family | Without, median ms | With, median ms | With, slowest ms | Get one |")
    print("|---" * 5 + "|")
    for family in families or ["scorecard", "knn", "gam", "boosting"]:
        print(measure(family), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
