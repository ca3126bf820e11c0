"""The training sample that a family is fitted on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from obligor.arrays import Bools, Floats, Ints, Texts
from obligor.families.predictor import Member
from obligor.features.encoder import Encoder, Rows
from obligor.features.transforms import look_up
from obligor.metrics.frequencies import distinct_rows
from obligor.metrics.splits import draw_by_weight
from obligor.metrics.stability import as_evidence
from obligor.progress import Progress
from obligor.recipe.recipe import Recipe

if TYPE_CHECKING:
    from obligor.recipe.loans import Loans


@dataclass(frozen=True)
class Identities:
    """The id and recency of each loan. Only a family that follows the design set gets them."""

    ids: Texts
    recency: Ints
    """Larger is newer."""

    @classmethod
    def of(cls, loans: "Loans", recipe: Recipe) -> "Identities":
        """Recency is the application date.

        Loans without a date count as newer than all dated ones, in the order of the revisions that
        added them.
        """
        assert loans.ids is not None
        recency = np.nan_to_num(loans.day).astype(np.int64)
        by_arrival = np.isnan(loans.day) | (recipe.date is None)
        recency += by_arrival * loans.revision * (date.max.toordinal() + 1)
        return cls(np.array(loans.ids.to_list(), np.str_), recency)

    def take(self, rows: Ints | Bools) -> "Identities":
        return Identities(self.ids[rows], self.recency[rows])


@dataclass(frozen=True)
class Sample:
    """The loans to fit on."""

    encoder: Encoder
    rows: Rows
    bad: Bools
    weight: Floats
    """The weights to fit with. Balancing may have changed them, and made some zero."""
    own_weight: Floats
    """The weights as the lender stated them, 1 by default."""
    bad_rate: float
    """The bad rate of the population that will be scored."""
    recipe: Recipe
    seed: int
    identities: Identities | None
    fit_member: Callable[[str, Progress], Member] | None = None
    """Trains another family, by name, on the same loans."""
    may_join_bins: bool = False
    """Whether the family may join bins that its fit leaves too close to tell apart."""

    @property
    def woe(self) -> Floats:
        return look_up(self.encoder.woe, self.rows.slots)

    @cached_property
    def keep(self) -> frozenset[str]:
        return frozenset(name for name in self.encoder.names if self.recipe.rule(name).keep)

    @property
    def directions(self) -> list[int]:
        """Per characteristic: 1 if by the recipe risk rises with it, −1 if it falls, else 0."""
        return [self.recipe.direction(name) for name in self.encoder.names]

    def at_effective_size(self) -> "Sample":
        """With weights whose total is Kish's effective number of loans.

        A heavy loan is still one loan's worth of evidence. A family that chooses its own complexity
        by the likelihood would otherwise take its weight for that many, and overfit.
        """
        return replace(self, weight=as_evidence(self.weight))

    def draws_without_repeats(self) -> int:
        """About how many loans can be drawn by weight before heavy ones are drawn twice."""
        heavy = np.quantile(self.weight, 0.9, weights=self.weight, method="inverted_cdf")
        at_least = min(20, int(np.count_nonzero(self.weight)))
        return max(round(float(self.weight.sum() / heavy)), at_least)

    def drawn_by_weight(self) -> Ints:
        """Rows drawn by weight, with few repeats, for a method that does not support weights."""
        rows = np.flatnonzero(self.weight > 0)
        if np.ptp(self.weight[rows]) == 0:
            return rows
        rng = np.random.default_rng(self.seed)
        return draw_by_weight(rows, self.weight, self.draws_without_repeats(), rng)

    def take(self, rows: Ints | Bools) -> "Sample":
        return replace(
            self,
            rows=self.rows.take(rows),
            bad=self.bad[rows],
            weight=self.weight[rows],
            own_weight=self.own_weight[rows],
            identities=self.identities and self.identities.take(rows),
        )

    def grouped_by_bins(self) -> tuple["Sample", Ints]:
        """One row for all loans with the same bins and outcome, with their total `weight`; and the
        row of each loan. It suits a fit that reads nothing but bins."""
        first, row = distinct_rows(np.column_stack((self.rows.slots, self.bad.astype(np.int32))))
        weight = np.bincount(row, self.weight).astype(np.float64)
        return replace(self.take(first), weight=weight), row

    def restricted_to(self, positions: Sequence[int]) -> "Sample":
        encoder = self.encoder.subset(positions)
        rows = self.rows.columns(positions, self.encoder, encoder)
        return replace(self, encoder=encoder, rows=rows)
