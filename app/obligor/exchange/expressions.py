"""The small language in which a scorecard's logic is written once, for both SQL and PMML.

The two treat a missing value in a condition differently. So a value that may be missing is tested
with `missing` or `known` before anything else reads it, and no condition is ever undecided.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Step:
    """A named number or text. One with no `value` is a cleaned input, which the format supplies."""

    name: str
    value: "Expression | None" = None
    label: str = ""
    is_text: bool = False
    depth: int = 0
    """Greater than that of every step that it reads."""


@dataclass(frozen=True)
class Operation:
    """`operator` is a comparison, + - * /, abs, sqrt, ln, exp, and, or, not, or one of these:

    missing, known, finite; `in`, whose other arguments are constants; `double`, of a whole number;
    `floor`, `quotient` and `remainder`, which give whole numbers; `largest`; `largest_under`, the
    largest of the others that is under the first, or 0; and `listing`, which joins texts and drops
    their first "; ".
    """

    operator: str
    arguments: tuple["Expression", ...]


@dataclass(frozen=True)
class Case:
    """The value of the first condition that holds. Without an `otherwise` it is then missing."""

    branches: tuple[tuple["Expression", "Expression"], ...]
    otherwise: "Expression | None"


@dataclass(frozen=True)
class Lookup:
    """`values[position - first]`."""

    position: "Expression"
    values: tuple[float | str, ...]
    first: int


Expression = Step | Operation | Case | Lookup | float | str


def op(operator: str, *arguments: Expression) -> Operation:
    return Operation(operator, arguments)


def joined(operator: str, parts: Iterable[Expression]) -> Expression:
    """`operator` over one part or more."""
    first, *rest = parts
    return op(operator, first, *rest) if rest else first


def choose(
    branches: Iterable[tuple[Expression, Expression]], otherwise: Expression | None = None
) -> Expression:
    listed = tuple(branches)
    return otherwise if not listed and otherwise is not None else Case(listed, otherwise)


def when(condition: Expression, then: Expression, otherwise: Expression | None = None) -> Case:
    return Case(((condition, then),), otherwise)


def look_up(position: Expression, values: Sequence[float | str], first: int = 0) -> Expression:
    return values[0] if len(set(values)) == 1 else Lookup(position, tuple(values), first)


def listing(entries: Iterable[tuple[Expression, str]]) -> Operation:
    """The texts whose conditions hold, parted by semicolons."""
    return op("listing", *(when(condition, f"; {text}", "") for condition, text in entries))


def steps_in(value: Expression | None) -> Iterator[Step]:
    """The steps that an expression reads directly."""
    parts: Iterable[Expression | None] = ()
    if isinstance(value, Step):
        yield value
    elif isinstance(value, Operation):
        parts = value.arguments
    elif isinstance(value, Case):
        parts = (*(each for branch in value.branches for each in branch), value.otherwise)
    elif isinstance(value, Lookup):
        parts = (value.position,)
    for part in parts:
        yield from steps_in(part)


def is_text(value: Expression) -> bool:
    if isinstance(value, Case):
        return is_text(value.branches[0][1])
    if isinstance(value, Lookup):
        return is_text(value.values[0])
    if isinstance(value, Operation):
        return value.operator == "listing"
    return value.is_text if isinstance(value, Step) else isinstance(value, str)


class Program:
    """Steps, each of which comes after those that it reads."""

    def __init__(self) -> None:
        self._steps: list[Step] = []
        self._counts: Counter[str] = Counter()

    def add(self, kind: str, label: str, value: Expression) -> Step:
        """A new step, named by its `kind` and a number. `label` tells a reader what it is."""
        self._counts[kind] += 1
        depth = 1 + max((each.depth for each in steps_in(value)), default=0)
        self._steps.append(
            Step(f"{kind}_{self._counts[kind]}", value, label, is_text(value), depth)
        )
        return self._steps[-1]

    def needed_for(self, results: Iterable[Expression | None]) -> list[Step]:
        needed = {step for each in results for step in steps_in(each)}
        for step in reversed(self._steps):
            if step in needed:
                needed.update(steps_in(step.value))
        return [step for step in self._steps if step in needed]
