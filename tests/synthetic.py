"""Made-up loans with a known law of default, and quick ways to train on them."""

import warnings
from unittest.mock import patch

import numpy as np
import polars as pl

import obligor
from obligor.training import calibrated_fit

_BRIEF = {"networks": 2, "epochs": 12, "patience": 3}
# Small enough to fit in a moment, while every step of each family still runs.
QUICK_OPTIONS = {
    "qbca": {"iterations": 600},
    "bact": {"trees": 40, "b1": 50, "b2": 50, "sweeps": 150, "draws": 50},
    "random-forest": {"trees": 60, "min_leaf": [10, 25], "columns": 0.3},
    "boosting": {"depth": [2, 3], "learning_rate": 0.15},
    "svm": {"c": 1.0, "gamma": [0.05, 0.5]},
    "mlp": _BRIEF | {"hidden": 16, "penalty": 3, "learning_rate": 0.02},
    "pnn": {"working_set": 800},
    "rbfn": _BRIEF | {"clusters": 20, "bad_centres": 20, "learning_rate": 0.05},
    "gpr": {"inducing": 40, "width": 2.0},
    "rbm": _BRIEF | {"units": 8, "learning_rate": 0.04},
    "rbm-mlp": _BRIEF | {"units": 8, "hidden": 8, "learning_rate": 0.04},
    "voting": {"members": ["scorecard", "logistic", "cart"]},
}


def make_loans(count=1500, seed=0):
    """`arrears` has heavy ties, `income` has gaps, `housing` is a category and `noise` is noise."""
    rng = np.random.default_rng(seed)
    age = rng.integers(19, 76, count)
    income = np.round(rng.lognormal(8, 0.6, count), 2)
    utilisation = np.round(rng.beta(1.5, 2.5, count), 3)
    arrears = rng.poisson(0.35, count)
    housing = rng.choice(["own", "rent", "parents"], count, p=[0.5, 0.35, 0.15])
    unknown_income = rng.random(count) < 0.1
    log_odds = (
        -2.6
        - 0.03 * (age - 45)
        - np.where(unknown_income, -0.6, 0.9 * (np.log(income) - 8))
        + 2.2 * utilisation
        + 0.8 * arrears
        + np.select([housing == "own", housing == "rent"], [-0.5, 0.5], 0.0)
    )
    return pl.DataFrame(
        {
            "age": age,
            "income": pl.Series(np.where(unknown_income, np.nan, income), nan_to_null=True),
            "utilisation": utilisation,
            "arrears": arrears,
            "housing": housing,
            "noise": np.round(rng.normal(size=count), 2),
            "bad": (rng.random(count) < 1 / (1 + np.exp(-log_odds))).astype(int),
        }
    )


def applicants(frame):
    return frame.drop("bad").to_dicts()


def train(frame, family="scorecard", *, options=None, holdout=0, jobs=1, **others):
    """`obligor.train` on the target `bad`, with quick options and without its notes.

    Fits this small are mostly Python, so a second thread would only contend for the GIL.
    """
    options = QUICK_OPTIONS.get(family, {}) | (options or {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", obligor.DataWarning)
        return obligor.train(
            frame,
            target="bad",
            family=family,
            options=options,
            holdout=holdout,
            jobs=jobs,
            **others,
        )


def two_folds():
    """Within it, a small sample's optimism is measured by two further fits, and not five.

    That halves the cost of training, for tests that are not about how much the log-odds shrink.
    """
    return patch.object(calibrated_fit, "OPTIMISM_FOLDS", 2)
