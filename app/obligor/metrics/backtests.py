"""The tests of a PD model in the ECB's instructions for reporting validation results (2019).

They take counts by rating grade, best grade first. A small p-value speaks against the model.
"""

import math
from dataclasses import dataclass

import numpy as np

from obligor.arrays import Floats
from obligor.documents import Document
from obligor.metrics.probability import upper_tail
from obligor.metrics.stability import stability

CONCENTRATION_LEVEL = 0.001
MIN_HERFINDAHL_RISE = 0.05


def jeffreys(pd: float, loans: float, bads: float) -> float:
    """Section 2.5.3.1: the Beta(D + ½, N − D + ½) distribution function at the PD."""
    from scipy.special import betainc

    return float(betainc(bads + 0.5, loans - bads + 0.5, pd))


@dataclass(frozen=True)
class Area:
    """An AUC, with the parts of its variance in Annex 3.1."""

    auc: float
    of_bads: float
    of_goods: float
    """The unbiased variances of each loan's mean result against the other class."""
    bads: float
    goods: float

    @classmethod
    def of(cls, goods: Floats, bads: Floats) -> "Area | None":
        """From the goods and bads in each grade. None if a class has fewer than two loans."""
        all_goods, all_bads = float(goods.sum()), float(bads.sum())
        if min(all_goods, all_bads) < 2:
            return None
        goods_above = (np.cumsum(goods) - goods / 2) / all_goods
        bads_below = 1 - (np.cumsum(bads) - bads / 2) / all_bads
        auc = float(bads @ goods_above) / all_bads
        of_bads = float(bads @ (goods_above - auc) ** 2) / (all_bads - 1)
        of_goods = float(goods @ (bads_below - auc) ** 2) / (all_goods - 1)
        return cls(auc, of_bads, of_goods, all_bads, all_goods)

    @property
    def variance(self) -> float:
        return self.of_bads / self.bads + self.of_goods / self.goods


class AucTest(Document):
    initial_auc: float
    current_auc: float
    standard_error: float
    statistic: float | None
    p_value: float | None
    """None where the current AUC has no variance."""


def auc_test(initial_auc: float, current: Area) -> AucTest:
    """Section 2.5.4.1: S = (initial − current) / s, with the initial AUC taken as fixed."""
    error = math.sqrt(current.variance)
    statistic = (initial_auc - current.auc) / error if error > 1e-12 else None
    return AucTest(
        initial_auc=initial_auc,
        current_auc=current.auc,
        standard_error=error,
        statistic=statistic,
        p_value=None if statistic is None else upper_tail(statistic),
    )


class Concentration(Document):
    """`p_value` allows for the number of applicants. The ECB's does not, and so is seldom small."""

    verdict: str
    has_risen: bool
    p_value: float
    initial_cv: float
    current_cv: float
    initial_herfindahl: float
    current_herfindahl: float
    ecb_p_value: float


def concentration(initial: Floats, current: Floats) -> Concentration | None:
    """Section 2.5.5.3, from the number of loans in each grade. None for a single grade."""
    grades = len(initial)
    if grades < 2:
        return None
    before, now = (
        math.sqrt(grades * float(np.sum((counts / counts.sum() - 1 / grades) ** 2)))
        for counts in (initial, current)
    )
    spread = math.sqrt(now**2 * (0.5 + now**2))
    was, index = (1 + math.log((cv**2 + 1) / grades, grades) for cv in (before, now))
    p_value = _more_concentrated(initial, current)
    has_risen = p_value < CONCENTRATION_LEVEL and index - was >= MIN_HERFINDAHL_RISE
    largest, usual = (counts.max() / counts.sum() for counts in (current, initial))
    return Concentration(
        verdict=(
            f"{'Applicants have crowded' if has_risen else 'No sign that applicants have crowded'} "
            f"into fewer grades: the largest holds {largest:.0%}, against {usual:.0%} in "
            "development."
        ),
        has_risen=has_risen,
        p_value=p_value,
        initial_cv=before,
        current_cv=now,
        initial_herfindahl=was,
        current_herfindahl=index,
        ecb_p_value=upper_tail(math.sqrt(grades - 1) * (now - before) / spread) if spread else 1.0,
    )


def _more_concentrated(initial: Floats, current: Floats) -> float:
    """The p-value of a rise in Σ share², the chance that two applicants have one grade.

    It takes Simpson's unbiased estimate, and its variance at the pooled shares. Near even shares
    that is far from normal, so the two samples must also differ by a likelihood-ratio test.
    """
    counts = np.array([initial, current])
    sizes = counts.sum(axis=1)
    if sizes.min() < 2:
        return 1.0
    pairs, pooled = sizes * (sizes - 1), counts.sum(axis=0) / sizes.sum()
    before, now = (counts * (counts - 1)).sum(axis=1) / pairs
    two, three = np.sum(pooled**2), np.sum(pooled**3)
    variance = np.sum((4 * (sizes - 2) * (three - two**2) + 2 * (two - two**2)) / pairs)
    if variance <= 0:
        return 1.0
    return max(
        upper_tail((now - before) / math.sqrt(variance)), stability(initial, current).p_value
    )


class Migration(Document):
    """`counts[i][j]` went from grade i to grade j. "Upper" is towards the worse grades."""

    counts: list[list[int]]
    upper_bandwidth: float | None
    lower_bandwidth: float | None
    p_values: list[list[float | None]]
    """Per move, a test that it is no more common than the move one grade shorter."""


def migration(counts: Floats) -> Migration | None:
    """Sections 2.5.5.1 and 2.5.5.2, from a square table of moves. None if it is empty."""
    if not counts.any():
        return None
    start, end = np.indices(counts.shape)
    farthest = np.maximum(start, len(counts) - 1 - start)
    upper, lower = (
        float(np.sum(moved * abs(end - start)) / np.sum(moved * farthest)) if moved.any() else None
        for moved in (np.triu(counts, 1), np.tril(counts, -1))
    )
    customers = np.maximum(counts.sum(axis=1, keepdims=True), 1)
    shares = counts / customers
    nearer = shares[start, end + np.sign(start - end)]
    errors = np.sqrt((nearer + shares - (nearer - shares) ** 2) / customers) * (start != end)
    p_values = [
        [upper_tail(excess / error) if error else None for excess, error in zip(*row, strict=True)]
        for row in zip((shares - nearer).tolist(), errors.tolist(), strict=True)
    ]
    return Migration(
        counts=counts.astype(np.int64).tolist(),
        upper_bandwidth=upper,
        lower_bandwidth=lower,
        p_values=p_values,
    )
