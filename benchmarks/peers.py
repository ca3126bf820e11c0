"""Three other libraries, to measure beside Obligor's families: pip install '.[peers]'."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from obligor.arrays import Bools, Floats

if TYPE_CHECKING:
    from pandas import DataFrame

BAD_VALUES = ("1", "bad")
LEAVES = (4, 8, 16, 32, 64)


@dataclass(frozen=True)
class Peer:
    module: str
    predict: Callable[["DataFrame", Bools, "DataFrame"], Floats]
    """From the training inputs and outcomes, the PDs of other inputs."""

    @property
    def installed(self) -> bool:
        return all(find_spec(name) for name in (self.module, "pandas"))

    def tested(
        self, training: pl.DataFrame, held: pl.DataFrame, target: str
    ) -> tuple[Floats, Bools]:
        """The hold-out's PDs and outcomes. pandas types the columns, as it would for a user."""
        import pandas

        loans, size = pl.concat([training, held]), training.height
        bad = loans[target].is_in(BAD_VALUES).to_numpy()
        inputs = pandas.read_csv(io.StringIO(loans.drop(target).write_csv()), low_memory=False)
        inputs = inputs.astype(dict.fromkeys(inputs.select_dtypes(exclude="number"), "category"))
        return self.predict(inputs[:size], bad[:size], inputs[size:]), bad[size:]


def _scorecard(inputs: "DataFrame", bad: Bools, held: "DataFrame") -> Floats:
    from optbinning import BinningProcess, Scorecard
    from sklearn.linear_model import LogisticRegression

    as_text = dict.fromkeys(inputs.select_dtypes("category"), object)
    binning = BinningProcess(
        list(inputs), categorical_variables=list(as_text), selection_criteria={"iv": {"min": 0.02}}
    )
    card = Scorecard(binning, LogisticRegression(max_iter=1_000))
    card.fit(inputs.astype(as_text), bad.astype(int), metric_missing="empirical")
    return card.predict_proba(held.astype(as_text))[:, 1]


def _ebm(inputs: "DataFrame", bad: Bools, held: "DataFrame") -> Floats:
    from interpret.glassbox import ExplainableBoostingClassifier

    machine = ExplainableBoostingClassifier(outer_bags=4, n_jobs=1)
    return machine.fit(inputs, bad.astype(int)).predict_proba(held)[:, 1]


def _lightgbm(inputs: "DataFrame", bad: Bools, held: "DataFrame") -> Floats:
    import lightgbm

    loans, trials = lightgbm.Dataset(inputs, bad.astype(int), free_raw_data=False), []
    fixed = {"objective": "binary", "metric": "auc", "learning_rate": 0.05}
    for leaves in LEAVES:
        settings = fixed | {"num_leaves": leaves, "num_threads": 1, "verbose": -1}
        stop = lightgbm.early_stopping(50, verbose=False)
        areas = lightgbm.cv(settings, loans, 2_000, nfold=3, callbacks=[stop])["valid auc-mean"]
        trials.append((max(areas), int(np.argmax(areas)) + 1, settings))
    _, rounds, settings = max(trials, key=lambda trial: trial[0])
    return lightgbm.train(settings, loans, rounds).predict(held)


PEERS = {
    "optbinning": Peer("optbinning", _scorecard),
    "ebm": Peer("interpret", _ebm),
    "lightgbm": Peer("lightgbm", _lightgbm),
}
