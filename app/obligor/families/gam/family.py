"""Fitting the GAM (Kim, Moffatt and Peters, §2.1).

    log-odds of default = intercept + Σ curve(characteristic) + Σ table(pair of characteristics)

The paper's curves are unpenalised B-splines with five knots. By default ours have more knots and a
penalty whose weight the data decide, and the pairs whose tables promise most are added.
"""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from obligor.arrays import Floats
from obligor.documents import Document
from obligor.errors import RecipeError
from obligor.families.additive import mean_by_slot
from obligor.families.base import Family, Fit, Sample, never
from obligor.families.gam.inference import assess_terms
from obligor.families.gam.pairs import choose_pairs, table_prior
from obligor.families.gam.predictor import Candidate, Curves, Details, Tables, load
from obligor.families.gam.smoothing import Estimate, Prior, differences, estimate
from obligor.families.gam.terms import Basis, Curve, Design, Form, cell_cuts, spline_through
from obligor.families.regression import left_out_log_odds
from obligor.features.transforms import Standardiser
from obligor.metrics.probability import sigmoid
from obligor.metrics.splits import capped_sample
from obligor.progress import Progress

PAPER_KNOTS, PAPER_TAIL = 5, 0.05
TAIL = 0.002
CURVE_ROUNDS, TABLE_ROUNDS = 10, 6
CALIBRATION_ROWS = 40_000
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
class _Fitted:
    basis: Basis
    design: Design
    priors: list[Prior]
    estimate: Estimate


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    sample = sample.at_effective_size()
    numbers = {name for name, rule in sample.recipe.columns.items() if rule.type == "number"}
    if unknown := sorted({*options.forms, *options.compare} - numbers):
        raise RecipeError(f'gam.forms and gam.compare name numbers, and "{unknown[0]}" is not one.')
    scaler = Standardiser.fit(sample.encoder, sample.rows, sample.weight, sample.recipe, tail=0.0)
    progress(0.0, "fitting the curves")
    fitted = _fit_curves(sample, scaler, options)
    if options.penalised and options.pairs:
        progress(0.4, "choosing pairs")
        fitted = _add_tables(fitted, sample, options)
    progress(0.9, "testing the terms")
    basis, result = fitted.basis, fitted.estimate

    errors, freedom = (
        np.sqrt(np.maximum(np.diag(result.covariance), 0)),
        float(result.freedom.sum()),
    )
    details = Details(
        scalings=scaler.scalings,
        curves=basis.curves,
        pairs=basis.pairs,
        coefficients=tuple(result.beta),
        t_statistics=tuple(result.beta / np.where(errors, errors, np.inf)),
        log_likelihood=result.log_likelihood,
        freedom=freedom,
        aic=2 * (freedom - result.log_likelihood),
        tests=assess_terms(basis, result),
        comparison=_comparison(sample, scaler, options),
        shift=0,
        slope=1,
        scale=sample.recipe.scale,
    )
    predictor = Curves(sample.encoder, details, _tables(fitted, sample))

    rng = np.random.default_rng(sample.seed)
    scored, factor = capped_sample(sample.bad, sample.own_weight, CALIBRATION_ROWS, rng)
    design = fitted.design.take(scored)
    risk = left_out_log_odds(
        design.times(result.beta), design.variances(result.covariance), sample.take(scored)
    )
    note = "The GAM did not converge. Leave gam.penalised on, or check for a leak."
    settled = options.model_copy(update={"compare": ()})
    return Fit(predictor, settled, scored, factor, risk, notes=() if result.converged else (note,))


def _curves(sample: Sample, scaler: Standardiser, options: Options) -> list[Curve]:
    z, plain = (
        scaler.z(sample.rows),
        ~np.isin(sample.rows.slots, scaler.odd) & (sample.weight > 0)[:, None],
    )
    rarer = min(sample.bad.sum(), (~sample.bad).sum())
    knots = options.knots or (
        int(np.clip(np.sqrt(rarer) / 2, 6, 24)) if options.penalised else PAPER_KNOTS
    )
    curves = []
    for j, (each, direction) in enumerate(
        zip(sample.encoder.characteristics, sample.directions, strict=True)
    ):
        values, weight = z[plain[:, j], j], sample.weight[plain[:, j]]
        form = options.forms.get(each.name, options.form)
        if each.type == "category":
            curves.append(Curve(form="levels"))
            continue
        if len(np.unique(values)) < 3 and not (direction and len(np.unique(values)) == 2):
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


def _fit_curves(sample: Sample, scaler: Standardiser, options: Options) -> _Fitted:
    basis = Basis(scaler, _curves(sample, scaler, options), ())
    if basis.size > MAX_COEFFICIENTS:
        raise RecipeError(
            f"The GAM would have {basis.size:,} coefficients, and {MAX_COEFFICIENTS:,} is the "
            "limit. "
            "Lower gam.knots, or ignore some columns."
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
    return _Fitted(
        basis,
        design,
        priors,
        estimate(design, sample.bad, sample.weight, priors, free, start, rounds=rounds),
    )


def _curve_priors(
    curve: Curve, functions: slice, levels: slice, means: Floats, direction: int
) -> list[Prior]:
    priors, size, odd = [], curve.functions, levels.stop - levels.start
    if curve.form == "spline":
        # Its mean is held at zero, so that the intercept is its own and a gap's level is against
        # it.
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
    if odd:
        priors.append(Prior(levels, np.zeros((odd, odd)), [np.eye(odd)], [1.0]))
    return priors


def _add_tables(curves: _Fitted, sample: Sample, options: Options) -> _Fitted:
    """A monotone characteristic gets none, since a table could turn it round."""
    basis, pd = curves.basis, sigmoid(curves.design.times(curves.estimate.beta))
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
    return _Fitted(
        basis,
        design,
        priors,
        estimate(design, sample.bad, sample.weight, priors, free, start, rounds=TABLE_ROUNDS),
    )


def _tables(fitted: _Fitted, sample: Sample) -> Tables:
    basis, weight = fitted.basis, sample.own_weight
    curves = basis.contributions(fitted.design, fitted.estimate.beta)[:, : len(basis.curves)]
    z, slots = basis.scaler.z(sample.rows), basis.slots(sample.rows)
    shares = np.zeros((len(sample.encoder.bins), max(basis.cells)))
    for j in {j for pair in basis.pairs for j in pair}:
        np.add.at(shares, (sample.rows.slots[:, j], basis.cell_of(j, z, slots)), weight)
    return Tables(
        covariance=fitted.estimate.covariance.astype(np.float32).astype(np.float64),
        column_means=fitted.design.transposed_times(weight) / weight.sum(),
        slot_means=mean_by_slot(curves, sample),
        cell_shares=shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300),
    )


def _comparison(sample: Sample, scaler: Standardiser, options: Options) -> tuple[Candidate, ...]:
    """The paper's Table 1: all linear; quadratic; each flexible in turn; all flexible."""
    if not options.compare:
        return ()
    quadratic = dict.fromkeys(options.compare, "quadratic")
    models = {
        "linear": {},
        "quadratic": quadratic,
        **{f"flexible {name}": quadratic | {name: "spline"} for name in options.compare},
        "all flexible": dict.fromkeys(options.compare, "spline"),
    }
    candidates = []
    for name, forms in models.items():
        plain = Options.model_validate({"penalised": False, "form": "linear", "forms": forms})
        result = _fit_curves(sample, scaler, plain).estimate
        size = round(result.freedom.sum())
        candidates.append(
            Candidate(
                name=name,
                log_likelihood=result.log_likelihood,
                parameters=size,
                aic=2 * (size - result.log_likelihood),
            )
        )
    return tuple(candidates)


FAMILY = Family(Options, fit, load, holds_directions=True, selects=never, gives_log_odds=True)
