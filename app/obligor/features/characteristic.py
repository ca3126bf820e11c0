"""A characteristic: one input with its fitted bins, their counts and their WOE."""

from typing import Literal

from pydantic import Field

from obligor.documents import Document
from obligor.recipe.formula_nodes import Derivation


class Bin(Document):
    kind: Literal["ordinary", "special", "missing", "unseen"]
    label: str
    levels: tuple[str, ...]
    """The categories in this bin; empty for a number."""
    typical: float | None
    """A number inside this bin, or the special code; None for a category or a missing value."""
    rows: int
    bad_rows: int
    goods: float
    bads: float
    """`goods` and `bads` are weighted; `rows` and `bad_rows` are not."""
    woe: float
    """In a bin with no rows, the recipe's fallback."""


class Leaf(Document):
    bins: dict[str, tuple[int, ...]]
    """For each column on its path, the bins that lead here."""
    shares: dict[str, float]
    """The share of the leaf's points that reasons attribute to each of those columns."""


class Tree(Document):
    """The tree behind a tree characteristic.

    Leaf i is the characteristic's ordinary bin i. An applicant in no leaf falls in the unseen bin.
    """

    sources: tuple["Characteristic", ...]
    leaves: tuple[Leaf, ...]


class MissingJoin(Document):
    """Missing values keep their own bin, counts and reason, but are scored as another bin is."""

    bin: int
    number: float | None
    """In a number, the value that a missing one is read as."""


class PointsOverride(Document):
    """Each bin's points as they were fitted, and as they are since some were set by hand."""

    fitted: tuple[float, ...]
    points: tuple[float, ...]
    direction: int = 1
    """−1 in an imported card whose points rise with risk."""

    @property
    def safety(self) -> list[float]:
        return [self.direction * each for each in self.points]


class Characteristic(Document):
    """One binned input.

    `bins` lists the ordinary bins, each special code, the missing values and, for a category, the
    unseen levels.

    A number's ordinary bin i holds edges[i − 1] <= value < edges[i].
    """

    name: str
    type: Literal["number", "category"]
    edges: tuple[float, ...]
    bins: tuple[Bin, ...]
    lower_limit: float | None
    upper_limit: float | None
    """The winsorisation limits, for families that read raw values."""
    iv: float
    strength: str
    gini: float
    validation_gini: float
    """The Gini to expect on new loans: gini × (1 − freedom / the bins' G statistic)."""
    freedom: float | None = None
    """The degrees of freedom that the bins and their search spent. Format 1 did not store it."""
    p_value: float
    tree: Tree | None = None
    derivation: Derivation | None = None
    """For a ratio, the formulas that calculate it. Its own formula is the last step."""
    missing_join: MissingJoin | None = Field(None, exclude_if=lambda join: not join)
    override: PointsOverride | None = Field(None, exclude_if=lambda override: not override)

    @property
    def missing_bin(self) -> int:
        return len(self.bins) - (1 if self.type == "number" else 2)

    @property
    def scored_as(self) -> list[int]:
        """For each bin, the bin that it is scored as: itself, unless it has joined another."""
        bins = list(range(len(self.bins)))
        if self.missing_join:
            bins[self.missing_bin] = self.missing_join.bin
        return bins

    @property
    def shown_labels(self) -> list[str]:
        """The bins' labels for a table, which say where missing values have gone."""
        return [
            own.label if other == number else f"{own.label}, with {self.bins[other].label}"
            for number, (own, other) in enumerate(zip(self.bins, self.scored_as, strict=True))
        ]

    @property
    def levels(self) -> tuple[str, ...]:
        return tuple(level for each in self.bins for level in each.levels)


class Dropped(Document):
    """A column that a model does not score, and why."""

    name: str
    why: str
