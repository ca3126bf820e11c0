"""The PDs, scores, approvals and grades that models gave the loans measured on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import JsonValue

from obligor.arrays import Bools, Floats, Ints
from obligor.metrics.figures import Predictions
from obligor.metrics.stability import Stability, as_evidence, quantile_edges, stability
from obligor.model.model import Model
from obligor.recipe.loans import Loans
from obligor.strategy.decision import is_approved
from obligor.strategy.policy import grade_of, pds_and_scores


@dataclass(frozen=True)
class ScoringFit:
    """What is kept of a fit once it has scored its fold."""

    cutoff: int
    characteristics: int
    options: dict[str, JsonValue]
    scores: Ints
    shares: Floats
    """The distinct scores of its training loans, and the share of those loans at each."""
    rows: int


@dataclass(frozen=True)
class ScoredRows:
    """Some loans, each with the answer of the fit that scored it."""

    rows: Ints
    """Their positions among all the loans measured on."""
    pd: Floats
    scores: Ints
    approved: Bools
    """A referral is not an approval."""
    grade: Ints
    """0 is the best."""
    fit: Ints
    """Which of `fits` scored each."""
    fits: tuple[ScoringFit, ...]

    @classmethod
    def by(cls, model: Model, loans: Loans, rows: Ints) -> "ScoredRows":
        """Score `loans`, which stand at `rows` among all the loans measured on."""
        return cls.of(model, model.log_odds(model.encoder.encode_frame(loans.inputs)), rows)

    @classmethod
    def of(cls, model: Model, log_odds: Floats, rows: Ints) -> "ScoredRows":
        pd, scores = pds_and_scores(log_odds, model.recipe.scale)
        policy, profile = model.policy, model.profile
        settings = policy.cutoff, len(model.encoder), model.content.options
        shares = profile.weight / profile.weight.sum()
        fit = ScoringFit(*settings, profile.scores, shares, int(profile.rows.sum()))
        approved, grade = is_approved(policy, scores), grade_of(scores, policy)
        return cls(rows, pd, scores, approved, grade, np.zeros(len(rows), np.int64), (fit,))

    @classmethod
    def joined(cls, parts: Sequence["ScoredRows"]) -> "ScoredRows":
        """Several folds together, each of which one fit scored."""
        columns = [
            (each.rows, each.pd, each.scores, each.approved, each.grade, each.fit + number)
            for number, each in enumerate(parts)
        ]
        rows, pd, scores, approved, grade, fit = map(np.concatenate, zip(*columns, strict=True))
        return cls(rows, pd, scores, approved, grade, fit, tuple(part.fits[0] for part in parts))

    def against(self, bad: Bools, weight: Floats) -> Predictions:
        """Pair these rows with their outcomes and weights, out of those of all the loans."""
        return Predictions(self.rows, self.pd, self.approved, bad[self.rows], weight[self.rows])

    def stability(self, among: Ints, weight: Floats) -> Stability:
        """The PSI of the scores at `among`, each against the training loans of its own fit."""
        parts = np.bincount(self.fit[among], weight) / weight.sum()
        fits = [(self.fits[number], parts[number]) for number in np.flatnonzero(parts)]
        scores = np.concatenate([fit.scores for fit, _ in fits]).astype(np.float64)
        shares = np.concatenate([fit.shares * part for fit, part in fits])
        edges, size = quantile_edges(scores, shares), sum(fit.rows * part for fit, part in fits)
        expected = np.bincount(edges.searchsorted(scores), shares * size)
        bins = edges.searchsorted(self.scores[among])
        return stability(expected, np.bincount(bins, as_evidence(weight), len(expected)))
