"""Being better among the approved is not enough."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from obligor.recipe.loans import Loans
from obligor.training.challenge import Refused, Scores, challenge

RNG = np.random.default_rng(0)
APPROVED, REFUSED = RNG.normal(-2.5, 1, 3000), RNG.normal(0, 0.5, 1000)
BAD = RNG.random(3000) < expit(APPROVED)
CHAMPION = Scores(0.5 * (APPROVED - 2.2 + RNG.normal(0, 1.5, 3000)), REFUSED)


@pytest.mark.parametrize(
    ("error", "better", "words"),
    [(0, True, "is better"), (-0.6, False, "mean PD"), (-3, False, "with the refused")],
)
def test_a_challenger_that_thinks_the_refused_safe_loses(error, better, words):
    ones = np.ones(1000)
    rows = Loans(pl.DataFrame({"x": ones}), ones < 0, ones, ones, ones, None)
    ours, refused = Scores(APPROVED, REFUSED + error), Refused(rows, expit(REFUSED))
    result = challenge("gam", ours, CHAMPION, BAD, np.ones(3000), refused)
    assert (result.better, words in result.summary) == (better, True), result.summary
