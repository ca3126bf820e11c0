"""The script that an optbinning user would write. It prints its CPU seconds after the imports.

Run as: python peer_script.py train LOANS TARGET | score APPLICANTS OUT
"""

import sys
import time

import pandas as pd
from optbinning import BinningProcess, Scorecard
from sklearn.linear_model import LogisticRegression

CARD = "card.pkl"


def train(path: str, target: str) -> None:
    inputs = pd.read_csv(path)
    bad = inputs.pop(target)
    binning = BinningProcess(list(inputs.columns), selection_criteria={"iv": {"min": 0.02}})
    card = Scorecard(binning, LogisticRegression(max_iter=1_000))
    card.fit(inputs, bad, metric_missing="empirical").save(CARD)


def score(path: str, out: str) -> None:
    applicants = pd.read_csv(path)
    pds = Scorecard.load(CARD).predict_proba(applicants)[:, 1]
    applicants[["id"]].assign(pd=pds).to_csv(out, index=False)


if __name__ == "__main__":
    began = time.process_time()
    {"train": train, "score": score}[sys.argv[1]](*sys.argv[2:])
    print(time.process_time() - began)
