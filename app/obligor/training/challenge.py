"""Whether a challenger beats the champion on loans that neither has seen."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.errors import DataError
from obligor.metrics.probability import calibration_error, sigmoid
from obligor.metrics.ranking import auc, delong
from obligor.model.model import Model
from obligor.recipe.loans import Loans
from obligor.training.rejects import infer_outcomes

MIN_PER_CLASS = 30
SIGNIFICANCE = 0.05
LEAST_PD_SHARE = 0.8
"""Of the refused applicants' assumed bad rate, how much a challenger's mean PD must reach."""


@dataclass(frozen=True)
class Scores:
    """A model's log-odds for the newer loans, and for the refused applicants beside them."""

    loans: Floats
    refused: Floats


@dataclass(frozen=True)
class Refused:
    """Applicants of the kind that the champion refuses, and the bad rate assumed of each."""

    rows: Loans
    pd: Floats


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


def refused_beside(newer: Loans, older: Loans, champion: Model, seed: int) -> Refused:
    """Those whom the `newer` loans lack if they are approvals alone, weighted as their `counts`.

    They are their rejects, even if the recipe learns from none. Failing those, they are the `older`
    loans that the champion would refuse.
    """
    recipe, inferred = champion.recipe, None
    if recipe.rejects and recipe.rejects.method == "none":
        recipe = recipe.model_copy(update={"rejects": None})
    with suppress(DataError):
        inferred = infer_outcomes(replace(newer, stated_weight=newer.counts), recipe, seed)
    if inferred:
        return Refused(inferred.rejects, inferred.pd)

    def refuses(loans: Loans) -> Bools:
        return ~champion.decisions(champion.encode_frame(loans.inputs)).approved

    share, found = 1 - champion.profile.share_from(champion.policy.cutoff), refuses(newer).mean()
    if not (found < share / 2 < 0.5 and len(older) and len(rows := older.take(refuses(older)))):
        return Refused(newer.take(np.zeros(0, np.int64)), np.zeros(0))
    total = newer.counts.sum() * (share - found) / (1 - share)
    weighted = replace(rows, stated_weight=rows.weight * total / rows.weight.sum())
    return Refused(weighted, rows.bad.astype(np.float64))


def challenge(
    family: str, ours: Scores, theirs: Scores, bad: Bools, weight: Floats, refused: Refused
) -> ChallengeResult:
    """The challenger wins if DeLong's one-sided test shows a higher AUC, its calibration error
    exceeds the champion's by at most one standard error of the bad rate, and it does no harm among
    the refused.
    """
    test = delong(ours.loans, theirs.loans, bad, weight)
    our_error, their_error = (
        calibration_error(sigmoid(each.loans), bad, weight) for each in (ours, theirs)
    )
    bad_rate = float(np.average(bad, weights=weight))
    noise = math.sqrt(bad_rate * (1 - bad_rate) / len(bad))

    harm = ""
    if test.p_value >= SIGNIFICANCE:
        finding = "is not shown to be better"
    elif our_error > their_error + noise:
        finding = "ranks better, but is calibrated worse"
    else:
        harm = _harm(ours, theirs, bad, weight, refused)
        finding = "ranks the approved better" if harm else "is better"
    summary = (
        f"On {len(bad):,} newer loans, {family} {finding}: AUC {test.first_auc:.4f} "
        f"against the champion's {test.second_auc:.4f} (one-sided DeLong p = {test.p_value:.3g}), "
        f"calibration error {our_error:.4f} against {their_error:.4f}.{harm}"
    )
    return ChallengeResult(finding == "is better", test.first_auc, summary)


def _harm(ours: Scores, theirs: Scores, bad: Bools, weight: Floats, refused: Refused) -> str:
    """How the challenger is worse once the refused count too, if it is.

    Their outcomes are assumed, so they can stop a promotion but never earn one.
    """
    if not (count := len(refused.rows)):
        return ""
    own, pd = refused.rows.weight, refused.pd
    outcomes = np.concatenate((bad, np.repeat([True, False], count)))
    mass = np.concatenate((weight, own * pd, own * (1 - pd)))
    our_auc, their_auc = (
        auc(np.concatenate((each.loans, each.refused, each.refused)), outcomes, mass)
        for each in (ours, theirs)
    )
    if our_auc < their_auc:
        return (
            " But with the refused applicants, by the outcomes assumed of them, its AUC is "
            f"{our_auc:.4f} against {their_auc:.4f}."
        )
    our_pd, their_pd, assumed = (
        float(np.average(each, weights=own))
        for each in (sigmoid(ours.refused), sigmoid(theirs.refused), pd)
    )
    if our_pd < min(LEAST_PD_SHARE * assumed, their_pd):
        return (
            f" But it gives the refused applicants a mean PD of {our_pd:.1%}, where {assumed:.1%} "
            "are assumed to go bad."
        )
    return ""
