"""Another tool's boosted trees: log-odds of default = base + Σ leaves.

The trees are walked by the kernels of our own, which compare a column with a threshold. So a split
on categories gets a column to itself, which is 1 for the bins that go right and 0 for the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from obligor.arrays import Floats, Ints
from obligor.documents import Document
from obligor.families.base import Family
from obligor.families.baseline import Baseline
from obligor.families.exhibits import Bars, Exhibit
from obligor.families.imported.untrainable import Options, fit
from obligor.families.predictor import Explanation, Link, Predictor, State
from obligor.families.trees.forest import Forest
from obligor.families.trees.traversal import COLUMN
from obligor.features.encoder import Encoder, Rows
from obligor.recipe.values import word_code

NUMBER, NUMBER_BUT_ZERO = -1, -2
ZERO = float(np.float32(1e-35))
"""LightGBM takes a number for zero up to this size."""
CELLS_AT_ONCE = 1_000_000


class Details(Document):
    base: float
    single_precision: bool
    """Whether the leaves are added up in float32, as XGBoost does."""
    importances: dict[str, float]
    """Each characteristic's share of the gain of all splits."""


@dataclass(frozen=True)
class Columns:
    """The columns that the trees split on."""

    owner: Ints
    """[columns]: the position of each one's characteristic."""
    start: Ints
    """[columns]: NUMBER; NUMBER_BUT_ZERO, in which zero is missing; or else the place in
    `goes_right` of the characteristic's first bin."""
    goes_right: NDArray[np.uint8]


class ImportedTrees(Predictor):
    def __init__(
        self, encoder: Encoder, details: Details, forest: Forest, columns: Columns
    ) -> None:
        self.encoder, self.details, self.forest, self.columns = encoder, details, forest, columns
        self.needs_no_fallback = frozenset(range(len(encoder.bins)))
        self._but_zero = np.flatnonzero(columns.start == NUMBER_BUT_ZERO)
        self._sets = np.flatnonzero(columns.start >= 0)
        self._set_owner = columns.owner[self._sets]
        self._set_shift = columns.start[self._sets] - encoder.first_slot[self._set_owner]
        self._step = 1 + CELLS_AT_ONCE // (len(columns.owner) + len(forest.roots))

    def _points(self, rows: Rows) -> Iterator[Floats]:
        """[rows, columns], a part at a time, since there may be thousands of columns."""
        for start in range(0, max(len(rows), 1), self._step):
            some = rows.take(slice(start, start + self._step))
            values = np.where(some.values == _MINUS_INFINITY, -np.inf, some.values)
            points = np.where(values == _INFINITY, np.inf, values).take(self.columns.owner, 1)
            own = points[:, self._but_zero]
            points[:, self._but_zero] = np.where(np.abs(own) <= ZERO, np.nan, own)
            places = some.slots[:, self._set_owner] + self._set_shift
            points[:, self._sets] = self.columns.goes_right[places]
            yield points

    def risk(self, rows: Rows) -> Floats:
        return np.concatenate([self._margins(points) for points in self._points(rows)])

    def _margins(self, points: Floats) -> Floats:
        if not self.details.single_precision:
            return self.details.base + self.forest.sums(points)
        leaves = self.forest.value[self.forest.leaves(points)].astype(np.float32)
        leaves[:, 0] += np.float32(self.details.base)
        return leaves.cumsum(axis=1, dtype=np.float32)[:, -1].astype(np.float64)

    def shortfalls(self, rows: Rows, baseline: Baseline, link: Link) -> Floats:
        references = np.concatenate(list(self._points(baseline.references)))
        parts = [
            self.forest.shapley(points, references, self.columns.owner).mean(axis=1)
            for points in self._points(rows)
        ]
        shapley: Floats = np.concatenate(parts)
        return shapley * link.slope

    def explain(self, row: Rows) -> Explanation:
        return self.explained(row)[1][0]

    def explained(self, rows: Rows) -> tuple[Floats, list[Explanation]]:
        risk, trees = self.risk(rows), len(self.forest.roots)
        return risk, [{"trees": trees, "margin": round(each, 6)} for each in risk.tolist()]

    def _by_importance(self) -> dict[str, float]:
        return dict(sorted(self.details.importances.items(), key=lambda item: -item[1]))

    def summary(self) -> list[str]:
        leaves = int((self.forest.splits[:, COLUMN] < 0).sum())
        return [
            f"trees: {len(self.forest.roots):,}; leaves: {leaves:,}; depth: {self.forest.depth}",
            *(f"{name}: importance {share:.1%}" for name, share in self._by_importance().items()),
        ]

    def exhibits(self, baseline: Baseline, link: Link) -> Iterator[Exhibit]:
        ranked = self._by_importance()
        yield Bars(
            title="Importance",
            label="Share of the gain of all splits",
            names=list(ranked),
            values=list(ranked.values()),
            scale="percent",
        )

    def state(self) -> State:
        arrays = self.forest.arrays() | vars(self.columns)
        return State(self.details.model_dump(mode="json"), arrays)


_INFINITY, _MINUS_INFINITY = word_code("inf"), word_code("-inf")


def load(encoder: Encoder, state: State) -> ImportedTrees:
    owner = state.array("owner", np.int64, below=len(encoder))
    columns = Columns(owner, state.array("start", np.int64), state.array("goes_right", np.uint8))
    forest = Forest.load(state, len(owner))
    return ImportedTrees(encoder, Details.model_validate(state.details), forest, columns)


FAMILY = Family(Options, fit, load, gives_log_odds=True, retrained_as="boosting")
