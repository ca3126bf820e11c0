"""Fitting a GAM's regressions: first the curves alone, then with two-way tables added."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from obligor.arrays import Floats
from obligor.documents import Document
from obligor.errors import RecipeError
from obligor.families.gam.pairs import choose_pairs, table_prior
from obligor.families.gam.smoothing import Estimate, Prior, differences, estimate
from obligor.families.gam.terms import Basis, Curve, Design, Form, cell_cuts, spline_through
from obligor.families.sample import Sample
from obligor.features.transforms import Standardiser
from obligor.metrics.frequencies import distinct_weights, rarer_class
from obligor.metrics.probability import sigmoid

PAPER_KNOTS, PAPER_TAIL = 5, 0.05
TAIL = 0.002
CURVE_ROUNDS, TABLE_ROUNDS = 10, 6
MAX_COEFFICIENTS = 6_000


class Options(Document):
    penalised: bool = Field(
        True, description="False is the paper's: maximum likelihood, and no pairs."
    )
    form: Form = Field(
        "spline", description="Of every number's curve: linear, quadratic or spline."
    )
    forms: dict[str, Form] = Field(
        default_factory=dict, description="Exceptions to that, by column."
    )
    knots: int | None = Field(
        None,
        ge=2,
        le=100,
        description="Of a spline, boundaries included; 5 unpenalised, else by the data's size.",
    )
    pairs: int = Field(25, ge=0, le=100, description="Two-way tables, at most.")
    cells: int = Field(8, ge=2, le=30, description="Ranges of a number along a table's side.")
    compare: tuple[str, ...] = Field(
        (), description="Numbers on which to run the paper's comparison; three give its six models."
    )


@dataclass(frozen=True)
class Regression:
    basis: Basis
    design: Design
    priors: list[Prior]
    estimate: Estimate


def _curves(sample: Sample, scaler: Standardiser, options: Options) -> list[Curve]:
    z = scaler.z(sample.rows)
    plain = ~np.isin(sample.rows.slots, scaler.missing_or_special) & (sample.weight > 0)[:, None]
    rarer = rarer_class(sample.bad)
    by_size = int(np.clip(np.sqrt(rarer) / 2, 6, 24))
    knots = options.knots or (by_size if options.penalised else PAPER_KNOTS)
    curves = []
    for j, each in enumerate(sample.encoder.characteristics):
        if each.type == "category":
            curves.append(Curve(form="levels"))
            continue
        values, weight = distinct_weights(z[plain[:, j], j], sample.weight[plain[:, j]])
        form = options.forms.get(each.name, options.form)
        direction = sample.recipe.direction(each.name)
        if len(values) < 3 and not (direction and len(values) == 2):
            curve = Curve(form="linear")
        elif form == "spline":
            tail = TAIL if options.penalised else PAPER_TAIL
            spikes = options.penalised and not direction
            curve = spline_through(values, weight, knots, tail, spikes=spikes)
        elif direction:  # A straight line as two ends, whose order can be held.
            curve = Curve(form="spline", knots=(values.min(), values.max()), degree=1)
        else:
            curve = Curve(form=form)
        curves.append(curve.model_copy(update={"cuts": cell_cuts(values, weight, options.cells)}))
    return curves


def fit_curves(sample: Sample, scaler: Standardiser, options: Options) -> Regression:
    basis = Basis(scaler, _curves(sample, scaler, options), ())
    if basis.size > MAX_COEFFICIENTS:
        raise RecipeError(
            f"The GAM would have {basis.size:,} coefficients, and {MAX_COEFFICIENTS:,} is the "
            "limit. Lower gam.knots, or ignore some columns."
        )
    design = basis.design(sample.rows)
    means = design.transposed_times(sample.weight) / sample.weight.sum()
    free, priors = np.ones(basis.size, np.bool_), []
    for curve, functions, levels, direction in zip(
        basis.curves, basis.functions, basis.levels, sample.directions, strict=True
    ):
        if options.penalised:
            priors += _curve_priors(curve, functions, levels, means[functions], direction)
            continue
        # Splines sum to one, as a category's levels do, and so does the intercept: drop the first.
        if curve.form in ("spline", "levels"):
            free[functions.start] = False
        if direction:
            priors.append(Prior(functions, np.zeros((curve.functions,) * 2), [], [], direction))
    start, rate = np.zeros(basis.size), np.average(sample.bad, weights=sample.weight)
    start[0] = np.log(rate / (1 - rate))
    rounds = CURVE_ROUNDS if options.penalised else 0
    result = estimate(design, sample.bad, sample.weight, priors, free, start, rounds=rounds)
    return Regression(basis, design, priors, result)


def _curve_priors(
    curve: Curve, functions: slice, levels: slice, means: Floats, direction: int
) -> list[Prior]:
    if curve.form != "spline":
        return _ridge(functions) + _ridge(levels)
    # Its mean is held at zero, so that a missing value's level is measured from the average.
    centre = means / means.sum()
    centring = 1e4 * np.outer(centre, centre)
    penalties = [differences(curve.functions, order) for order in (1, 2) if order < curve.functions]
    smooth = Prior(functions, centring, penalties, [10.0] * len(penalties), direction)
    return [smooth, *_ridge(levels)]


def _ridge(block: slice) -> list[Prior]:
    """The prior that pulls a block's coefficients towards zero, or none if the block is empty."""
    size = block.stop - block.start
    return [Prior(block, np.zeros((size, size)), [np.eye(size)], [1.0])] if size else []


def add_tables(curves: Regression, sample: Sample, options: Options) -> Regression:
    """Refit with tables for the best pairs, leaving out characteristics that must be monotone."""
    basis, pd = curves.basis, sigmoid(curves.estimate.log_odds)
    z, slots = basis.scaler.z(sample.rows), basis.slots(sample.rows)
    cells = {j: basis.cell_of(j, z, slots) for j, held in enumerate(sample.directions) if not held}
    residual, curvature = sample.weight * (sample.bad - pd), sample.weight * pd * (1 - pd)
    pairs = choose_pairs(basis, cells, residual, curvature, options.pairs)
    while (basis := Basis(basis.scaler, basis.curves, pairs)).size > MAX_COEFFICIENTS:
        pairs.pop()
    if not pairs:
        return curves
    design, start = basis.design(sample.rows), np.zeros(basis.size)
    start[: curves.basis.size] = curves.estimate.beta
    mass = design.transposed_times(curvature)
    tables = zip(pairs, basis.tables, strict=True)
    priors = curves.priors + [table_prior(basis, pair, at, mass[at]) for pair, at in tables]
    free = np.ones(basis.size, np.bool_)
    result = estimate(design, sample.bad, sample.weight, priors, free, start, rounds=TABLE_ROUNDS)
    return Regression(basis, design, priors, result)
