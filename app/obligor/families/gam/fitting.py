"""Fitting a GAM's regressions: first the curves alone, then with two-way tables added."""

from dataclasses import dataclass

import numpy as np

from obligor.arrays import Floats
from obligor.errors import RecipeError
from obligor.families.gam.options import Options
from obligor.families.gam.pairs import choose_pairs, table_prior
from obligor.families.gam.smoothing import Estimate, Prior, differences, estimate
from obligor.families.gam.terms import Basis, Curve, Design, cell_cuts, spline_through
from obligor.families.sample import Sample
from obligor.features.transforms import Standardiser
from obligor.metrics.frequencies import distinct_weights
from obligor.metrics.probability import sigmoid

PAPER_KNOTS, PAPER_TAIL = 5, 0.05
TAIL = 0.002
CURVE_ROUNDS, TABLE_ROUNDS = 10, 6
MAX_COEFFICIENTS = 6_000


@dataclass(frozen=True)
class Regression:
    basis: Basis
    design: Design
    priors: list[Prior]
    estimate: Estimate


def _curves(sample: Sample, scaler: Standardiser, options: Options) -> list[Curve]:
    z = scaler.z(sample.rows)
    plain = ~np.isin(sample.rows.slots, scaler.missing_or_special) & (sample.weight > 0)[:, None]
    rarer = min(sample.bad.sum(), (~sample.bad).sum())
    knots = options.knots or (
        int(np.clip(np.sqrt(rarer) / 2, 6, 24)) if options.penalised else PAPER_KNOTS
    )
    curves = []
    for j, (each, direction) in enumerate(
        zip(sample.encoder.characteristics, sample.directions, strict=True)
    ):
        if each.type == "category":
            curves.append(Curve(form="levels"))
            continue
        values, weight = distinct_weights(z[plain[:, j], j], sample.weight[plain[:, j]])
        form = options.forms.get(each.name, options.form)
        if len(values) < 3 and not (direction and len(values) == 2):
            curve = Curve(form="linear")
        elif form == "spline":
            tail = TAIL if options.penalised else PAPER_TAIL
            curve = spline_through(
                values, weight, knots, tail, spikes=options.penalised and not direction
            )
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
            priors.append(
                Prior(functions, np.zeros((curve.functions,) * 2), [], [], direction=direction)
            )
    start, rate = np.zeros(basis.size), np.average(sample.bad, weights=sample.weight)
    start[0] = np.log(rate / (1 - rate))
    rounds = CURVE_ROUNDS if options.penalised else 0
    return Regression(
        basis,
        design,
        priors,
        estimate(design, sample.bad, sample.weight, priors, free, start, rounds=rounds),
    )


def _curve_priors(
    curve: Curve, functions: slice, levels: slice, means: Floats, direction: int
) -> list[Prior]:
    priors, size, missing_or_special = [], curve.functions, levels.stop - levels.start
    if curve.form == "spline":
        # Its mean is held at zero, so that a missing value's level is measured from the average.
        centre = means / means.sum()
        penalties = [differences(size, order) for order in (1, 2) if order < size]
        priors.append(
            Prior(
                functions,
                1e4 * np.outer(centre, centre),
                penalties,
                [10.0] * len(penalties),
                direction=direction,
            )
        )
    elif size:
        priors.append(Prior(functions, np.zeros((size, size)), [np.eye(size)], [1.0]))
    if missing_or_special:
        priors.append(
            Prior(
                levels,
                np.zeros((missing_or_special, missing_or_special)),
                [np.eye(missing_or_special)],
                [1.0],
            )
        )
    return priors


def add_tables(curves: Regression, sample: Sample, options: Options) -> Regression:
    """Refit with tables for the best pairs, leaving out characteristics that must be monotone."""
    basis, pd = curves.basis, sigmoid(curves.estimate.log_odds)
    z, slots = basis.scaler.z(sample.rows), basis.slots(sample.rows)
    cells = {j: basis.cell_of(j, z, slots) for j, held in enumerate(sample.directions) if not held}
    pairs = choose_pairs(
        basis,
        cells,
        sample.weight * (sample.bad - pd),
        sample.weight * pd * (1 - pd),
        options.pairs,
    )
    while (basis := Basis(basis.scaler, basis.curves, pairs)).size > MAX_COEFFICIENTS:
        pairs.pop()
    if not pairs:
        return curves
    design, start = basis.design(sample.rows), np.zeros(basis.size)
    start[: curves.basis.size] = curves.estimate.beta
    mass = design.transposed_times(sample.weight * pd * (1 - pd))
    tables = zip(pairs, basis.tables, strict=True)
    priors = curves.priors + [
        table_prior(basis, pair, block, mass[block]) for pair, block in tables
    ]
    free = np.ones(basis.size, np.bool_)
    return Regression(
        basis,
        design,
        priors,
        estimate(design, sample.bad, sample.weight, priors, free, start, rounds=TABLE_ROUNDS),
    )
