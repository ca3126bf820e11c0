"""The PDs, scores, decisions and grades that models gave the loans measured on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pydantic import JsonValue

from obligor.arrays import Bools, Floats, Ints
from obligor.metrics.figures import Predictions
from obligor.metrics.stability import Stability, as_evidence, quantile_edges, stability
from obligor.model.model import Model
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.strategy.decision import DECISIONS
from obligor.strategy.rules import fired
from obligor.strategy.strategy import Decided

FIRED, UNDECIDED = 1, 2
"""A rule stops a loan because its condition holds, or because a missing value leaves it open."""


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
    score_decision: Ints
    decision: Ints
    """Positions in `DECISIONS`: the score's verdict, and the whole decision."""
    stops: NDArray[np.int8]
    """[loans, the recipe's rules and then the guard]: 0, FIRED or UNDECIDED."""
    grade: Ints
    """0 is the best."""
    fit: Ints
    """Which of `fits` scored each."""
    fits: tuple[ScoringFit, ...]

    @property
    def approved(self) -> Bools:
        """By the whole decision. A referral is not an approval."""
        return np.equal(self.decision, DECISIONS.index("approve"))

    @classmethod
    def by(
        cls, model: Model, loans: Loans, rows: Ints, log_odds: Floats | None = None
    ) -> "ScoredRows":
        """Decide on `loans`, which stand at `rows` among all the loans measured on."""
        return cls.of(model, model.decisions(model.encode_frame(loans.inputs), log_odds), rows)

    @classmethod
    def of(cls, model: Model, decided: Decided, rows: Ints) -> "ScoredRows":
        policy, profile = model.policy, model.profile
        settings = policy.cutoff, len(model.encoder), model.content.options
        scores, weight, count = profile.scores, profile.weight, int(profile.rows.sum())
        if rejects := model.provenance.rejects:  # Only loans are measured, so like meets like.
            (scores, weight), count = rejects.loans_by_score(), model.lineage.rows
        fit = ScoringFit(*settings, scores, weight / weight.sum(), count)
        verdicts = decided.score_decision, decided.decision, _stops(decided, model.recipe)
        first = np.zeros(len(rows), np.int64)
        return cls(rows, decided.pd, decided.scores, *verdicts, decided.grade, first, (fit,))

    @classmethod
    def joined(cls, parts: Sequence["ScoredRows"]) -> "ScoredRows":
        """Several folds together, each of which one fit scored."""
        arrays = {
            name: np.concatenate([getattr(each, name) for each in parts])
            for name in ("rows", "pd", "scores", "score_decision", "decision", "stops", "grade")
        }
        fit = np.concatenate([each.fit + number for number, each in enumerate(parts)])
        return cls(**arrays, fit=fit, fits=tuple(part.fits[0] for part in parts))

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


def _stops(decided: Decided, recipe: Recipe) -> NDArray[np.int8]:
    position = {name: j for j, name in enumerate((*recipe.rules, None))}
    holding = {fired(name, rule) for name, rule in recipe.rules.items()}
    stops = np.zeros((len(decided.pd), len(position)), np.int8)
    for row, objections in decided.objections.items():
        for each in objections:
            is_open = each.rule is not None and each not in holding
            stops[row, position[each.rule]] = UNDECIDED if is_open else FIRED
    return stops
