"""Another tool's model as its file states it, and what the user may say about that file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from pydantic import JsonValue

from obligor.errors import ArtifactError
from obligor.families.imported.scorecard import Rounding
from obligor.recipe.sections import Scale

ColumnType = Literal["number", "category"]
Higher = Literal["safer", "riskier"]


@dataclass(frozen=True, kw_only=True)
class ImportOptions:
    """The options of `obligor models import` that docs/importing.md describes."""

    expect: str | None = None
    higher: Higher | None = None
    base_points: float | None = None
    rounding: Rounding | None = None
    features: tuple[str, ...] = ()
    categories: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    trees: Literal["best", "all"] | None = None


@dataclass(frozen=True)
class Attribute:
    """One line of a card. Two lines with equal points are still two bins."""

    points: float
    line: object
    reason_code: str | None = None
    reason_text: str | None = None


@dataclass
class CardColumn:
    """What a card gives each value of one column. None stands for no points at all."""

    name: str
    type: ColumnType
    edges: list[float] = field(default_factory=list)
    intervals: list[Attribute | None] = field(default_factory=list)
    """Interval i holds edges[i − 1] <= value < edges[i]."""
    values: list[tuple[str, Attribute | None]] = field(default_factory=list)
    """Categories, or a number's special codes and words."""
    missing: Attribute | None = None
    other: Attribute | None = None
    """For any category that `values` lacks."""
    unlisted_special: Attribute | None = None
    """optbinning's "Special", whose codes the table does not give."""
    special_is_used: bool = False
    missing_spellings: tuple[str, ...] = ()
    only_in_tree: bool = False
    """Then it has no points of its own, and its attributes only tell its bins apart."""


@dataclass
class CardLeaf:
    label: str
    attribute: Attribute
    path: list[CardColumn]
    """For each column on the way, the values that lead here: those that have an attribute."""
    shares: dict[str, float]


@dataclass
class CardTree:
    """The tree characteristic of one of our own scorecards."""

    name: str
    position: int
    """Among the card's characteristics."""
    leaves: list[CardLeaf]
    unseen: Attribute


@dataclass(kw_only=True)
class Card:
    kind: str
    """In words, such as "a PMML scorecard"."""
    base: float
    columns: list[CardColumn]
    tree: CardTree | None = None
    scale: Scale | None = None
    """What the points mean as odds, if the file says."""
    recipe: dict[str, JsonValue] = field(default_factory=dict)
    """The recipe keys that the file states, such as its rules."""
    notes: list[str] = field(default_factory=list)
    hint: str = ""
    """What to check if it does not give the owner's scores."""


class Split(NamedTuple):
    """A value goes left if it is at most `threshold`, or else if it is among the `codes`."""

    feature: int
    left: int
    right: int
    missing_left: bool
    gain: float
    threshold: float = 0.0
    zero_is_missing: bool = False
    codes: frozenset[int] | None = None


Tree = list[Split | float]
"""The nodes, of which the first is the root. A leaf is its value."""


@dataclass
class Feature:
    name: str
    is_category: bool = False
    levels: tuple[str, ...] | None = None
    """The category that each code stands for, if the values are not the codes themselves."""
    highest_code: float = 0
    """The greatest value that training saw, where the file tells it."""
    is_garbled: bool = False
    """Whether the file has its levels, but not so that they can be read."""


@dataclass(kw_only=True)
class Ensemble:
    """The log-odds of the tool's class 1 are `base` plus the sum of the leaves."""

    kind: str
    features: list[Feature]
    trees: list[Tree]
    base: float = 0.0
    single_precision: bool = False
    is_nameless: bool = False
    best_trees: int | None = None
    """Where early stopping ended, if the file holds later trees too."""
    stops_at_best: bool = False
    """Whether the tool is known to leave those later trees out."""
    unassigned_levels: list[tuple[str, ...]] = field(default_factory=list)
    """Lists of categories in the order of their features, which the file does not name."""
    may_lack_levels: bool = False
    """Whether the file would look the same if its codes stood for other values."""
    notes: list[str] = field(default_factory=list)
    hint: str = ""


def reachable(tree: Tree, features: int) -> list[int]:
    """The nodes under the root, each before its children."""
    order, seen = [0], {0}
    for number in order:
        if isinstance(node := tree[number], Split):
            children = {node.left, node.right} - seen
            fits = 0 <= node.feature < features and not math.isnan(node.threshold)
            if not (fits and len(children) == 2 and all(0 < n < len(tree) for n in children)):
                raise ArtifactError(
                    "The model is damaged: one of its trees does not hold together."
                )
            order += [node.left, node.right]
            seen |= children
        elif not math.isfinite(node):
            raise ArtifactError("The model is damaged: one of its leaves is not a number.")
    return order
