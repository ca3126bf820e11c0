"""Ratios and conditions as steps, with the meaning that `recipe/calculator.py` gives them.

Each operation is a step of its own, so that the next can check it for a missing value.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

from obligor.exchange.expressions import Expression, Program, Step, choose, joined, op, when
from obligor.exchange.scorecard_tables import ScorecardTables
from obligor.recipe.calculator import CANCELLED
from obligor.recipe.formula_nodes import Call, Column, Date, Known, Leaf, Node, Number


@dataclass(frozen=True)
class CleanInputs:
    """What a format has made of the applicant's columns."""

    values: Mapping[str, Step]
    """A number, which is missing for a special word; or a category's normalised text."""
    words: Mapping[str, Step]
    """The normalised text of each number that has special words."""


class FormulaSteps:
    def __init__(self, card: ScorecardTables, inputs: CleanInputs, program: Program) -> None:
        self._card, self._inputs, self._program = card, inputs, program
        self._made: dict[Node, Expression] = {}

    def define(self, node: Node, value: Expression) -> None:
        """Give the value of an operand that is no column, such as the model's score."""
        self._made[node] = value

    def of(self, node: Node, label: str) -> Expression:
        """A constant or a step. A condition is 1, 0, or missing if it is undecided."""
        if isinstance(node, Number):
            return node.value
        if node not in self._made:
            self._made[node] = self._make(node, label)
        return self._made[node]

    def amount(self, name: str) -> Expression:
        """A number or a ratio, which is missing for a special code."""
        return self.of(Column(name), name)

    def _make(self, node: Leaf | Call, label: str) -> Expression:
        assert not isinstance(node, Date)  # `export` refuses such a model.
        recipe = self._card.recipe

        def step(value: Expression) -> Step:
            return self._program.add("step", f"Part of {label}", value)

        if isinstance(node, Call):
            arguments = [self.of(each, label) for each in node.arguments]
            if node.operator in ("min", "max"):
                return reduce(lambda a, b: step(_operation(node.operator, [a, b])), arguments)
            return step(_operation(node.operator, arguments))
        if isinstance(node, Column) and node.name in recipe.ratios:
            return self.of(recipe.ratios[node.name].parsed, node.name)
        if isinstance(node, Column):
            x, codes = self._inputs.values[node.name], recipe.columns[node.name].special_codes
            ordinary = when(op("known", x), when(op("not", op("in", x, *codes)), x))
            return self._program.add("amount", node.name, ordinary) if codes else x
        if recipe.rule(node.name).type == "number":
            return step(_truth(op("known", self.amount(node.name))))
        x = self._inputs.values[node.name]
        is_known = op("not", op("in", x, *sorted(recipe.missing_values(node.name))))
        if isinstance(node, Known):
            return step(_truth(is_known))
        return step(when(is_known, _truth(op("in", x, *self._card.matches(node)))))


def _truth(condition: Expression) -> Expression:
    return op("double", when(condition, 1, 0))


def _operation(operator: str, arguments: list[Expression]) -> Expression:
    known = [op("known", each) for each in dict.fromkeys(arguments) if isinstance(each, Step)]
    if operator in ("and", "or"):
        decisive = int(operator == "or")
        settled = (op("==", when(op("known", a), a, 1 - decisive), decisive) for a in arguments)
        branches = [
            (joined("or", settled), float(decisive)),
            (joined("and", known), 1.0 - decisive),
        ]
        return choose(branches)
    value = _arithmetic(operator, arguments)
    return when(joined("and", known), value) if known else value


def _arithmetic(operator: str, arguments: list[Expression]) -> Expression:
    """An operation on known values. It is missing if the result would not be finite."""
    a, b = arguments[0], arguments[-1]
    if operator == "sum":
        total, size = op("+", *arguments), op("+", *(op("abs", each) for each in arguments))
        stands = op(">", op("abs", total), op("*", CANCELLED, size))
        return when(op("finite", size), when(stands, total, 0.0))
    if operator in ("*", "/"):
        result = when(op("finite", op(operator, a, b)), op(operator, a, b))
        return result if operator == "*" else when(op("!=", b, 0), result)
    if operator in ("min", "max"):
        return when(op("<=" if operator == "min" else ">", a, b), a, b)
    if operator == "log":
        return when(op(">", a, 0), op("ln", a))
    if operator == "sqrt":
        return when(op(">=", a, 0), op("sqrt", a))
    if operator in ("neg", "not"):
        return op("-", int(operator == "not"), a)
    return op("abs", a) if operator == "abs" else _truth(op(operator, a, b))
