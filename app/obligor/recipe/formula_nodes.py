"""Formulas as data: parsed into a tree of operations, and as an artifact keeps them."""

from collections.abc import Iterator
from dataclasses import dataclass

from obligor.documents import Document

DATE_FUNCTIONS = ("months_between", "days_between")


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Column:
    """A column of numbers, or another ratio."""

    name: str


@dataclass(frozen=True, slots=True)
class Date:
    """A column of dates. Only as an argument of one of DATE_FUNCTIONS."""

    name: str


@dataclass(frozen=True, slots=True)
class Among:
    """Whether a category is one of `texts`. Only in a filter."""

    name: str
    texts: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Known:
    """Whether a column of either type has a value. Only in a filter."""

    name: str


@dataclass(frozen=True, slots=True)
class Call:
    """`operator` is "sum", "neg", "*", "/", a comparison or a function; in a filter also "and",
    "or" or "not". a - b + c is one sum, of a, neg(b) and c."""

    operator: str
    arguments: tuple["Node", ...]
    depth: int


Leaf = Column | Date | Among | Known
Node = Number | Leaf | Call


def leaves(node: Node) -> Iterator[Leaf]:
    if isinstance(node, Call):
        for argument in node.arguments:
            yield from leaves(argument)
    elif not isinstance(node, Number):
        yield node


def names_in(node: Node) -> tuple[str, ...]:
    return tuple(dict.fromkeys(leaf.name for leaf in leaves(node)))


class Derivation(Document):
    """How ratios are worked out from an applicant's columns."""

    steps: tuple[tuple[str, str], ...]
    """Names and formulas. A formula uses columns, and the steps before it."""
    special: dict[str, tuple[float, ...]]
    """The special codes of those columns, which a formula takes for missing values."""
    literal: tuple[str, ...] = ()
    """The categories in which 0, no and false are different values, as are 1, yes and true."""
