"""Whether chains agree, and how many independent draws they are worth (Gelman and others, BDA3)."""

import numpy as np

from obligor.arrays import Floats


def r_hat_and_effective_size(trace: Floats) -> tuple[float, float]:
    """Split R-hat and the effective sample size of a trace [chains, draws]."""
    length = trace.shape[1] // 2
    halves = np.concatenate((trace[:, :length], trace[:, -length:]))
    within = halves.var(axis=1, ddof=1).mean()
    pooled = within * (length - 1) / length + halves.mean(axis=1).var(ddof=1)
    if not within:
        return 1.0, float(halves.size)

    centred = halves - halves.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(centred, 2 * length)) ** 2
    autocovariance = np.fft.irfft(power)[:, :length].mean(axis=0) / length
    correlation = np.append(1, 1 - (within - autocovariance[1:]) / pooled)
    # Geyer's rule: sum the correlations in pairs, never rising, until a pair is negative.
    pairs = np.minimum.accumulate(correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1))
    steps_per_draw = max(2 * pairs[pairs > 0].sum() - 1, 1.0)
    return float(np.sqrt(pooled / within)), float(halves.size / steps_per_draw)
