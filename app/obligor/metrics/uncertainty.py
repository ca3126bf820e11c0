"""Confidence intervals and paired tests, for sampling error in the loans but not in the fitting.

A figure may be a mean over rounds that share loans, as repeats of a cross-validation do. The loan
is always the sampling unit, so more repeats do not narrow an interval.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.metrics.figures import Predictions, Terms
from obligor.metrics.ranking import Tally, auc_influence

LEVEL = 0.95
REACH = NormalDist().inv_cdf((1 + LEVEL) / 2)
"""The half-width of a normal confidence interval, in standard errors."""
CELLS_AT_ONCE = 500_000

Interval = tuple[float, float]


def mean_auc_influence(rounds: Sequence[Predictions], loans: int) -> Floats:
    """[loans]: `auc_influence` for the mean of the rounds' AUCs."""
    influence = np.zeros(loans)
    for each in rounds:
        influence[each.rows] += auc_influence(each.pd, each.bad, each.weight) / len(rounds)
    return influence


def auc_interval(area: float, influence: Floats) -> Interval:
    """DeLong's confidence interval for an AUC."""
    reach = REACH * math.sqrt(influence @ influence)
    return max(0.0, area - reach), min(1.0, area + reach)


def two_sided(difference: float, standard_error: float) -> float:
    """The two-sided p-value of a normally distributed difference."""
    if standard_error < 1e-12:
        return float(abs(difference) < 1e-12)
    return math.erfc(abs(difference) / standard_error / math.sqrt(2))


def holm(p_values: Sequence[float]) -> list[float]:
    """The p-values after Holm's adjustment for multiple comparisons."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    steps = np.take(p_values, order) * np.arange(len(order), 0, -1)
    adjusted[order] = np.minimum(np.maximum.accumulate(steps), 1)
    return [float(p) for p in adjusted]


def rate_interval(rate: float, loans: float) -> Interval:
    """Wilson's confidence interval for a rate observed among `loans`."""
    extra = REACH**2 / loans
    reach = math.sqrt(extra * max(0.0, rate * (1 - rate)) + extra**2 / 4)
    low, high = ((rate + extra / 2 + side * reach) / (1 + extra) for side in (-1, 1))
    return max(0.0, low), min(1.0, high)


def weights_either_way(bad: Bools, weight: Floats) -> tuple[Floats, Floats]:
    """What each loan would weigh were it good, and were it bad, by the classes' mean weights."""
    if bad.all() or not bad.any():
        return weight, weight
    ratio = weight[bad].mean() / weight[~bad].mean()
    return np.where(bad, weight / ratio, weight), np.where(bad, weight, weight * ratio)


def surprise_weight(pd: Floats | float, as_good: Floats, as_bad: Floats) -> Floats:
    """The s for which Σ w (bad − PD) has the variance Σ w s PD (1 − PD).

    It is w itself, unless the classes were sampled at different rates. Where bads are rare, the
    error of a bad rate is nearly all in their count, so it is their weight that matters.
    """
    return (1 - pd) * as_bad + pd * as_good


def resampled(
    rounds: Sequence[Predictions], loans: int, terms: Terms, resamples: int, seed: int
) -> dict[str, Floats]:
    """Bootstrap values of each measure, [resamples], averaged over the rounds.

    The same seed gives every model the same samples. A sample is left out if some round lacks a
    class.
    """
    rng, batches = np.random.default_rng([seed, 3]), []
    ordered = [_SafestFirst(each) for each in rounds]
    at_once = max(1, CELLS_AT_ONCE // loans)
    for start in range(0, resamples, at_once):
        drawn = rng.integers(loans, size=(min(at_once, resamples - start), loans))
        copies = np.array([np.bincount(each, minlength=loans) for each in drawn], np.float64)
        with np.errstate(invalid="ignore", divide="ignore"):
            batches.append([each.measures(copies, terms) for each in ordered])
    means = {
        name: np.concatenate([np.mean([r[name] for r in batch], axis=0) for batch in batches])
        for name in batches[0][0]
    }
    return {name: values[np.isfinite(means["auc"])] for name, values in means.items()}


def percentile_interval(values: Floats) -> Interval:
    low, high = np.quantile(values, [(1 - LEVEL) / 2, (1 + LEVEL) / 2]).tolist()
    return low, high


class _SafestFirst:
    """Predictions that are sorted once, to be measured under many sets of weights."""

    def __init__(self, predictions: Predictions) -> None:
        order = np.argsort(predictions.pd, kind="stable")
        pd, bad = predictions.pd[order], predictions.bad[order]
        approved = predictions.approved[order]
        self._rows, self._weight = predictions.rows[order], predictions.weight[order]
        self._bad = bad
        self._starts = np.unique(pd, return_index=True)[1]
        misfit = -np.where(bad, np.log(pd), np.log1p(-pd))
        self._per_loan = np.array([bad, (pd - bad) ** 2, misfit, ~bad & ~approved, bad & approved])

    def measures(self, copies: Floats, terms: Terms) -> dict[str, Floats]:
        """copies: [samples, loans]."""
        weight = copies.take(self._rows, axis=1) * self._weight
        goods = np.add.reduceat(weight * ~self._bad, self._starts, axis=1)
        bads = np.add.reduceat(weight * self._bad, self._starts, axis=1)
        ranked = Tally(goods, bads)
        bad_rate, brier, misfit, goods_refused, bads_accepted = (
            self._per_loan @ weight.T / weight.sum(axis=1)
        )
        return {
            "auc": ranked.auc(),
            "ks": ranked.ks(),
            "average_precision": ranked.average_precision(),
            "brier_score": brier,
            "log_loss": misfit,
            "efron_r2": 1 - brier / (bad_rate * (1 - bad_rate)),
            "bad_rate_at_acceptance": ranked.bad_rate_among_accepted(terms.acceptance),
            "error_rate": goods_refused + bads_accepted,
            "type_1_error": bads_accepted / bad_rate,
            "type_2_error": goods_refused / (1 - bad_rate),
            "cost_per_loan": goods_refused + terms.cost_ratio * bads_accepted,
        }
