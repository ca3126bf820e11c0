"""The strictly increasing map from a family's risk to the log-odds of default."""

from typing import Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from obligor.arrays import Floats
from obligor.documents import Document
from obligor.kernels import kernel


class Calibration(Document):
    """A piecewise linear map: intercept + slopes[0] × risk, changing slope at each knot."""

    intercept: float
    slopes: tuple[PositiveFloat, ...]
    knots: tuple[float, ...]
    slope: PositiveFloat
    """The slope of the best straight line."""

    @model_validator(mode="after")
    def _one_slope_more(self) -> Self:
        if len(self.slopes) != len(self.knots) + 1:
            raise ValueError("there must be one slope more than knots")
        return self

    def __call__(self, risk: Floats) -> Floats:
        numbers = np.array((self.intercept, *self.slopes, *self.knots))
        return _piecewise_linear(risk.ravel(), numbers).reshape(risk.shape)

    def adjusted(self, *, factor: float = 1.0, shift: float = 0.0) -> "Calibration":
        """The calibration that gives factor × log-odds + shift."""
        return Calibration(
            intercept=factor * self.intercept + shift,
            slopes=tuple(factor * slope for slope in self.slopes),
            knots=self.knots,
            slope=factor * self.slope,
        )


@kernel
def _piecewise_linear(risk: Floats, numbers: Floats) -> Floats:
    """[n], of risk [n]. numbers: the intercept, then the slopes, then the knots."""
    slopes, log_odds = len(numbers) // 2, np.empty(len(risk))
    for i in range(len(risk)):
        log_odds[i] = numbers[0] + numbers[1] * risk[i]
    for k in range(1, slopes):
        bend, knot = numbers[k + 1] - numbers[k], numbers[slopes + k]
        for i in range(len(risk)):
            log_odds[i] += bend * max(risk[i] - knot, 0.0)
    return log_odds


IDENTITY = Calibration(intercept=0, slopes=(1,), knots=(), slope=1)
