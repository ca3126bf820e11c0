"""The strictly increasing map from a family's risk to the log-odds of default."""

from typing import Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from obligor.arrays import Floats
from obligor.documents import Document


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
        log_odds = self.intercept + self.slopes[0] * risk
        for knot, before, after in zip(self.knots, self.slopes, self.slopes[1:], strict=False):
            log_odds += (after - before) * np.maximum(risk - knot, 0)
        return log_odds

    def adjusted(self, *, factor: float = 1.0, shift: float = 0.0) -> "Calibration":
        """The calibration that gives factor × log-odds + shift."""
        return Calibration(
            intercept=factor * self.intercept + shift,
            slopes=tuple(factor * slope for slope in self.slopes),
            knots=self.knots,
            slope=factor * self.slope,
        )


IDENTITY = Calibration(intercept=0, slopes=(1,), knots=(), slope=1)
