"""Measures of how well a risk ranks bads above goods. Ties count half; weights count as copies."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.metrics.probability import upper_tail

TINY = 1e-300


class Tally(NamedTuple):
    """The weight of goods and of bads at each distinct risk, safest first, along the last axis.

    Any axes before it hold other samples, and each measure gives one figure for each.
    """

    goods: Floats
    bads: Floats

    def auc(self) -> Floats:
        """The chance that a random bad has a higher risk than a random good."""
        goods, bads = self
        pairs = np.vecdot(bads, goods.cumsum(-1) - goods / 2)
        area: Floats = pairs / (goods.sum(-1) * bads.sum(-1))
        return area

    def ks(self) -> Floats:
        """The Kolmogorov-Smirnov statistic: the largest distance between the classes' CDFs."""
        goods, bads = (each.cumsum(-1) / each.sum(-1, keepdims=True) for each in self)
        difference: Floats = np.abs(goods - bads).max(-1)
        return difference

    def average_precision(self) -> Floats:
        """The area under the precision-recall curve, taken in steps."""
        goods, bads = (each[..., ::-1] for each in self)
        precision = bads.cumsum(-1) / np.maximum((goods + bads).cumsum(-1), TINY)
        area: Floats = np.vecdot(bads, precision) / bads.sum(-1)
        return area

    def bad_rate_among_accepted(self, acceptance: float) -> Floats:
        """The bad rate of the safest `acceptance` share of loans. A tie is split pro rata."""
        loans = self.goods + self.bads
        accepted = acceptance * loans.sum(-1, keepdims=True)
        taken = np.clip(accepted - loans.cumsum(-1) + loans, 0, loans) / np.maximum(loans, TINY)
        rate: Floats = np.vecdot(taken, self.bads) / accepted[..., 0]
        return rate

    def refused(self) -> tuple[Floats, Floats]:
        """The goods and the bads refused as the cut-off sweeps from none to all. One sample."""
        return np.append(0, self.goods[::-1].cumsum()), np.append(0, self.bads[::-1].cumsum())

    def roc(self) -> tuple[Floats, Floats]:
        """The ROC curve: the shares of the goods and of the bads refused at each cut-off."""
        goods, bads = self.refused()
        return goods / goods[-1], bads / bads[-1]

    def cap(self) -> tuple[Floats, Floats]:
        """The CAP curve: the shares of all loans and of the bads refused at each cut-off."""
        goods, bads = self.refused()
        return (goods + bads) / (goods[-1] + bads[-1]), bads / bads[-1]

    def precision_recall(self) -> tuple[Floats, Floats]:
        """The bad rate among the refused, and the share of the bads that they make up."""
        goods, bads = (each[1:] for each in self.refused())
        return bads / (goods + bads), bads / bads[-1]

    def accuracy_ratio(self) -> float:
        """Zhang and Härdle's (4): the CAP's area over the diagonal, as a share of the ideal one."""
        loans, bads = self.cap()
        ideal = 1 - self.bads.sum() / (self.goods.sum() + self.bads.sum()) / 2
        return float((np.trapezoid(bads, loans) - 0.5) / (ideal - 0.5))


def tally(risk: Floats, bad: Bools, weight: Floats) -> Tally:
    """Sum the weight of goods and of bads at each distinct risk."""
    _, group = np.unique(risk, return_inverse=True)
    goods, bads = np.bincount(group, weight * ~bad), np.bincount(group, weight * bad)
    return Tally(goods.astype(np.float64), bads.astype(np.float64))


def auc(risk: Floats, bad: Bools, weight: Floats) -> float:
    return float(tally(risk, bad, weight).auc())


def gini(risk: Floats, bad: Bools, weight: Floats) -> float:
    return 2 * auc(risk, bad, weight) - 1


def bad_rate_among_accepted(risk: Floats, bad: Bools, weight: Floats, acceptance: float) -> float:
    return float(tally(risk, bad, weight).bad_rate_among_accepted(acceptance))


@dataclass(frozen=True)
class Comparison:
    first_auc: float
    second_auc: float
    p_value: float


def delong(first: Floats, second: Floats, bad: Bools, weight: Floats) -> Comparison:
    """DeLong's paired test, one-sided: a small p says that `first` has the larger AUC.

    Weights shape the AUCs, but add no evidence: the variance counts each row once.
    """
    difference = auc_influence(first, bad, weight) - auc_influence(second, bad, weight)
    variance = float(difference @ difference)
    first_auc, second_auc = auc(first, bad, weight), auc(second, bad, weight)
    if variance < 1e-24:
        return Comparison(first_auc, second_auc, float(first_auc <= second_auc + 1e-12))
    z = (first_auc - second_auc) / math.sqrt(variance)
    return Comparison(first_auc, second_auc, upper_tail(z))


def auc_influence(risk: Floats, bad: Bools, weight: Floats) -> Floats:
    """Each loan's influence on the AUC. The squares add up to DeLong's variance.

    The influence on a difference or a mean of AUCs is the difference or mean of the influences.
    Each class needs at least two loans.
    """
    influence = _placements(risk, bad, weight)
    for rows in (bad, ~bad):
        share, own = weight[rows] / weight[rows].sum(), influence[rows]
        influence[rows] = share * (own - share @ own) * math.sqrt(len(own) / (len(own) - 1))
    return influence


def _placements(risk: Floats, bad: Bools, weight: Floats) -> Floats:
    """Per loan, the share of the other class against which it is ranked correctly."""
    _, group = np.unique(risk, return_inverse=True)
    goods, bads = tally(risk, bad, weight)
    goods_below = (np.cumsum(goods) - goods / 2) / goods.sum()
    bads_above = 1 - (np.cumsum(bads) - bads / 2) / bads.sum()
    placements: Floats = np.where(bad, goods_below[group], bads_above[group])
    return placements
