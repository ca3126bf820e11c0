"""The GAM's fit beside an explainable boosting machine's."""

from collections.abc import Iterator

from sklearn.metrics import roc_auc_score

import obligor
from benchmarks.speed.race import Race, in_turns, numeric_split, require
from benchmarks.speed.scorecard import as_pandas


def measure() -> Iterator[Race]:
    from interpret.glassbox import ExplainableBoostingClassifier

    training, held, target = numeric_split()
    frame, inputs = as_pandas(training), as_pandas(held.drop(target))

    def fit_ours() -> obligor.Model:
        return obligor.train(frame, target=target, family="gam", holdout=0)

    model, peer = fit_ours(), ExplainableBoostingClassifier(outer_bags=4, n_jobs=1)
    ours, theirs = in_turns(
        [fit_ours, lambda: peer.fit(frame.drop(columns=target), frame[target])], rounds=3
    )
    pds = model.score_frame(inputs)["pd"], peer.predict_proba(inputs)[:, 1]
    our_auc, their_auc = (roc_auc_score(held[target], each) for each in pds)
    require(our_auc > their_auc - 0.005, f"AUC {our_auc:.4f} against {their_auc:.4f}")
    agreement = f"AUC {our_auc:.4f} against {their_auc:.4f}"
    yield Race("GAM fit", "EBM, 4 outer bags", ours, theirs, 10, agreement)
