"""Reject inference: giving refused applications outcomes, so that a model learns from them too.

`extend` carries the approved loans' bad rate on to the rejects, and `parcel` gives them a multiple
of the odds of like loans.
"""

from dataclasses import dataclass, replace

import numpy as np

from obligor.arrays import Floats, Ints
from obligor.metrics.probability import sigmoid
from obligor.model.reject_inference import RejectInference
from obligor.recipe.filters import apply_filters
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import RejectRule
from obligor.training.preparation import population_factors
from obligor.training.reject_odds import LEAST_PD, extended, of_like_loans


@dataclass(frozen=True)
class InferredOutcomes:
    """Rejects, weighted to stand beside the loans, with the PD that each is assumed to have."""

    rejects: Loans
    pd: Floats
    method: str
    bases: tuple[str, ...]
    """What the PDs rest on, in words."""

    def summary(self, rows: Loans, scores: Ints, weight: Floats) -> RejectInference:
        """`rows` are some of those of `with_inferred`, and `scores` what a fit gives them."""
        is_reject = rows.is_inferred
        pd = np.where(is_reject, self.pd[rows.screened.reject], rows.bad)
        count = len(self.pd)
        return RejectInference.of(self.method, self.bases, count, scores, weight, is_reject, pd)


def infer_outcomes(loans: Loans, recipe: Recipe, seed: int) -> InferredOutcomes | None:
    """From these loans alone, so that no held-out outcome reaches a fit. None without rejects."""
    rule = recipe.rejects or RejectRule()
    if rule.method == "none" or loans.rejects is None:
        return None
    loans = apply_filters(loans, recipe)[0]
    assert loans.rejects is not None
    rejects = loans.rejects.anonymous()
    loans = replace(loans, stated_weight=loans.weight * population_factors(loans, recipe))
    deciders = np.unique(rejects.screened.decided_by).tolist()
    groups = [each for d in deciders if (each := _group(loans, rejects, d, recipe))]
    if not groups:
        return None
    rejects = Loans.stacked([theirs for _, theirs in groups])
    if rule.method == "parcel":
        assert rule.multiplier
        log_odds = of_like_loans(loans, rejects, recipe, seed) + np.log(rule.multiplier)
        bases = [f"taking {rule.multiplier:g} times the odds that the approved loans suggest"]
    else:
        lines = [extended(own, theirs, recipe, seed) for own, theirs in groups]
        log_odds = np.concatenate([line for line, _ in lines])
        bases = [basis for _, each in lines for basis in each]
    pd = sigmoid(log_odds).clip(LEAST_PD, 1 - LEAST_PD)
    return InferredOutcomes(rejects, pd, rule.method, tuple(dict.fromkeys(bases)))


def _group(
    loans: Loans, rejects: Loans, decider: int, recipe: Recipe
) -> tuple[Loans, Loans] | None:
    """One decider's loans, and its rejects of the same period, weighted to match them."""
    own, theirs = (each.take(each.screened.decided_by == decider) for each in (loans, rejects))
    own = own.take(own.screened.refused_per_loan > 0)
    if not (len(own) and len(theirs)):
        return None
    outside = (theirs.day < own.day.min()) | (theirs.day > own.day.max())
    theirs = (theirs if outside.all() else theirs.take(~outside)).in_canonical_order(recipe)
    total = float(own.weight @ own.screened.refused_per_loan)
    return own, replace(theirs, stated_weight=theirs.weight * total / theirs.weight.sum())
