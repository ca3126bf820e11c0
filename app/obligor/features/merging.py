"""Merging fine bins into the bins of a characteristic: chi-square, one-factor tree, or best IV.

Each function takes `counts`, one row per fine bin with the weight of goods, the weight of bads, the
number of rows and that of bad rows. It returns the merged bin of each fine bin, numbered from 0.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from obligor.arrays import Bools, Floats, Ints
from obligor.features.floors import Floors
from obligor.features.woe import Totals, information, weight_of_evidence
from obligor.kernels import kernel
from obligor.recipe.sections import BinningRule, Shape

GOODS, BADS, ROWS, BAD_ROWS = range(4)

TURN_COST = 8.0
"""In chi-square units, what a peak or a valley must add to be chosen over a monotone shape."""


@dataclass(frozen=True)
class Limits:
    rule: BinningRule
    floors: Floors
    totals: Totals
    worth: Floats
    """For goods and for bads, how many loans' evidence one unit of weight holds."""

    def large_enough(self, counts: Floats) -> Bools:
        """Whether bins reach every floor: the share of weight, and the rows, bads and goods."""
        floors, rows, bads = self.floors, counts[..., ROWS], counts[..., BAD_ROWS]
        weight = floors.min_share * (self.totals.goods + self.totals.bads)
        heavy = counts[..., GOODS] + counts[..., BADS] >= weight * (1 - 1e-9)
        both_classes = (bads >= floors.min_bads) & (rows - bads >= floors.min_goods)
        return heavy & (rows >= floors.min_rows) & both_classes

    @property
    def least_differences(self) -> tuple[float, float]:
        """The chi-square and the WOE by which neighbours must differ."""
        z = NormalDist().inv_cdf(max(self.floors.neighbour_p_value / 2, 1e-300))
        return z * z, float(self.floors.min_woe_gap)

    def neighbours_differ(self, bins: Floats) -> bool:
        statistic, gap = self.least_differences
        evidence = bins[:, :ROWS] * self.worth
        gaps = np.abs(np.diff(weight_of_evidence(bins[:, GOODS], bins[:, BADS], self.totals)))
        return bool(np.all((chi_square(evidence[:-1], evidence[1:]) >= statistic) & (gaps >= gap)))


def sum_by(counts: Floats, merged: Ints) -> Floats:
    total = np.zeros((merged.max() + 1, *counts.shape[1:]))
    np.add.at(total, merged, counts)
    return total


def chi_square(left: Floats, right: Floats) -> Floats:
    """Pearson's statistic for a difference in odds between two bins."""
    a, b, c, d = left[..., GOODS], left[..., BADS], right[..., GOODS], right[..., BADS]
    margins = (a + b) * (c + d) * (a + c) * (b + d)
    statistic: Floats = (a + b + c + d) * (a * d - b * c) ** 2 / np.maximum(margins, 1e-300)
    return statistic


def _p_value(statistic: float) -> float:
    return math.erfc(math.sqrt(statistic / 2))


def merge_by_chi_square(counts: Floats, limits: Limits, *, ordered: bool) -> Ints:
    """Merge the most alike pair until all pairs differ, then merge away each bin that is small."""
    merged = np.arange(len(counts))
    while len(bins := sum_by(counts, merged)) > 1:
        statistic = chi_square(bins[:, None], bins[None, :])
        apart = np.abs(np.subtract.outer(np.arange(len(bins)), np.arange(len(bins))))
        statistic[(apart != 1) if ordered else (apart == 0)] = np.inf
        alike = _p_value(statistic.min()) > limits.rule.merge_p_value
        if not alike and len(bins) <= limits.rule.max_bins:
            statistic[limits.large_enough(bins)] = np.inf
            if np.isinf(statistic).all():
                break
        kept, gone = sorted(divmod(int(statistic.argmin()), len(bins)))
        merged[merged == gone] = kept
        merged[merged > gone] -= 1
    return merged


def merge_by_tree(counts: Floats, limits: Limits) -> Ints:
    """Grow a one-factor tree, best split first, while a split is significant."""
    before = np.vstack((np.zeros(4), np.cumsum(counts, axis=0)))
    bounds = [0, len(counts)]
    while len(bounds) <= limits.rule.max_bins:
        cuts = np.setdiff1d(np.arange(len(counts)), bounds)
        node = np.searchsorted(bounds, cuts)
        left = before[cuts] - before[np.take(bounds, node - 1)]
        right = before[np.take(bounds, node)] - before[cuts]
        statistic = chi_square(left, right) * limits.large_enough(left) * limits.large_enough(right)
        if not len(cuts) or _p_value(statistic.max()) > limits.rule.merge_p_value:
            break
        bounds = sorted([*bounds, int(cuts[statistic.argmax()])])
    return np.searchsorted(bounds, np.arange(len(counts)), side="right") - 1


def merge_by_best_iv(counts: Floats, limits: Limits, shape: Shape) -> Ints:
    """The adjacent merging with the best IV whose risk has `shape`."""
    totals = limits.totals
    before = np.vstack((np.zeros(4), np.cumsum(counts, axis=0)))
    spans = np.maximum(before[None, :] - before[:, None], 0)
    goods, bads = spans[..., GOODS], spans[..., BADS]
    gain = information(goods, bads, totals) * totals.evidence
    gain[~limits.large_enough(spans)] = -np.inf
    risk = -weight_of_evidence(goods, bads, totals)

    # Each candidate is the sign that makes its risk rise at first, and how often it may turn.
    candidates = {"increasing": (1, 0), "decreasing": (-1, 0), "peak": (1, 1), "valley": (-1, 1)}
    if shape == "none":
        tried = [(0, 0)]
    else:
        tried = list(candidates.values()) if shape == "auto" else [candidates[shape]]
    evidence, least = spans[..., :ROWS] * limits.worth, limits.least_differences
    best_value, best = -np.inf, np.zeros(len(counts), np.int64)
    for sign, turns in tried:
        value, merged = best_partition(
            gain, risk, evidence, least, sign, turns, limits.rule.max_bins
        )
        value -= TURN_COST * turns
        if value > best_value + 1e-9:
            best_value, best = value, merged
    return best


@kernel
def _differ(one: Floats, other: Floats, least: float) -> bool:
    """Whether Pearson's statistic for two bins' goods and bads, [2] each, reaches `least`."""
    a, b, c, d = one[GOODS], one[BADS], other[GOODS], other[BADS]
    margins = (a + b) * (c + d) * (a + c) * (b + d)
    return bool((a + b + c + d) * (a * d - b * c) ** 2 >= least * max(margins, 1e-300))


@kernel
def best_partition(
    gain: Floats,
    risk: Floats,
    evidence: Floats,
    least: tuple[float, float],
    sign: int,
    turns: int,
    most: int,
) -> tuple[float, Ints]:
    """The split into 2 to `most` runs with the largest total gain, by dynamic programming.

    gain, risk: [n + 1, n + 1], of the run of fine bins i to j − 1. evidence: [n + 1, n + 1, 2], its
    goods and bads. Neighbouring runs differ by the `least` chi-square and the `least` risk. A run's
    height is sign × risk. Heights never fall from run to run, or with `turns` = 1 never rise again
    once they have fallen. The value is −inf if no split is allowed.
    """
    n, height = len(gain) - 1, sign * risk
    best = np.full((turns + 1, most, n + 1, n + 1), -np.inf)
    came_from = np.zeros((turns + 1, most, n + 1, n + 1, 2), np.int16)
    for j in range(1, n + 1):
        best[0, 0, 0, j] = gain[0, j]
    top, phase, runs, start = -np.inf, 0, 0, 0
    # The ways in which a run can end at i: their value, height, phase and start.
    values, heights = np.empty((turns + 1) * n), np.empty((turns + 1) * n)
    ways = np.empty(((turns + 1) * n, 2), np.int16)
    for r in range(1, min(most, n)):
        for i in range(r, n):
            count = 0
            for earlier in range(turns + 1):
                for h in range(i):
                    if best[earlier, r - 1, h, i] > -np.inf:
                        values[count], heights[count] = best[earlier, r - 1, h, i], height[h, i]
                        ways[count, 0], ways[count, 1], count = earlier, h, count + 1
            for j in range(i + 1, n + 1 if count else 0):
                own_gain, own_height = gain[i, j], height[i, j]
                rising, falling, way_up, way_down = -np.inf, -np.inf, 0, 0
                for w in range(count if own_gain > -np.inf else 0):
                    value, h = values[w] + own_gain, ways[w, 1]
                    if abs(risk[i, j] - risk[h, i]) < least[1]:
                        continue
                    if least[0] and not _differ(evidence[h, i], evidence[i, j], least[0]):
                        continue
                    if own_height < heights[w] or (ways[w, 0] and own_height == heights[w]):
                        if value > falling + 1e-9:
                            falling, way_down = value, w
                    elif not ways[w, 0] and value > rising + 1e-9:
                        rising, way_up = value, w
                for now in range(turns + 1):
                    best[now, r, i, j], way = (falling, way_down) if now else (rising, way_up)
                    came_from[now, r, i, j, 0], came_from[now, r, i, j, 1] = (
                        ways[way, 0],
                        ways[way, 1],
                    )
            for now in range(turns + 1):
                if best[now, r, i, n] > top + 1e-9:
                    top, phase, runs, start = best[now, r, i, n], now, r, i
    merged = np.zeros(n, np.int64)
    end = n
    for r in range(runs, 0, -1):
        merged[start:end] = r
        phase, start, end = (
            came_from[phase, r, start, end, 0],
            came_from[phase, r, start, end, 1],
            start,
        )
    return top, merged


def likelihood_ratio(evidence: Floats) -> float:
    """The G statistic for a difference in odds among bins. evidence: [bins, (goods, bads)]."""
    expected = np.outer(evidence.sum(axis=1), evidence.sum(axis=0)) / evidence.sum()
    held = evidence > 0
    return 2 * float(evidence[held] @ np.log(evidence[held] / expected[held]))


def _mergings(fine_bins: int, merged_bins: int, *, ordered: bool) -> int:
    from scipy.special import stirling2

    if ordered:
        return math.comb(fine_bins - 1, merged_bins - 1)
    return int(stirling2(fine_bins, merged_bins, exact=True))


def searched_freedom(woe: Floats, fine_bins: int, *, ordered: bool) -> float:
    """The degrees of freedom that were spent in merging `fine_bins` into bins with this WOE.

    Each bin after the first costs one, and a search costs the log of its number of choices: a
    category's possible groupings, or a number's cuts, once and again for each turn of its WOE. No
    merging costs more than the fine bins themselves would.
    """
    if len(woe) < 2:
        return 0.0
    if ordered:
        search = (1 + int(np.diff(np.diff(woe) > 0).sum())) * math.log(fine_bins - 1)
    else:
        search = math.log(_mergings(fine_bins, len(woe), ordered=False))
    return float(min(len(woe) - 1 + search, fine_bins - 1))


def adjusted_p_value(bins: Floats, fine_bins: int, merged_bins: int, *, ordered: bool) -> float:
    """The chi-square p-value of `bins`, Bonferroni-adjusted for the number of possible mergings."""
    from scipy.special import chdtrc

    table = bins[bins[:, ROWS] > 0, :ROWS]
    if len(table) < 2:
        return 1.0
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    p_value = float(chdtrc(len(table) - 1, np.sum((table - expected) ** 2 / expected)))
    return min(1.0, p_value * min(_mergings(fine_bins, merged_bins, ordered=ordered), 10**300))


def lasting_trend(evidence: Floats, ordinary: int) -> float:
    """The Gini that the mere order of the first `ordinary` bins is expected to keep on new loans.

    It spends one degree of freedom, by Cochran and Armitage's test, however many cuts were tried.
    evidence: [bins, (goods, bads)].
    """
    loans, (goods, bads) = evidence.sum(axis=1), evidence.sum(axis=0)
    ranked, rank = loans[:ordinary], np.zeros(len(loans))
    rank[:ordinary] = (ranked.cumsum() - ranked / 2 - ranked.sum() / 2) / loans.sum()
    gap = abs(float(rank @ (evidence[:, BADS] / bads - evidence[:, GOODS] / goods)))
    chance = float(np.average(rank**2, weights=loans)) * (1 / goods + 1 / bads)
    return 2 * (gap - chance / gap) if gap**2 > chance else 0.0
