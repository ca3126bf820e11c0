"""Least squares on WOE, the baseline of Henley and Hand (§3.4).

    risk = intercept + Σ coefficient × WOE

It estimates the bad rate but can leave 0 to 1, so calibration makes the PD.
"""

import numpy as np
from pydantic import Field

from obligor.arrays import Floats
from obligor.documents import Document
from obligor.families.additive import Additive
from obligor.families.base import Family, Fit
from obligor.families.predictor import State
from obligor.families.regression import eliminate_backward, least_squares
from obligor.families.sample import Sample
from obligor.features.encoder import Encoder, Rows
from obligor.progress import Progress


class Options(Document):
    drop_wrong_signs: bool = Field(
        True,
        description="Drop characteristics whose coefficient says that safer values are riskier. "
        "One that the recipe gives a direction is dropped in any case.",
    )


class Details(Document):
    intercept: float
    coefficients: tuple[float, ...]


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    woe, directions = sample.woe, sample.directions

    def reasons_to_drop(kept: list[int]) -> list[tuple[float, str] | None]:
        why = "beside the others, its coefficient has the wrong sign"
        slopes = least_squares(woe[:, kept], sample).tolist()
        return [
            (slope, why) if slope >= 0 and (options.drop_wrong_signs or directions[j]) else None
            for j, slope in zip(kept, slopes, strict=True)
        ]

    kept, dropped = eliminate_backward(sample, reasons_to_drop)
    sample = sample.restricted_to(kept)
    slopes = least_squares(sample.woe, sample)
    intercept = np.average(sample.bad - sample.woe @ slopes, weights=sample.weight)
    line = LinearPredictor(sample.encoder, Details(intercept=intercept, coefficients=tuple(slopes)))
    return Fit.of_all(line, options, line.risk(sample.rows), dropped=dropped)


class LinearPredictor(Additive):
    by_bin = True

    def __init__(self, encoder: Encoder, details: Details) -> None:
        self.encoder, self.details, self.intercept = encoder, details, details.intercept
        self.slot_means = np.array(details.coefficients)[encoder.owner] * encoder.woe

    def terms(self, rows: Rows) -> Floats:
        return self.slot_means[rows.slots]

    def summary(self) -> list[str]:
        slopes = zip(self.encoder.names, self.details.coefficients, strict=True)
        lines = (f"{name}: coefficient {slope:.4f}" for name, slope in slopes)
        return [f"intercept: {self.intercept:.4f}", *lines]

    def state(self) -> State:
        return State(self.details.model_dump(mode="json"), {})


def load(encoder: Encoder, state: State) -> LinearPredictor:
    return LinearPredictor(encoder, Details.model_validate(state.details))


FAMILY = Family(Options, fit, load, holds_directions=True, splits_rejects=True, instant=True)
