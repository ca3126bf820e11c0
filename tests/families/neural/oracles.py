import numpy as np

from obligor.families.neural.descent import Points


def some_points(count=40, columns=3, seed=0):
    """A bad is likelier where the first two columns agree in sign, which no line can tell."""
    rng = np.random.default_rng(seed)
    x, weight = rng.normal(size=(count, columns)), rng.uniform(0.5, 2, count)
    bad = rng.random(count) < 1 / (1 + np.exp(-3 * x[:, 0] * x[:, 1]))
    return Points(x, bad, weight / weight.mean())


def log_loss(log_odds, loans):
    pd = 1 / (1 + np.exp(-log_odds))
    return -np.average(np.log(np.where(loans.bad, pd, 1 - pd)), weights=loans.weight)


def finite_differences(function, at, step=1e-6):
    nudges = step * np.eye(len(at))
    return np.array([function(at + nudge) - function(at - nudge) for nudge in nudges]) / (2 * step)
