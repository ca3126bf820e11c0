"""The PNN's leave-one-out loss by its widths, and searches for its minimum (Qiu, Appendix A)."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from obligor.arrays import Floats, Ints
from obligor.families.distances import spread_of, squared_distances
from obligor.families.neural.descent import Points, output_error
from obligor.metrics.regression import fit_logistic, with_intercept

Search = Literal["lbfgs", "boundary", "interval"]

BLOCK = 64
REACH = 3.0
"""How far a log width may go from where its search starts."""
LBFGS_STEPS = 15
BOUNDARY_TRIALS = 60
LARGEST_RISK = 30.0


def bounded(log_ratio: Floats) -> Floats:
    """Squash the log ratio to within ±LARGEST_RISK.

    Far from all patterns it grows without limit, and one such loan would flatten the calibration.
    """
    risk: Floats = log_ratio / np.hypot(1, log_ratio / LARGEST_RISK)
    return risk


class LeaveOneOut:
    """Some patterns, each scored by all the others.

    Patterns are sorted with the goods first, and each class's weights sum to 1. `owner` gives each
    column's characteristic; there is one log width for each characteristic.
    """

    def __init__(self, patterns: Points, queries: Ints, owner: Ints) -> None:
        self._patterns, self._queries, self._owner = patterns, queries, owner
        goods = int((~patterns.bad).sum())
        self._classes = slice(goods), slice(goods, None)
        asked = patterns.take(queries)
        balanced = asked.weight / np.bincount(asked.bad, asked.weight)[asked.bad.astype(int)]
        self.asked = Points(asked.x, asked.bad, balanced / balanced.mean())
        self.characteristics = int(owner.max()) + 1
        self.spread = spread_of(patterns.x)

    def risks(self, log_widths: Floats, *, slopes: bool = False) -> tuple[Floats, Floats]:
        """The network's risk, and if asked its slope by each column's log width."""
        x, weight = self._patterns.x / np.exp(log_widths)[self._owner], self._patterns.weight
        moments = np.column_stack((np.ones(len(x)), *((x, x * x) if slopes else ())))
        moments *= weight[:, None]
        risk, slope = np.zeros(len(self._queries)), np.zeros(self.asked.x.shape)
        for start in range(0, len(risk), BLOCK):
            block = slice(start, start + BLOCK)
            own = self._queries[block]
            squares = squared_distances(x[own], x)
            squares[np.arange(len(own)), own] = np.inf
            for bad, members in enumerate(self._classes):
                nearest = squares[:, members].min(axis=1)
                near = np.maximum(nearest[:, None] - squares[:, members], -100)
                sums = np.exp(near, out=near) @ moments[members]
                others = 1 - weight[own] * (self._patterns.bad[own] == bad)
                risk[block] += (2 * bad - 1) * (np.log(sums[:, 0] / others) - nearest)
                if slopes:
                    mean, mean_square = np.hsplit(sums[:, 1:] / sums[:, :1], 2)
                    slope[block] += (4 * bad - 2) * (mean_square - 2 * x[own] * mean)
        return bounded(risk), slope * (1 + (risk[:, None] / LARGEST_RISK) ** 2) ** -1.5

    def loss(self, log_widths: Floats) -> float:
        """The leave-one-out log loss, after the best linear calibration."""
        return self._calibrated(self.risks(log_widths)[0])[0]

    def loss_and_gradient(self, log_widths: Floats) -> tuple[float, Floats]:
        risk, slope = self.risks(log_widths, slopes=True)
        loss, by_risk = self._calibrated(risk)
        return loss, np.bincount(self._owner, by_risk @ slope).astype(np.float64)

    def _calibrated(self, risk: Floats) -> tuple[float, Floats]:
        """The loss and its gradient. A slight pull of the slope towards 1 keeps widths finite."""
        asked, pull = self.asked, np.diag([0, 1.0])
        design = with_intercept(risk[:, None])
        change = fit_logistic(design, asked.bad, asked.weight, penalty=pull, offset=risk)
        loss, error = output_error(risk + design @ change.coefficients, asked)
        extra = float(change.coefficients[1])
        return loss + extra**2 / 2 / len(risk), (1 + extra) * error


def search_widths(
    left_out: LeaveOneOut, search: Search, penalty: float, rng: np.random.Generator
) -> Floats:
    """One log width for each characteristic. `penalty` pulls them towards their mean."""
    from scipy.optimize import minimize

    ones, start = np.ones(left_out.characteristics), np.log(left_out.spread) - 1
    tolerance = 0.05 if search == "interval" else 0.4
    common = ones * interval_search(
        lambda each: left_out.loss(each * ones), start - REACH, start + REACH, tolerance
    )
    if search == "interval":
        return common
    if search == "boundary":
        other = common + rng.normal(0, 0.5, len(ones))
        return boundary_reduction(left_out.loss, common, other, BOUNDARY_TRIALS, rng)

    size = left_out.asked.effective_size

    def objective(log_widths: Floats) -> tuple[float, Floats]:
        loss, gradient = left_out.loss_and_gradient(log_widths)
        apart = log_widths - log_widths.mean()
        return size * loss + penalty * apart @ apart / 2, size * gradient + penalty * apart

    best: Floats = minimize(
        objective,
        common,
        jac=True,
        method="L-BFGS-B",
        bounds=[(each - REACH, each + REACH) for each in common],
        options={"maxiter": LBFGS_STEPS, "ftol": 1e-4},
    ).x
    return best


def interval_search(
    loss: Callable[[float], float], low: float, high: float, tolerance: float
) -> float:
    """The place of the one minimum in an interval, which each step halves around the best point."""
    middle, reach = (low + high) / 2, (high - low) / 2
    least = loss(middle)
    while reach > tolerance:
        reach /= 2
        for trial in (middle - reach, middle + reach):
            if (value := loss(trial)) < least:
                middle, least = trial, value
                break
    return middle


def boundary_reduction(
    loss: Callable[[Floats], float],
    first: Floats,
    second: Floats,
    trials: int,
    rng: np.random.Generator,
) -> Floats:
    """Random points in the ball around the best point so far that reaches to the second best.

    That ball often closes short of the minimum, so once it is small it is opened again.
    """
    widest = float(np.linalg.norm(first - second))
    kept = [(loss(point), point) for point in (first, second)]
    for _ in range(trials):
        kept = sorted(kept, key=lambda pair: pair[0])[:2]
        (_, best), (_, runner_up) = kept
        radius = float(np.linalg.norm(best - runner_up))
        if radius < widest / 20:
            radius, kept = widest, kept[:1]
        direction = rng.normal(size=len(best))
        length = radius * rng.random() ** (1 / len(best)) / np.linalg.norm(direction)
        point = best + length * direction
        kept.append((loss(point), point))
    return min(kept, key=lambda pair: pair[0])[1]
