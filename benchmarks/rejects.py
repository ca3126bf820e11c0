"""What reject inference wins back, when an old scorecard has approved 70% of the applicants.

A fifth of each set builds the old score, three fifths are its history, and the last fifth, approved
or not, judges. Run as: python -m benchmarks.rejects [FAMILY]
"""

import sys
import warnings
from dataclasses import astuple, dataclass

import numpy as np
import polars as pl

import obligor
from benchmarks.datasets import SIX_SETS, DataSet
from obligor.arrays import Bools, Floats
from obligor.metrics.ranking import tally

APPROVED = 0.7
LARGE = 5_000
HIDDEN = 6
WAYS: dict[str, dict[str, str] | None] = {
    "All outcomes known": None,
    "Approved only": {"method": "none"},
    "`extend`": {"score": "old_score"},
    "`extend`, no old score": {},
}


@dataclass(frozen=True)
class Judged:
    auc: float
    refused_pd_over_truth: float


def trial(data: DataSet, family: str, hidden: int = 0) -> list[Judged]:
    """One result for each of WAYS.

    The old decisions also used the `hidden` strongest inputs, which the history and its
    `old_score` lack.
    """
    frame, part, target = data.read(), pl.int_range(pl.len()) % 5, data.target
    earlier, history, later = (frame.filter(rows) for rows in (part == 1, part > 1, part == 0))
    deciding = recorded = obligor.train(earlier, target=target, holdout=0)
    if lacking := list(deciding.encoder.names[:hidden]):
        recorded = obligor.train(earlier.drop(lacking), target=target, holdout=0)
    cutoff = np.quantile(risk := pds(deciding, history), APPROVED)
    outcomes = pl.when(pl.Series(risk <= cutoff)).then(pl.col(target))
    old_score, history = recorded.score_frame(history)["score"], history.drop(lacking)
    bad, refused = later[target].is_in(deciding.recipe.bad), pds(deciding, later) > cutoff

    def judged(rejects: dict[str, str] | None) -> Judged:
        loans, recipe = history, dict[str, object](bad=deciding.recipe.bad)
        if rejects is not None:
            loans, recipe["rejects"] = history.with_columns(outcomes), rejects
        if rejects and "score" in rejects:
            loans = loans.with_columns(old_score=old_score)
        model = obligor.train(loans, target=target, recipe=recipe, family=family, holdout=0)
        return judge(pds(model, later), bad.to_numpy(), refused)

    return list(map(judged, WAYS.values()))


def pds(model: obligor.Model, applicants: pl.DataFrame) -> Floats:
    return model.score_frame(applicants)["pd"].to_numpy()


def judge(pd: Floats, bad: Bools, refused: Bools) -> Judged:
    auc = tally(pd, bad, np.ones(len(pd))).auc()
    return Judged(float(auc), float(pd[refused].mean() / bad[refused].mean()))


def row(name: str, results: list[Judged]) -> str:
    cells = (f"{each.auc:.4f}, {each.refused_pd_over_truth:.2f}" for each in results)
    return f"| {' | '.join([name, *cells])} |"


def main(family: str = "scorecard") -> None:
    warnings.simplefilter("ignore", obligor.DataWarning)
    print("Each cell: the AUC, and the refused applicants' mean PD over their bad rate.\n")
    print(f"| Set | {' | '.join(WAYS)} |\n{'|---' * (len(WAYS) + 1)}|")
    large = []
    for name, data in SIX_SETS.items():
        print(row(name, results := trial(data, family)), flush=True)
        large += [list(map(astuple, results))] * (data.read().height >= LARGE)
    known, alone, extended, _ = means = [Judged(*each) for each in np.mean(large, axis=0)]
    print(row(f"Mean of the sets of {LARGE:,} or more", means))
    hidden = trial(SIX_SETS["Taiwan"], family, HIDDEN)
    print(row(f"Taiwan, decided on {HIDDEN} inputs that the data lacks", hidden))
    won = (extended.auc - alone.auc) / (known.auc - alone.auc)
    print(f"\nOn the larger sets, extend wins back {won:.0%} of the lost AUC.")
    if won < 0.75 or not 0.8 <= extended.refused_pd_over_truth <= 1.25:
        raise SystemExit("That misses the aim: 75%, with a PD ratio from 0.8 to 1.25.")


if __name__ == "__main__":
    main(*sys.argv[1:])
