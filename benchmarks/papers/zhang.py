"""Zhang and Härdle (2010): Table 2 on its own five sets, and Table 5 on the Polish firms."""

import math
from collections.abc import Iterator

import numpy as np

from benchmarks.datasets import SIX_SETS, DataSet
from benchmarks.papers.study import (
    FAINT_RIDGE,
    UNSELECTED,
    Effort,
    Method,
    Study,
    beside,
    header,
    row,
)
from obligor.metrics.decisions import Confusion
from obligor.metrics.ranking import gini
from obligor.metrics.splits import balanced_draw, stratified_holdout

SPLITS = 20
DRAWS = 30
ALLOWED_EXCESS = 2.0
"""Points by which BACT's error in Table 2 may exceed the paper's."""

TABLE_2 = {
    "Breast cancer": (
        DataSet("breast-cancer.csv", "Class", ("Id",), bad="malignant"),
        (3.8, 2.8, 2.4, 3.1, 3.3),
    ),
    "Ionosphere": (DataSet("ionosphere.csv", "Class"), (12.8, 4.5, 6.6, 6.8, 7.2)),
    "Diabetes": (DataSet("diabetes.csv", "diabetes", bad="pos"), (21.8, 25.2, 24.2, 24.3, 24.8)),
    "Sonar": (DataSet("sonar.csv", "Class", bad="M"), (29.8, 19.4, 16.4, 19.2, 17.2)),
    "German credit": (SIX_SETS["German"], (23.6, 27.3, 24.2, 23.4, 23.6)),
}
TABLE_5 = {
    "Accuracy ratio": (52.1, 58.7, 58.6, 61.0, 60.4),
    "Overall error": (30.2, 33.8, 27.4, 26.7, 26.6),
    "Type I error": (28.3, 27.2, 26.9, 26.8, 27.6),
    "Type II error": (30.3, 34.3, 27.5, 26.7, 26.5),
}

SVM: Method = ("svm", {"coordinates": "raw"})
# The paper takes up to 10,000 steps of 0.001. These are fifty times as long, and so fewer.
BOOSTING: Method = (
    "boosting",
    {"loss": "adaboost", "depth": 2, "leaves": 3, "learning_rate": 0.05, "rows": 0.5, "columns": 1},
)
BACT: Method = (
    "bact",
    {"b1": 500, "b2": 1_000, "sweeps": 1_000, "draws": 1_000, "chains": 1, "prior": "latents"},
)


def logit(winsorise: float) -> Method:
    return "logistic", {"winsorise": winsorise, "penalty": FAINT_RIDGE}


def forest(study: Study) -> Method:
    """500 unpruned trees, and the square root of the columns at each split."""
    columns = 1 / math.sqrt(study.loans.inputs.width)
    return "random-forest", {"trees": 500, "min_leaf": 1, "columns": columns}


def table_2(effort: Effort) -> Iterator[str]:
    """Zhang and Härdle, Table 2: test error in %, the mean of 20 random splits of 80 to 20."""
    yield header(
        "Set", "Logit", "SVM", "Forest", "Boosting", "BACT", "Its standard error", "Within 2 points"
    )
    for name, (data, theirs) in TABLE_2.items():
        study, errors = Study(data, effort, UNSELECTED), []
        methods, size = [logit(0), SVM, forest(study), BOOSTING, BACT], len(study.bad)
        for seed in range(effort.of(SPLITS)):
            test = np.random.default_rng(seed).permutation(size) < round(size / 5)
            pds = (study.pds(model, test) for model in study.fits(methods, ~test, seed))
            errors.append([100 * np.mean((pd > 0.5) != study.bad[test]) for pd in pds])
        ours = np.mean(errors, axis=0)
        noise = np.std(errors, axis=0)[-1] / math.sqrt(max(1, len(errors) - 1))
        verdict = "yes" if ours[-1] <= theirs[-1] + ALLOWED_EXCESS else "NO"
        yield row(name, *beside(ours, theirs, ".1f"), f"{noise:.1f}", verdict)


def table_5(effort: Effort) -> Iterator[str]:
    """Zhang and Härdle, Table 5, in %: the mean of 30 balanced fits, tested on half the firms."""
    study, figures = Study(SIX_SETS["Polish"], effort, UNSELECTED), []
    methods = [logit(0.05), ("cart", {}), forest(study), BOOSTING, BACT]
    test = stratified_holdout(study.bad, 0.5, np.random.default_rng(0))
    training, bad, ones = np.flatnonzero(~test), study.bad[test], np.ones(test.sum())
    for seed in range(effort.of(DRAWS)):
        drawn = training[balanced_draw(study.bad[training], np.random.default_rng([1, seed]))]
        for model in study.fits(methods, drawn, seed):
            pd = study.pds(model, test)
            counts, wrong = Confusion.of(pd <= 0.5, bad, ones), np.mean((pd > 0.5) != bad)
            figures.append((gini(pd, bad, ones), wrong, counts.type_1_error, counts.type_2_error))
    means = 100 * np.reshape(figures, (-1, len(methods), len(TABLE_5))).mean(axis=0)
    yield header("Measure", "Logit", "CART", "Forest", "Boosting", "BACT")
    for (name, theirs), ours in zip(TABLE_5.items(), means.T, strict=True):
        yield row(name, *beside(ours, theirs, ".1f"))
