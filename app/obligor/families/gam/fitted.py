"""What a fitted GAM stores, and the effect of each of its curves."""

from dataclasses import dataclass

import numpy as np

from obligor.arrays import Floats
from obligor.documents import Document
from obligor.families.gam.inference import TermTest
from obligor.families.gam.sparse import Singles
from obligor.families.gam.terms import Basis, Curve
from obligor.families.spans import Span
from obligor.features.encoder import Rows
from obligor.features.transforms import Scaling
from obligor.metrics.uncertainty import REACH
from obligor.recipe.sections import Scale


class Candidate(Document):
    """One model of the paper's comparison."""

    name: str
    log_likelihood: float
    parameters: int
    aic: float


class Details(Document):
    """The JSON part of a fitted GAM."""

    scalings: tuple[Scaling, ...]
    curves: tuple[Curve, ...]
    pairs: tuple[tuple[int, int], ...]
    coefficients: tuple[float, ...]
    t_statistics: tuple[float, ...]
    log_likelihood: float
    freedom: float
    aic: float
    tests: tuple[TermTest, ...]
    comparison: tuple[Candidate, ...]
    shift: float
    slope: float
    """The calibration: log-odds = shift + slope × the regression's own."""
    scale: Scale
    spans: tuple[Span, ...] = ()


@dataclass(frozen=True)
class GamArrays:
    """The arrays of a fitted GAM."""

    covariance: Singles
    column_means: Floats
    """The mean of each column of the design matrix over the training loans."""
    slot_means: Floats
    """Per slot, the mean of its characteristic's curve."""
    cell_shares: Floats
    """[slots, cells]: how the loans of a bin spread over their characteristic's axis."""


@dataclass(frozen=True)
class Effect:
    """A curve in log-odds, against its mean over the training loans, with its 95% band."""

    values: Floats
    effect: Floats
    lower: Floats
    upper: Floats


def effect_of(
    basis: Basis, details: Details, tables: GamArrays, j: int, applicants: Rows
) -> Effect:
    """The curve of characteristic j, at the applicants' values."""
    values, whole = applicants.values[:, j], basis.design(applicants)
    own, block = basis.term_of == j, basis.blocks[j]
    rows = np.zeros((len(values), basis.size))
    np.add.at(rows, (np.arange(len(values))[:, None], whole.column[:, own]), whole.value[:, own])
    centred = (rows - tables.column_means)[:, block]
    effect = centred @ (details.slope * np.array(details.coefficients)[block])
    variance = np.sum(centred @ tables.covariance[block, block] * centred, axis=1)
    reach = REACH * details.slope * np.sqrt(np.maximum(variance, 0))
    return Effect(values, effect, effect - reach, effect + reach)
