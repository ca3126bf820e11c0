"""The scorecard beside optbinning's: fitting a frame in memory, and answering one applicant."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

import obligor
from benchmarks.speed.race import Race, in_turns, numeric_split, require

OURS, THEIRS = 5_000, 100


def as_pandas(frame: pl.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({column.name: column.to_numpy() for column in frame})


def fit_peer(training: pd.DataFrame, target: str) -> Any:
    from optbinning import BinningProcess, Scorecard

    inputs = training.drop(columns=target)
    binning = BinningProcess(list(inputs.columns), selection_criteria={"iv": {"min": 0.02}})
    card = Scorecard(binning, LogisticRegression(max_iter=1_000))
    return card.fit(inputs, training[target], metric_missing="empirical")


def measure() -> Iterator[Race]:
    training, held, target = numeric_split()
    frame, inputs = as_pandas(training), as_pandas(held.drop(target))

    def fit_ours() -> obligor.Model:
        return obligor.train(frame, target=target, holdout=0)

    model, peer = fit_ours(), fit_peer(frame, target)
    pds = model.score_frame(inputs)["pd"].to_numpy(), peer.predict_proba(inputs)[:, 1]
    our_auc, their_auc = (roc_auc_score(held[target], each) for each in pds)
    require(our_auc > their_auc - 0.005, f"AUC {our_auc:.4f} against {their_auc:.4f}")

    applicants = held.drop(target).head(OURS).to_dicts()
    rows = [inputs.iloc[i : i + 1] for i in range(THEIRS)]
    alone = [model.score(applicant).pd for applicant in applicants]
    require(np.array_equal(alone, pds[0][:OURS]), "one applicant scores otherwise than a frame")

    def score_ours() -> None:
        for applicant in applicants:
            model.score(applicant)

    ours, theirs = in_turns([score_ours, lambda: [peer.predict_proba(row) for row in rows]])
    yield Race(
        "`model.score`, scorecard, with reasons",
        "optbinning `predict_proba`, one row",
        ours / OURS,
        theirs / THEIRS,
        150,
        f"PDs correlate {np.corrcoef(*pds)[0, 1]:.2f}",
    )
    ours, theirs = in_turns([fit_ours, lambda: fit_peer(frame, target)], rounds=3)
    yield Race(
        "Scorecard fit on a frame in memory",
        "optbinning",
        ours,
        theirs,
        3,
        f"AUC {our_auc:.4f} against {their_auc:.4f}",
    )
