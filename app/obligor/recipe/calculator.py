"""Evaluating formulas. One applicant and a whole frame use the same kernel, so they agree exactly.

A result is missing if an operand is missing or a special code, or if any step is not finite: a zero
denominator, the log of a number that is not positive, an overflow. A comparison is 1 or 0. As in
SQL, `false and missing` is false and `true or missing` is true.
"""

import calendar
import math
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from functools import reduce
from typing import TYPE_CHECKING, cast

import numpy as np

from obligor.arrays import Floats, Ints
from obligor.kernels import kernel
from obligor.recipe.formula_nodes import (
    DATE_FUNCTIONS,
    Among,
    Call,
    Date,
    Derivation,
    Known,
    Leaf,
    Node,
    Number,
)
from obligor.recipe.formulas import parse_ratio
from obligor.recipe.values import Cell, category_key, with_synonyms

if TYPE_CHECKING:
    import polars as pl

CANCELLED = 1e-14
"""A sum no larger than this share of its terms' absolute values is 0.

In binary, 0.3 − 0.1 − 0.2 is −3e-17. Dividing by that would give a huge ratio, not a missing one.
"""

_LOAD, _CONSTANT, _ADD, _NEG, _MULTIPLY, _DIVIDE, _ZERO_IF_CANCELLED, _LOG, _SQRT, _ABS = range(10)
_MIN, _MAX, _LESS, _LESS_OR_EQUAL, _EQUAL, _AND, _OR, _NOT, _KNOWN = range(10, 19)
_OPERATORS = (
    *("load", "constant", "+", "neg", "*", "/", "settle", "log", "sqrt", "abs"),
    *("min", "max", "<", "<=", "==", "and", "or", "not", "known"),
)

_PARTS: dict[str, Callable[[date], int]] = {
    "ordinal": date.toordinal,
    "months": lambda day: 12 * day.year + day.month,
    "day": lambda day: day.day,
    "month_length": lambda day: calendar.monthrange(day.year, day.month)[1],
}
"""The numbers that formulas take from a date."""


class Calculator:
    """Ratios and filter `conditions`, compiled into a list of steps for `calculate`."""

    def __init__(self, derivation: Derivation, conditions: Sequence[Node] = ()) -> None:
        self._special = derivation.special
        self._leaves: list[tuple[Leaf, str | None]] = []
        self._constants: list[float] = []
        self._program: dict[tuple[int, int, int], int] = {}
        self._step_of_ratio: dict[str, int] = {}
        for name, formula in derivation.steps:
            self._step_of_ratio[name] = self._compile(parse_ratio(formula))
        self.names = tuple(self._step_of_ratio)
        """The ratios, in the order of a result's columns. The conditions come after them."""
        wanted = [*self._step_of_ratio.values(), *map(self._compile, conditions)]
        self._arrays = (
            np.array(list(self._program), np.int64).reshape(-1, 3),
            np.array(self._constants, np.float64),
            np.array(wanted, np.int64),
        )
        self.fields = tuple(dict.fromkeys(leaf.name for leaf, _ in self._leaves))
        """The columns that it reads."""
        self._readers = [
            _OperandReader(
                leaf, part, self._special.get(leaf.name, ()), leaf.name in derivation.literal
            )
            for leaf, part in self._leaves
        ]

    def of(self, applicants: Sequence[Mapping[str, Cell]]) -> Floats:
        """[applicants, ratios and conditions], NaN where missing. An absent value is missing."""
        flat = [read(each.get(read.name)) for each in applicants for read in self._readers]
        operands = np.array(flat, np.float64).reshape(len(applicants), len(self._readers))
        return calculate(operands, *self._arrays)

    def of_frame(self, frame: "pl.DataFrame") -> Floats:
        """As `of`, for typed columns."""
        operands = np.empty((frame.height, len(self._readers)))
        for j, read in enumerate(self._readers):
            operands[:, j] = read.column(frame[read.name]) if read.name in frame else read(None)
        return calculate(operands, *self._arrays)

    def added_to(self, frame: "pl.DataFrame") -> "pl.DataFrame":
        """`frame` with a column for each ratio, null for a missing value."""
        import polars as pl

        columns = zip(self.names, self.of_frame(frame).T, strict=False)
        return frame.with_columns(pl.Series(n, values, nan_to_null=True) for n, values in columns)

    def _step(self, operator: str, left: int, right: int | None = None) -> int:
        """Add a step and return its index. A step that several formulas share is added once."""
        step = (_OPERATORS.index(operator), left, left if right is None else right)
        return self._program.setdefault(step, len(self._program))

    def _compile(self, node: Node) -> int:
        if isinstance(node, Call):
            if node.operator in DATE_FUNCTIONS:
                return self._between(node.operator, *cast(tuple[Date, Date], node.arguments))
            return self._apply(node.operator, [self._compile(each) for each in node.arguments])
        if isinstance(node, Number):
            self._constants.append(node.value)
            return self._step("constant", len(self._constants) - 1)
        if node.name in self._step_of_ratio:
            place = self._step_of_ratio[node.name]
            return self._step("known", place) if isinstance(node, Known) else place
        return self._load(node)

    def _load(self, leaf: Leaf, part: str | None = None) -> int:
        if (leaf, part) not in self._leaves:
            self._leaves.append((leaf, part))
        return self._step("load", self._leaves.index((leaf, part)))

    def _between(self, function: str, start: Date, end: Date) -> int:
        """Days or whole months, negative if `end` is earlier. A month is whole on the same day of
        another month, or on its last if it is too short: from 31 January, on 28 February."""
        step, load = self._step, self._load

        def minus(left: int, right: int) -> int:
            return step("+", left, step("neg", right))

        if function == "days_between":
            return minus(load(end, "ordinal"), load(start, "ordinal"))
        first, last = load(start, "months"), load(end, "months")
        due, day = step("min", load(start, "day"), load(end, "month_length")), load(end, "day")
        short_forward = step("*", step("<", first, last), step("<", day, due))
        short_backward = step("*", step("<", last, first), step("<", due, day))
        return step("+", minus(minus(last, first), short_forward), short_backward)

    def _apply(self, operator: str, places: list[int]) -> int:
        def fold(operator: str, places: list[int]) -> int:
            return reduce(lambda left, right: self._step(operator, left, right), places)

        if operator == "sum":
            size = fold("+", [self._step("abs", place) for place in places])
            return self._step("settle", fold("+", places), size)
        if operator in (">", ">="):
            return fold(operator.replace(">", "<"), places[::-1])
        if operator == "!=":
            return self._step("not", fold("==", places))
        return fold(operator, places) if len(places) > 1 else self._step(operator, places[0])


class _OperandReader:
    """Turns a cell into the number that one operand of a formula stands for."""

    def __init__(
        self, leaf: Leaf, part: str | None, special: tuple[float, ...], is_literal: bool
    ) -> None:
        self.name, self._leaf, self._special = leaf.name, leaf, special
        self._part = _PARTS[part] if part else None
        keys = dict.fromkeys(map(category_key, leaf.texts) if isinstance(leaf, Among) else ())
        # A list such as ('0', '1') picks from a column with further codes, of which "N" may be one.
        self._wanted = set(with_synonyms(keys) if len(keys) == 1 and not is_literal else keys)

    def __call__(self, cell: Cell) -> float:
        is_missing = cell is None or cell in self._special
        if isinstance(self._leaf, Known):
            return float(not is_missing)
        if cell is None or is_missing:
            return math.nan
        if self._part:
            return float(self._part(date.fromisoformat(str(cell))))
        return float(category_key(cell) in self._wanted if self._wanted else cell)

    def column(self, cells: "pl.Series") -> Floats:
        if cells.dtype.is_numeric() and not self._wanted:
            values = cells.cast(float).to_numpy()
            values = np.where(np.isin(values, self._special), np.nan, values)
            return 1.0 - np.isnan(values) if isinstance(self._leaf, Known) else values
        if not cells.count():
            return np.full(len(cells), self(None))
        known = {cell: self(cell) for cell in cells.drop_nulls().unique()}
        return cells.replace_strict(known, default=self(None)).to_numpy()


@kernel
def calculate(operands: Floats, program: Ints, constants: Floats, wanted: Ints) -> Floats:
    """operands: [rows, leaves]. program: [steps, (operator, left, right)], where left and right
    are earlier steps. Gives [rows, len(wanted)]: the results of the steps `wanted`."""
    results = np.empty((len(operands), len(wanted)))
    done = np.empty(len(program))
    for i in range(len(operands)):
        for s in range(len(program)):
            operator, left, right = program[s, 0], program[s, 1], program[s, 2]
            if operator == _LOAD:
                value = operands[i, left]
            elif operator == _CONSTANT:
                value = constants[left]
            else:
                value = _operate(operator, done[left], done[right])
            done[s] = value + 0.0 if math.isfinite(value) else math.nan
        for j in range(len(wanted)):
            results[i, j] = done[wanted[j]]
    return results


@kernel
def _operate(operator: int, a: float, b: float) -> float:
    """Apply one operator. An operator with one argument ignores `b`."""
    if operator == _KNOWN:
        return 0.0 if math.isnan(a) else 1.0
    if operator == _AND and (a == 0 or b == 0):
        return 0.0
    if operator == _OR and (a == 1 or b == 1):
        return 1.0
    if math.isnan(a) or math.isnan(b):
        return math.nan
    if operator == _ADD:
        return a + b
    if operator == _NEG:
        return -a
    if operator == _MULTIPLY:
        return a * b
    if operator == _DIVIDE:
        return a / b if b != 0 else math.nan
    if operator == _ZERO_IF_CANCELLED:
        return 0.0 if abs(a) <= CANCELLED * b else a
    if operator == _LOG:
        return math.log(a) if a > 0 else math.nan
    if operator == _SQRT:
        return math.sqrt(a) if a >= 0 else math.nan
    if operator == _ABS:
        return abs(a)
    if operator in (_MIN, _AND):
        return min(a, b)
    if operator in (_MAX, _OR):
        return max(a, b)
    if operator == _NOT:
        return 1.0 - a
    return 1.0 if (a < b and operator != _EQUAL) or (a == b and operator != _LESS) else 0.0
