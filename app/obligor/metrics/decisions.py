"""Errors and costs of accepting some loans and refusing others. A refusal predicts a default."""

from dataclasses import dataclass

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.documents import Document
from obligor.metrics.ranking import tally


@dataclass(frozen=True)
class Confusion:
    """The confusion matrix, as the weight of loans in each of its four cells."""

    bads_refused: float
    goods_refused: float
    """The false positives."""
    bads_accepted: float
    """The false negatives."""
    goods_accepted: float

    @classmethod
    def of(cls, approved: Bools, bad: Bools, weight: Floats) -> "Confusion":
        return cls(*np.bincount(2 * approved + ~bad, weight, 4).tolist())

    @property
    def accepted(self) -> float:
        return self.bads_accepted + self.goods_accepted

    @property
    def total(self) -> float:
        return self.accepted + self.bads_refused + self.goods_refused

    @property
    def bad_rate_among_accepted(self) -> float | None:
        return self.bads_accepted / self.accepted if self.accepted else None

    @property
    def type_1_error(self) -> float:
        """The share of the bads that is accepted: 1 − sensitivity."""
        return self.bads_accepted / (self.bads_accepted + self.bads_refused)

    @property
    def type_2_error(self) -> float:
        """The share of the goods that is refused: 1 − specificity."""
        return self.goods_refused / (self.goods_refused + self.goods_accepted)

    def cost(self, ratio: float) -> float:
        """Kim and others, §3.2.3: a good refused costs 1, and a bad accepted `ratio`."""
        return self.goods_refused + ratio * self.bads_accepted


def cheapest(pd: Floats, bad: Bools, weight: Floats, ratio: float) -> tuple[float, float]:
    """The least cost of any cut-off, and the lowest PD that it refuses; 1 if it refuses none."""
    goods, bads = tally(pd, bad, weight).refused()
    costs = goods + ratio * (bads[-1] - bads)
    best = int(costs.argmin())
    return float(costs[best]), float(np.append(1.0, np.unique(pd)[::-1])[best])


class Bounds(Document):
    """The best and worst that any rule can do at one acceptance rate (Henley and Hand, §3.2)."""

    bad_rate_among_accepted: tuple[float, float]
    good_rate_among_refused: tuple[float, float]
    error_rate: tuple[float, float]

    @classmethod
    def of(cls, good_rate: float, acceptance: float) -> "Bounds":
        p, a = good_rate, acceptance
        return cls(
            bad_rate_among_accepted=(max(0, 1 - p / a), min(1, (1 - p) / a)),
            good_rate_among_refused=(max(0, (p - a) / (1 - a)), min(1, p / (1 - a))),
            error_rate=(abs(a - p), min(2 - a - p, a + p)),
        )


class Counts(Document):
    goods: float
    bads: float


class SwapSets(Document):
    """The loans accepted by both, one or neither of two rules (Henley and Hand, Table 3)."""

    both: Counts
    first_only: Counts
    second_only: Counts
    neither: Counts

    @classmethod
    def of(cls, first: Floats, second: Floats, bad: Bools, weight: Floats) -> "SwapSets":
        """`first` and `second` are each rule's `accepted_shares`."""
        both = np.minimum(first, second)
        sets = both, first - both, second - both, 1 - np.maximum(first, second)
        counts = (Counts(goods=each @ (weight * ~bad), bads=each @ (weight * bad)) for each in sets)
        return cls(**dict(zip(cls.model_fields, counts, strict=True)))


def accepted_shares(risk: Floats, weight: Floats, acceptance: float) -> Floats:
    """1 for each loan among the safest `acceptance`, 0 for the others, and pro rata at the edge."""
    _, group = np.unique(risk, return_inverse=True)
    loans = np.bincount(group, weight)
    shares: Floats = np.clip((acceptance * loans.sum() - loans.cumsum()) / loans + 1, 0, 1)[group]
    return shares
