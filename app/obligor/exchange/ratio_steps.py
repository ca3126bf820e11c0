"""Ratios broken into single operations, so that exports can check each for missing values."""

from dataclasses import dataclass

from obligor.recipe.formula_nodes import Call, Column, Derivation, Node, Number
from obligor.recipe.formulas import parse_ratio


@dataclass(frozen=True, eq=False)
class Step:
    """One operation of a formula, or with the operator "column" the reading of a column.

    A column's special codes are read as missing. `min` and `max` always have two arguments.
    """

    operator: str
    arguments: tuple["Step | float", ...]
    column: str
    depth: int
    number: int
    """From 1. A step comes after those that it uses."""


class Steps:
    """The distinct steps `in_order`, and the step or constant that is each of the `ratios`."""

    def __init__(self, derivation: Derivation) -> None:
        self.ratios: dict[str, Step | float] = {}
        self._known: dict[tuple[object, ...], Step] = {}
        for name, formula in derivation.steps:
            self.ratios[name] = self._of(parse_ratio(formula))
        self.in_order = list(self._known.values())

    def _of(self, node: Node) -> Step | float:
        if isinstance(node, Number):
            return node.value
        if isinstance(node, Column):
            if node.name in self.ratios:
                return self.ratios[node.name]
            return self._step("column", (), node.name)
        assert isinstance(node, Call)
        first, *rest = map(self._of, node.arguments)
        if node.operator not in ("min", "max"):
            return self._step(node.operator, (first, *rest))
        for each in rest:
            first = self._step(node.operator, (first, each))
        return first

    def _step(self, operator: str, arguments: tuple[Step | float, ...], column: str = "") -> Step:
        key = (operator, arguments, column)
        if key not in self._known:
            depth = max((each.depth + 1 for each in arguments if isinstance(each, Step)), default=0)
            self._known[key] = Step(operator, arguments, column, depth, len(self._known) + 1)
        return self._known[key]
