"""A model's whole strategy: the cut-off, the rules and the guard, and the terms that follow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from obligor.arrays import Bools, Floats, Ints
from obligor.features.encoder import Encoder
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import Cell
from obligor.strategy.decision import DECISIONS, Objection, decide
from obligor.strategy.encoded import Encoded
from obligor.strategy.guard import Doubts, Guard, GuardLimits, LogOdds
from obligor.strategy.policy import Policy
from obligor.strategy.rules import Rules


@dataclass(frozen=True)
class Decided:
    """Many applicants' answers, without reasons. A decision is a position in `DECISIONS`."""

    pd: Floats
    scores: Ints
    grade: Ints
    """0 is the best."""
    score_decision: Ints
    decision: Ints
    objections: dict[int, list[Objection]]
    """By row, the rules that fired and what the guard objected to."""

    @property
    def approved(self) -> Bools:
        """A referral is no approval."""
        return np.equal(self.decision, DECISIONS.index("approve"))


class Strategy:
    def __init__(
        self, recipe: Recipe, policy: Policy, limits: GuardLimits | None, encoder: Encoder
    ) -> None:
        self._recipe, self._policy = recipe, policy
        self._rules = Rules(recipe) if recipe.rules else None
        self.guard = Guard(limits, encoder, recipe, policy) if limits else None
        """None for a model of artifact format 1."""

    def review(
        self, encoded: Encoded, pds: Floats, scores: Ints, log_odds: LogOdds
    ) -> tuple[dict[int, list[Objection]], dict[int, Doubts]]:
        """By row, the `objections`; and all the guard's doubts."""
        doubts = self.guard.doubts(encoded) if self.guard else {}
        if self._rules is None:
            return self._of_guard(encoded, doubts, scores, log_odds), doubts
        return self.objections(encoded, doubts, pds.tolist(), scores.tolist(), log_odds), doubts

    def objections(
        self,
        encoded: Encoded,
        doubts: Mapping[int, Doubts],
        pds: Sequence[float],
        scores: Sequence[int],
        log_odds: LogOdds,
    ) -> dict[int, list[Objection]]:
        """By row, those of the rules and then of the guard. Without either there are none."""
        objections = {}
        if self._rules:
            grades = list(map(self._policy.grade, scores, pds))
            objections = self._rules.objections(encoded, pds, scores, grades)
        for row, found in self._of_guard(encoded, doubts, scores, log_odds).items():
            objections.setdefault(row, []).extend(found)
        return objections

    def _of_guard(
        self,
        encoded: Encoded,
        doubts: Mapping[int, Doubts],
        scores: Sequence[int] | Ints,
        log_odds: LogOdds,
    ) -> dict[int, list[Objection]]:
        policy = self._policy
        approvals = {r: d for r, d in doubts.items() if decide(policy, scores[r]) == "approve"}
        if not (self.guard and approvals):
            return {}
        return self.guard.objections(encoded, approvals, log_odds)

    def amount(self, cells: Mapping[str, Cell]) -> float | None:
        """The loan's amount; None if it is not known, or the model has no `[economics]`."""
        if (economics := self._recipe.economics) is None:
            return None
        amount, codes = cells.get(economics.amount), self._recipe.rule(economics.amount)
        return amount if isinstance(amount, float) and amount not in codes.special_numbers else None

    def expected_loss(self, pd: float, cells: Mapping[str, Cell]) -> float | None:
        """PD × loss given default × amount; None if the amount is not known."""
        economics, amount = self._recipe.economics, self.amount(cells)
        if economics is None or amount is None:
            return None
        return pd * economics.loss_given_default * amount
