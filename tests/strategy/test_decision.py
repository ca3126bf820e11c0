import numpy as np
import pytest

from obligor.strategy.decision import (
    DECISIONS,
    decide,
    decide_each,
    is_approved,
    lowest_scores,
    points_to_approval,
)
from obligor.strategy.policy import Policy


def policy_with(refer_band):
    return Policy(
        cutoff=550,
        refer_band=refer_band,
        grade_names=("A",),
        grade_scores=(),
        baseline="cutoff",
        baseline_band=(550, 560),
    )


@pytest.mark.parametrize(("refer_band", "under"), [(10, "refer"), (0, "decline")])
def test_a_score_at_the_cutoff_is_approved_and_the_band_under_it_referred(refer_band, under):
    policy, scores = policy_with(refer_band), np.array([540, 550, 539, 549, 550])
    expected = [under, "approve", "decline", under, "approve"]
    assert [decide(policy, score) for score in scores] == expected
    assert [DECISIONS[each] for each in decide_each(policy, scores)] == expected
    assert is_approved(policy, scores).tolist() == [False, True, False, False, True]


def test_exports_get_a_referral_threshold_only_if_there_is_a_band():
    assert lowest_scores(policy_with(10)) == [("approve", 550), ("refer", 540)]
    assert lowest_scores(policy_with(0)) == [("approve", 550)]


def test_a_referral_is_still_short_of_approval():
    assert [points_to_approval(policy_with(10), s) for s in (530, 549, 550, 600)] == [20, 1, 0, 0]
