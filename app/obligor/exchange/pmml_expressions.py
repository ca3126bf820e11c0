"""Expressions as PMML."""

import sys
from collections.abc import Sequence
from functools import reduce
from itertools import groupby
from xml.etree.ElementTree import Element

from obligor.exchange.expressions import Case, Expression, Lookup, Operation, Step
from obligor.exchange.pmml_parts import EMPTY, apply, expression, field

_FUNCTIONS = {
    "<": "lessThan",
    "<=": "lessOrEqual",
    ">": "greaterThan",
    ">=": "greaterOrEqual",
    "==": "equal",
    "!=": "notEqual",
    "in": "isIn",
    "missing": "isMissing",
    "known": "isNotMissing",
}


class PmmlWriter:
    """`names` are the fields of the steps. A cleaned input is the field of its own name."""

    def __init__(self, names: dict[Step, str]) -> None:
        self.names = names

    def written(self, value: Expression) -> Element:
        if isinstance(value, Step):
            return field(value.name if value.value is None else self.names[value])
        if isinstance(value, Case):
            return self._case(value)
        if isinstance(value, Lookup):
            runs = groupby(enumerate(value.values, value.first), key=lambda pair: pair[1])
            return _search(self.written(value.position), [next(run) for _, run in runs])
        if isinstance(value, Operation):
            return _operation(value.operator, list(map(self.written, value.arguments)))
        return expression(value)

    def _case(self, case: Case) -> Element:
        """An `if` without an `else` gives a missing value."""
        chosen = [] if case.otherwise is None else [self.written(case.otherwise)]
        for condition, value in reversed(case.branches):
            chosen = [apply("if", self.written(condition), self.written(value), *chosen)]
        return chosen[0]


def _search(position: Element, runs: Sequence[tuple[int, float | str]]) -> Element:
    """A binary search among runs of equal values, each given with its first position."""
    if len(runs) == 1:
        return expression(runs[0][1])
    lower, upper = runs[: len(runs) // 2], runs[len(runs) // 2 :]
    is_lower = apply("lessThan", position, upper[0][0])
    return apply("if", is_lower, _search(position, lower), _search(position, upper))


def _operation(operator: str, arguments: list[Element]) -> Element:
    if operator == "listing":
        text = apply("replace", apply("concat", "", "", *arguments), f"(){EMPTY}+", "$1")
        return apply("replace", text, "^;[ ]()", "$1")
    first, *rest = arguments
    if operator == "double":
        return first
    if operator in ("+", "*"):
        return reduce(lambda left, right: apply(operator, left, right), arguments)
    if operator == "finite":
        return apply("lessOrEqual", apply("abs", first), sys.float_info.max)
    if operator == "remainder":
        return apply("modulo", *arguments)
    if operator == "quotient":  # In JPMML, floor gives an integer of only 32 bits.
        return apply("/", apply("-", first, apply("modulo", *arguments)), *rest)
    if operator == "largest":
        return apply("max", 0, *arguments)
    if operator == "largest_under":
        return apply("max", 0, *(apply("if", apply("lessThan", k, first), k, 0) for k in rest))
    return apply(_FUNCTIONS.get(operator, operator), *arguments)
