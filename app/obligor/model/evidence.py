"""What an explanation holds beyond the predictor's own part, from `Policy.version` 2 on."""

from collections.abc import Mapping

import numpy as np

from obligor.families.predictor import Explanation, Link, Predictor, Verdict
from obligor.model.answer import Answer
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import Cell
from obligor.strategy.encoded import Encoded
from obligor.strategy.policy import Policy


class Evidence:
    """Adds the applicant's own values, and lets a family set its evidence against the cut-off."""

    def __init__(self, predictor: Predictor, link: Link, recipe: Recipe, policy: Policy) -> None:
        inputs = predictor.encoder.inputs
        self._names = tuple(inputs)
        self._ratios = {name for name, each in inputs.items() if each.derivation}
        words = {name: recipe.rule(name).special_words for name in inputs}
        self._reworded = {n: own for n, own in words.items() if own or n in self._ratios}
        log_odds = (recipe.scale.offset - policy.cutoff + 0.5) / recipe.scale.factor
        cutoff_risk = _highest_risk(link, log_odds)
        self._refusal, self._approval = Verdict(False, cutoff_risk), Verdict(True, cutoff_risk)

    def add_to(self, answers: list[Answer], predictor: Predictor, encoded: Encoded) -> None:
        for row, answer in enumerate(answers):
            verdict = self._approval if answer.score_decision == "approve" else self._refusal
            own = encoded.rows.take(slice(row, row + 1))
            answer.explanation = predictor.with_verdict(answer.explanation, own, verdict)
            answer.explanation["values"] = self._values(encoded.cells_at(row))

    def _values(self, cells: Mapping[str, Cell]) -> Explanation:
        """Each scored column and ratio: not winsorised or filled in, and a word as a word."""
        values: Explanation = {name: cells.get(name) for name in self._names}
        for name, words in self._reworded.items():
            if isinstance(cell := values[name], float):
                number = float(f"{cell:.6g}") if name in self._ratios else cell
                values[name] = words.get(cell, number)
        return values


def _highest_risk(link: Link, log_odds: float) -> float:
    """The highest risk that calibrates to at most `log_odds`, by bisection."""
    low, high = -1e3, 1e3
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if link(np.array([middle]))[0] <= log_odds else (low, middle)
    return low
