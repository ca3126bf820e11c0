"""Fitting the calibration that turns a family's risk into the log-odds of default."""

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.families.calibration import Calibration
from obligor.metrics.frequencies import distinct_weights, rarer_class
from obligor.metrics.probability import sigmoid
from obligor.metrics.regression import fit_logistic, with_intercept

MAX_SEGMENTS = 6
RARER_LOANS_PER_SEGMENT = 150
BEND_PENALTY = 3.0
SLOPE_PENALTY = 0.05
MAX_SHIFT_STEPS = 1_000
FLATTEST = 0.05
"""The least slope of a segment, as a share of the overall slope, and the least optimism factor."""


def fit_calibration(risk: Floats, bad: Bools, weight: Floats) -> Calibration:
    """A piecewise-linear logistic regression on risk, with knots where there are enough loans."""
    weight = weight * len(weight) / weight.sum()
    centre = float(np.average(risk, weights=weight))
    spread = float(np.sqrt(np.average((risk - centre) ** 2, weights=weight))) or 1.0
    standard = (risk - centre) / spread

    def slopes_with(knots: Floats) -> tuple[float, Floats]:
        design = with_intercept(
            np.column_stack((standard, np.maximum(standard[:, None] - knots, 0)))
        )
        penalty = np.diag([0, SLOPE_PENALTY] + [BEND_PENALTY] * len(knots))
        intercept, *changes = fit_logistic(design, bad, weight, penalty=penalty).coefficients
        return intercept, np.cumsum(changes)

    line = max(float(slopes_with(np.zeros(0))[1][0]), 1e-3)
    segments = min(MAX_SEGMENTS, rarer_class(bad) // RARER_LOANS_PER_SEGMENT)
    intercept, slopes, knots = 0.0, np.array([line]), np.zeros(0)
    # Both classes count alike in placing the knots, so that the risky end gets its share.
    even = weight / np.where(bad, weight[bad].sum(), weight[~bad].sum())
    for count in range(segments, 1, -1):
        levels = np.arange(1, count) / count
        candidate = np.unique(np.quantile(standard, levels, weights=even, method="inverted_cdf"))
        start, bent = slopes_with(candidate)
        if bent.min() >= FLATTEST * line:
            intercept, slopes, knots = start, bent, candidate
            break
    calibration = Calibration(
        intercept=intercept - slopes[0] * centre / spread,
        slopes=tuple(slopes / spread),
        knots=tuple(centre + knots * spread),
        slope=line / spread,
    )
    return centred(calibration, risk, bad, weight)


def centred(calibration: Calibration, risk: Floats, bad: Bools, weight: Floats) -> Calibration:
    """`calibration`, shifted so that the mean PD is the bad rate."""
    shift = shift_to(weight[bad].sum(), *distinct_weights(calibration(risk), weight))
    return calibration.adjusted(shift=shift)


def shift_to(bads: float, log_odds: Floats, weight: Floats) -> float:
    """What to add to `log_odds` for the expected weight of bads to be `bads`.

    It takes Newton's steps within a shrinking bracket. SciPy's solvers take longer to import.
    """
    high = float(np.abs(log_odds).max()) + 50
    low, shift = -high, 0.0
    for _ in range(MAX_SHIFT_STEPS):
        pd = sigmoid(log_odds + shift)
        excess, slope = float(weight @ pd - bads), float(weight @ (pd * (1 - pd)))
        if abs(excess) <= 1e-13 * slope or high - low < 1e-12:
            break
        low, high = (low, shift) if excess > 0 else (shift, high)
        newton = shift - excess / slope if slope else low
        shift = newton if low < newton < high else (low + high) / 2
    return shift


def optimism_factor(out_of_fold: Floats, bad: Bools, weight: Floats) -> float:
    """The factor by which log-odds must shrink to be right on loans that the fit never saw."""
    penalty = np.diag([0, SLOPE_PENALTY])
    fit = fit_logistic(with_intercept(out_of_fold[:, None]), bad, weight, penalty=penalty)
    return float(np.clip(fit.coefficients[1], FLATTEST, 1))
