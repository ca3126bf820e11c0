"""Whether a challenger beats the champion on loans that neither has seen."""

import math
from dataclasses import dataclass

import numpy as np

from obligor.metrics.probability import calibration_error, sigmoid
from obligor.metrics.ranking import delong
from obligor.model.model import Model
from obligor.recipe.loans import Loans
from obligor.training.preparation import population_weight

MIN_PER_CLASS = 30
SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class ChallengeResult:
    """Whether the challenger won, its AUC, and the comparison in one sentence."""

    better: bool
    auc: float
    summary: str


def too_few(loans: Loans) -> str | None:
    """Why `loans` are too few to compare two models on, or None if they are enough."""
    bads = int(loans.bad.sum())
    if min(bads, len(loans) - bads) >= MIN_PER_CLASS:
        return None
    return (
        f"Too few loans are newer than the champion to compare on: {len(loans) - bads:,} good and "
        f"{bads:,} bad, where {MIN_PER_CLASS} of each are needed."
    )


def challenge(challenger: Model, champion: Model, loans: Loans) -> ChallengeResult:
    """The challenger wins if DeLong's one-sided test shows a higher AUC, and its calibration error
    exceeds the champion's by at most one standard error of the bad rate.
    """
    weight = population_weight(loans, champion.recipe)
    ours, theirs = (
        m.log_odds(m.encoder.encode_frame(loans.inputs)) for m in (challenger, champion)
    )
    test = delong(ours, theirs, loans.bad, weight)
    our_error, their_error = (
        calibration_error(sigmoid(x), loans.bad, weight) for x in (ours, theirs)
    )
    bad_rate = float(np.average(loans.bad, weights=weight))
    noise = math.sqrt(bad_rate * (1 - bad_rate) / len(loans))

    ranks_better, calibrated = test.p_value < SIGNIFICANCE, our_error <= their_error + noise
    finding = "is better" if calibrated else "ranks better, but is calibrated worse"
    summary = (
        f"On {len(loans):,} newer loans, {challenger.family} "
        f"{finding if ranks_better else 'is not shown to be better'}: AUC {test.first_auc:.4f} "
        f"against the champion's {test.second_auc:.4f} (one-sided DeLong p = {test.p_value:.3g}), "
        f"calibration error {our_error:.4f} against {their_error:.4f}."
    )
    return ChallengeResult(ranks_better and calibrated, test.first_auc, summary)
