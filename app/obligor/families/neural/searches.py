"""Finding a minimum without gradients (Qiu, Appendix A)."""

from collections.abc import Callable

import numpy as np

from obligor.arrays import Floats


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
