"""Weight of evidence and information value. Higher WOE is safer."""

from dataclasses import dataclass

import numpy as np

from obligor.arrays import Floats


@dataclass(frozen=True)
class Totals:
    """The weight of all goods and all bads, and the smoothing that goes with them."""

    goods: float
    bads: float
    smoothing: float

    @property
    def extra_share(self) -> float:
        """What is added to both shares: `smoothing` loans of the rarer class."""
        return self.smoothing / min(self.goods, self.bads)

    @property
    def evidence(self) -> float:
        """The factor that turns an IV into a chi-square statistic, to first order."""
        return self.goods * self.bads / (self.goods + self.bads)


def weight_of_evidence(goods: Floats, bads: Floats, totals: Totals) -> Floats:
    """ln((share of goods + c) / (share of bads + c)) per bin.

    With the same c on both sides, a one-class bin is finite and on its own side of zero, and a
    nearly empty bin is nearly neutral.
    """
    extra = totals.extra_share
    return np.log((goods / totals.goods + extra) / (bads / totals.bads + extra))


def information(goods: Floats, bads: Floats, totals: Totals) -> Floats:
    """Each bin's part of the information value."""
    return (goods / totals.goods - bads / totals.bads) * weight_of_evidence(goods, bads, totals)


def strength(iv: float) -> str:
    """The field's usual label for an information value."""
    labels = ("useless", "weak", "medium", "strong", "very strong")
    return labels[int(np.searchsorted((0.02, 0.1, 0.3, 0.5), iv, side="right"))]
