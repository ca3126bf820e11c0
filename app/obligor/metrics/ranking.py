"""How well a risk figure puts bads above goods. Ties count half, and weights count as copies."""

import math
from dataclasses import dataclass

import numpy as np

from obligor.arrays import Bools, Floats


def tally(risk: Floats, bad: Bools, weight: Floats) -> tuple[Floats, Floats]:
    """The weight of goods and of bads at each distinct risk, safest first."""
    _, group = np.unique(risk, return_inverse=True)
    goods, bads = np.bincount(group, weight * ~bad), np.bincount(group, weight * bad)
    return goods.astype(np.float64), bads.astype(np.float64)


def auc(risk: Floats, bad: Bools, weight: Floats) -> float:
    """The chance that a random bad has a higher risk than a random good."""
    goods, bads = tally(risk, bad, weight)
    return float(bads @ (np.cumsum(goods) - goods / 2) / (goods.sum() * bads.sum()))


def gini(risk: Floats, bad: Bools, weight: Floats) -> float:
    return 2 * auc(risk, bad, weight) - 1


def ks(risk: Floats, bad: Bools, weight: Floats) -> float:
    """The widest gap between the distributions of goods and of bads."""
    goods, bads = tally(risk, bad, weight)
    return float(np.abs(np.cumsum(goods) / goods.sum() - np.cumsum(bads) / bads.sum()).max())


def bad_rate_among_accepted(risk: Floats, bad: Bools, weight: Floats, acceptance: float) -> float:
    """The bad rate of the safest `acceptance` of all loans; a tie at the edge is taken pro rata."""
    goods, bads = tally(risk, bad, weight)
    accepted = acceptance * weight.sum()
    loans_so_far = np.concatenate(([0], np.cumsum(goods + bads)))
    bads_so_far = np.concatenate(([0], np.cumsum(bads)))
    return float(np.interp(accepted, loans_so_far, bads_so_far) / accepted)


@dataclass(frozen=True)
class Comparison:
    first_auc: float
    second_auc: float
    p_value: float


def delong(first: Floats, second: Floats, bad: Bools, weight: Floats) -> Comparison:
    """DeLong's paired test, one-sided: a small p says that `first` has the larger AUC.

    Weights shape the AUCs, but add no evidence: the variance counts each row once.
    """
    ours, theirs = _placements(first, bad, weight), _placements(second, bad, weight)
    variance = 0.0
    for rows in (bad, ~bad):
        share, gap = weight[rows] / weight[rows].sum(), (ours - theirs)[rows]
        variance += float(np.sum((share * (gap - share @ gap)) ** 2)) * len(gap) / (len(gap) - 1)
    first_auc, second_auc = auc(first, bad, weight), auc(second, bad, weight)
    if variance < 1e-24:
        return Comparison(first_auc, second_auc, float(first_auc <= second_auc + 1e-12))
    z = (first_auc - second_auc) / math.sqrt(variance)
    return Comparison(first_auc, second_auc, 0.5 * math.erfc(z / math.sqrt(2)))


def _placements(risk: Floats, bad: Bools, weight: Floats) -> Floats:
    """Per loan, the share of the other class against which it is ranked correctly."""
    _, group = np.unique(risk, return_inverse=True)
    goods, bads = tally(risk, bad, weight)
    goods_below = (np.cumsum(goods) - goods / 2) / goods.sum()
    bads_above = 1 - (np.cumsum(bads) - bads / 2) / bads.sum()
    placements: Floats = np.where(bad, goods_below[group], bads_above[group])
    return placements
