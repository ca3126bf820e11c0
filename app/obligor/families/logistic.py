"""Logistic regression on winsorised raw values, the baseline of four of the papers.

    log-odds of default = intercept + Σ coefficient × z + Σ shift of each missing or special bin

A number's z is its standardised value, and a category's that of its WOE.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from obligor.arrays import Floats
from obligor.documents import Document, Grid
from obligor.families.additive import Additive, mean_by_slot
from obligor.families.base import Family, Fit
from obligor.families.predictor import State
from obligor.families.regression import left_out_log_odds
from obligor.families.sample import Sample
from obligor.features.encoder import Encoder, Rows
from obligor.features.transforms import Scaling, Standardiser, indicators
from obligor.metrics.probability import deviance
from obligor.metrics.regression import fit_logistic, with_intercept
from obligor.progress import Progress


class Options(Document):
    winsorise: Grid[Annotated[float, Field(ge=0, lt=0.5)]] = Field(
        (0.005, 0.02, 0.05, 0.1),
        description="The share cut off at each end of a number, unless the recipe sets its own.",
    )
    penalty: Grid[Annotated[float, Field(ge=0)]] = Field(
        (0.3, 3.0, 30.0), description="Ridge penalty; 0 is maximum likelihood."
    )


class Details(Document):
    intercept: float
    coefficients: tuple[float, ...]
    shifts: tuple[float, ...]
    """One for each missing value and special code that training saw."""
    scalings: tuple[Scaling, ...]
    slot_means: tuple[float, ...]


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    sample = sample.at_effective_size()
    encoder, best = sample.encoder, None
    for done, tail in enumerate(options.winsorise):
        progress(done / len(options.winsorise), f"winsorising at {tail:.1%}")
        scaler = Standardiser.fit(encoder, sample.rows, sample.weight, sample.recipe, tail)
        flags = indicators(sample.rows, encoder, scaler.missing_or_special)
        design = with_intercept(np.column_stack((scaler.z(sample.rows), flags)))
        for penalty in options.penalty:
            # Missing values are rare but informative, so their shifts get a lighter penalty.
            on_shifts = [min(penalty, 0.3)] * len(scaler.missing_or_special)
            ridge = np.diag([0.0] + [penalty] * len(encoder) + on_shifts)
            fitted = fit_logistic(design, sample.bad, sample.weight, penalty=ridge)
            spread = np.einsum("ij,ij->i", design @ fitted.covariance, design)
            risk = left_out_log_odds(design @ fitted.coefficients, spread, sample)
            loss = deviance(risk, sample.bad, sample.weight)
            if best is None or loss < best[0]:
                best = loss, Options(winsorise=(tail,), penalty=(penalty,)), scaler, fitted, risk
    assert best is not None
    _, settled, scaler, fitted, risk = best

    intercept, *slopes = fitted.coefficients.tolist()
    details = Details(
        intercept=intercept,
        coefficients=tuple(slopes[: len(encoder)]),
        shifts=tuple(slopes[len(encoder) :]),
        scalings=scaler.scalings,
        slot_means=(),
    )
    means = mean_by_slot(LogisticPredictor(encoder, details).terms(sample.rows), sample)
    details = details.model_copy(update={"slot_means": tuple(means.tolist())})
    predictor = LogisticPredictor(encoder, details)
    note = "The regression did not converge. Raise logistic.penalty, or check for a leak."
    return Fit.of_all(predictor, settled, risk, [] if fitted.converged else [note])


class LogisticPredictor(Additive):
    def __init__(self, encoder: Encoder, details: Details) -> None:
        self.encoder, self.details, self.intercept = encoder, details, details.intercept
        self.scaler = Standardiser(encoder, details.scalings)
        self.imputes, self.slot_means = self.scaler.imputes, np.array(details.slot_means)
        self._slopes, self._shifts = np.array(details.coefficients), np.zeros(len(encoder.bins))
        self._shifts[self.scaler.missing_or_special] = details.shifts

    def terms(self, rows: Rows) -> Floats:
        terms: Floats = self.scaler.z(rows) * self._slopes + self._shifts[rows.slots]
        return terms

    def summary(self) -> list[str]:
        slopes = zip(self.encoder.names, self.details.coefficients, strict=True)
        lines = (f"{name}: {slope:.4f} for each standard deviation" for name, slope in slopes)
        return [f"intercept: {self.intercept:.4f}", *lines]

    def state(self) -> State:
        return State(self.details.model_dump(mode="json"), {})


def load(encoder: Encoder, state: State) -> LogisticPredictor:
    return LogisticPredictor(encoder, Details.model_validate(state.details))


FAMILY = Family(Options, fit, load, gives_log_odds=True, splits_rejects=True, instant=True)
