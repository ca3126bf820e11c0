"""Applying a recipe's knock-out and referral rules."""

import math
from collections.abc import Sequence

import numpy as np

from obligor.recipe.calculator import Calculator
from obligor.recipe.decision_rule import GRADE, PD, SCORE, DecisionRule
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import in_words, plain_name
from obligor.strategy.decision import Objection
from obligor.strategy.encoded import Encoded


class Rules:
    def __init__(self, recipe: Recipe) -> None:
        conditions = [rule.condition for rule in recipe.rules.values()]
        self._calculator = Calculator(recipe.derivation(recipe.ruled_on), conditions)
        self._recipe, self._rules = recipe, list(recipe.rules.items())

    def objections(
        self, encoded: Encoded, pds: Sequence[float], scores: Sequence[int], grades: Sequence[str]
    ) -> dict[int, list[Objection]]:
        """By row, the rules that fire, in the recipe's order."""
        outputs = {SCORE: scores, PD: pds, GRADE: grades}
        verdicts = encoded.calculated(self._calculator, outputs)[:, -len(self._rules) :]
        found: dict[int, list[Objection]] = {}
        for row, position in np.argwhere(verdicts != 0).tolist():
            name, rule = self._rules[position]
            if not math.isnan(verdicts[row, position]):
                found.setdefault(row, []).append(fired(name, rule))
            elif rule.if_missing != "pass":
                lacking = self._lacking(rule, encoded, row)
                found.setdefault(row, []).append(undecided(name, rule, lacking, self._recipe))
        return found

    def _lacking(self, rule: DecisionRule, encoded: Encoded, row: int) -> list[str]:
        cells, columns = encoded.cells_at(row), self._recipe.columns
        return [
            name
            for name in self._recipe.fields_of(rule.operands)
            if (cell := cells.get(name)) is None
            or (columns[name].type == "number" and cell in columns[name].special_numbers)
        ]


def fired(name: str, rule: DecisionRule) -> Objection:
    """The objection of a rule whose condition holds."""
    code, text = rule.reason_code or name, rule.reason_text or plain_name(name)
    return Objection(rule.action, "rule", name, code, next(iter(rule.operands), "score"), text)


def undecided(name: str, rule: DecisionRule, lacking: list[str], recipe: Recipe) -> Objection:
    """The objection of a rule that cannot be decided. Its usual text may well be untrue.

    With no column `lacking`, a formula has failed, as by a zero denominator.
    """
    assert rule.if_missing != "pass"
    names = lacking or list(rule.operands)
    problem = "not available" if lacking else "could not be assessed"
    labels = [recipe.label(each) for each in names] or ["Score"]
    text = rule.missing_reason_text or f"{in_words(labels)} {problem}"
    code = rule.missing_reason_code or rule.reason_code or name
    return Objection(rule.if_missing, "rule", name, code, next(iter(names), "score"), text)
