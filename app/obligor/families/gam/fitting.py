"""Fitting a GAM's regressions: first the curves alone, then with two-way tables added."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from obligor.arrays import Floats
from obligor.documents import Document
from obligor.errors import RecipeError
from obligor.families.gam.pairs import Pair, choose_pairs
from obligor.families.gam.priors import Prior, curve_priors
from obligor.families.gam.smoothing import Estimate, Reduction, estimate
from obligor.families.gam.terms import Basis, Curve, Design, Form, cell_cuts, spline_through
from obligor.families.regression import left_out_log_odds
from obligor.families.sample import Sample
from obligor.features.transforms import Standardiser
from obligor.metrics.frequencies import distinct_weights, rarer_class
from obligor.metrics.probability import sigmoid
from obligor.progress import Progress, part_of, silent

PAPER_KNOTS, PAPER_TAIL = 5, 0.05
TAIL = 0.002
CURVE_ROUNDS, TABLE_ROUNDS = 10, 2
ALL_KNOTS = 1_000
"""Many curves share about this many knots, since a fit takes time as their cube."""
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
    reduction: Reduction
    priors: list[Prior]
    estimate: Estimate


def _curves(sample: Sample, scaler: Standardiser, options: Options) -> list[Curve]:
    z = scaler.z(sample.rows)
    plain = ~np.isin(sample.rows.slots, scaler.missing_or_special) & (sample.weight > 0)[:, None]
    rarer = rarer_class(sample.bad)
    by_size = int(np.clip(min(np.sqrt(rarer) / 2, ALL_KNOTS / len(sample.encoder)), 12, 24))
    knots = options.knots or (by_size if options.penalised else PAPER_KNOTS)
    if options.penalised:  # Knots crowd towards the ends, where few loans span many values.
        quantiles = 0.5 - (0.5 - TAIL) * np.cos(np.linspace(0, np.pi, knots))
    else:
        quantiles = np.linspace(PAPER_TAIL, 1 - PAPER_TAIL, knots)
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
            spikes = options.penalised and not direction
            curve = spline_through(values, weight, quantiles, spikes=spikes)
        elif direction:  # A straight line as two ends, whose order can be held.
            curve = Curve(form="spline", knots=(values.min(), values.max()), degree=1)
        else:
            curve = Curve(form=form)
        curves.append(curve.model_copy(update={"cuts": cell_cuts(values, weight, options.cells)}))
    return curves


def fit_curves(
    sample: Sample, scaler: Standardiser, options: Options, progress: Progress = silent
) -> Regression:
    basis = Basis(scaler, _curves(sample, scaler, options), ())
    if basis.size > MAX_COEFFICIENTS:
        raise RecipeError(
            f"The GAM would have {basis.size:,} coefficients, and {MAX_COEFFICIENTS:,} is the "
            "limit. Lower gam.knots, or ignore some columns."
        )
    design = basis.design(sample.rows)
    means = design.transposed_times(sample.weight) / sample.weight.sum()
    free, priors = np.ones(basis.size, np.bool_), []
    for j, direction in enumerate(sample.directions):
        if options.penalised:
            priors += curve_priors(basis, j, means, direction)
            continue
        # Splines sum to one, as a category's levels do, and so does the intercept: drop the first.
        if basis.curves[j].form in ("spline", "levels"):
            free[basis.functions[j].start] = False
        if direction:
            priors.append(Prior(basis.functions[j], [], direction))
    start, rate = np.zeros(basis.size), np.average(sample.bad, weights=sample.weight)
    start[0] = np.log(rate / (1 - rate))
    reduction, rounds = Reduction(basis.size), CURVE_ROUNDS if options.penalised else 0
    result = estimate(design, reduction, sample, priors, free, start, rounds, progress)
    return Regression(basis, design, reduction, priors, result)


def fit_terms(
    sample: Sample, scaler: Standardiser, options: Options, progress: Progress
) -> Regression:
    """Fit the curves, and then again with tables for the best pairs if there are any."""
    curves = fit_curves(sample, scaler, options, part_of(progress, 0, 0.4))
    if not (options.penalised and options.pairs):
        return curves
    shapes = _table_shapes(curves, sample, options.pairs, part_of(progress, 0.4, 0.6))
    while (basis := Basis(scaler, curves.basis.curves, list(shapes))).size > MAX_COEFFICIENTS:
        shapes.popitem()
    if not shapes:
        return curves
    reduction, priors = Reduction(curves.basis.size, list(shapes.values())), curves.priors
    start = np.pad(curves.estimate.beta, (0, reduction.tables[-1].stop - reduction.first))
    del curves  # Its design is as large as the next.
    design, free = basis.design(sample.rows), np.ones(len(start), np.bool_)
    refitting = part_of(progress, 0.6, 1)
    result = estimate(design, reduction, sample, priors, free, start, TABLE_ROUNDS, refitting)
    return Regression(basis, design, reduction, priors, result)


def _table_shapes(
    curves: Regression, sample: Sample, most: int, progress: Progress
) -> dict[Pair, Floats]:
    """Characteristics that must be monotone join no pair."""
    basis, fitted = curves.basis, curves.estimate
    z, slots = basis.scaler.z(sample.rows), basis.slots(sample.rows)
    cells = {j: basis.cell_of(j, z, slots) for j, held in enumerate(sample.directions) if not held}
    # The curves have taken up some of their own loans' errors, and with it evidence for tables.
    variances = curves.design.variances(fitted.covariance.astype(np.float32))
    pd = sigmoid(left_out_log_odds(fitted.log_odds, variances, sample))
    # By curvature alone, one bad loan in a safe cell would pass for strong evidence. With a third
    # of the squared error, the score test comes close to the likelihood ratio.
    error = sample.bad - pd
    curvature = sample.weight * (2 * pd * (1 - pd) + error**2) / 3
    return choose_pairs(basis, cells, sample.weight * error, curvature, most, progress)
