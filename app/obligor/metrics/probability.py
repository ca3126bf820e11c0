"""Conversions between PD and log-odds, and measures of how well PDs match outcomes."""

import math

import numpy as np

from obligor.arrays import Bools, Floats


def sigmoid(log_odds: Floats) -> Floats:
    """1 / (1 + exp(−log_odds)), without overflow."""
    probability: Floats = 1 / (1 + np.exp(np.minimum(-log_odds, 709.0)))
    return probability


def logit(probability: Floats) -> Floats:
    return np.log(probability / (1 - probability))


def brier_score(pd: Floats, bad: Bools, weight: Floats) -> float:
    return float(np.average((pd - bad) ** 2, weights=weight))


def efron_r2(pd: Floats, bad: Bools, weight: Floats) -> float:
    """Lave and Efron's R²: the share of the outcomes' variance that the PDs remove."""
    bad_rate = float(np.average(bad, weights=weight))
    return 1 - brier_score(pd, bad, weight) / (bad_rate * (1 - bad_rate))


def log_loss(pd: Floats, bad: Bools, weight: Floats) -> float:
    return float(-np.average(np.where(bad, np.log(pd), np.log1p(-pd)), weights=weight))


def deviance(log_odds: Floats, bad: Bools, weight: Floats) -> float:
    """−2 × the log-likelihood."""
    wrong = np.where(bad, -log_odds, log_odds)
    return 2 * float(weight @ (np.maximum(wrong, 0) + np.log1p(np.exp(-np.abs(wrong)))))


def calibration_error(pd: Floats, bad: Bools, weight: Floats) -> float:
    """The mean absolute difference between PD and bad rate, over five equally large bands of PD."""
    band = np.searchsorted(np.quantile(pd, np.arange(1, 5) / 5), pd, side="right")
    return float(np.abs(np.bincount(band, weight * (pd - bad))).sum() / weight.sum())


def upper_tail(z: float) -> float:
    """1 − Φ(z)."""
    return 0.5 * math.erfc(z / math.sqrt(2))
