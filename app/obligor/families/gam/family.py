"""Fitting the GAM (Kim, Moffatt and Peters, §2.1).

    log-odds of default = intercept + Σ curve(characteristic) + Σ table(pair of characteristics)

The paper's curves are unpenalised B-splines with five knots. By default ours have more knots and
priors that are learned from the loans, and the pairs whose tables promise most are added.
"""

import numpy as np

from obligor.arrays import Floats
from obligor.errors import RecipeError
from obligor.families.additive import mean_by_slot
from obligor.families.base import Family, Fit, never
from obligor.families.gam.fitted import Candidate, Details, GamArrays
from obligor.families.gam.fitting import Options, Regression, fit_curves, fit_terms
from obligor.families.gam.inference import assess_terms
from obligor.families.gam.predictor import GamPredictor, load
from obligor.families.gam.sparse import Singles
from obligor.families.regression import left_out_log_odds
from obligor.families.sample import Sample
from obligor.families.spans import spans_of
from obligor.features.transforms import Standardiser
from obligor.metrics.splits import capped_sample
from obligor.progress import Progress, part_of

CALIBRATION_ROWS = 40_000
MOST_CURVES = 80


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    sample = sample.at_effective_size()
    numbers = {name for name, rule in sample.recipe.column_rules.items() if rule.type == "number"}
    if unknown := sorted({*options.forms, *options.compare} - numbers):
        raise RecipeError(f'gam.forms and gam.compare name numbers, and "{unknown[0]}" is not one.')
    absent = sorted({*options.compare} - {*sample.encoder.names})
    if absent and len(sample.encoder) >= MOST_CURVES:
        raise RecipeError(f'gam.compare names "{absent[0]}", which was screened out. Mark it keep.')
    scaler = Standardiser.fit(sample.encoder, sample.rows, sample.weight, sample.recipe, tail=0.0)
    fitted = fit_terms(sample, scaler, options, part_of(progress, 0, 0.9))
    progress(0.9, "testing the terms")
    basis, reduction, result = fitted.basis, fitted.reduction, fitted.estimate

    beta = reduction.expanded(result.beta)
    covariance = reduction.expanded(reduction.expanded(result.covariance.astype(np.float32)).T)
    covariance = np.ascontiguousarray(covariance)
    errors = np.sqrt(np.maximum(np.diag(covariance), 0), dtype=np.float64)
    freedom = float(result.freedom.sum())
    details = Details(
        scalings=scaler.scalings,
        curves=basis.curves,
        pairs=basis.pairs,
        coefficients=tuple(beta),
        t_statistics=tuple(beta / np.where(errors, errors, np.inf)),
        log_likelihood=result.log_likelihood,
        freedom=freedom,
        aic=2 * (freedom - result.log_likelihood),
        tests=assess_terms(basis, reduction, result),
        comparison=_comparison(sample, scaler, options),
        shift=0,
        slope=1,
        scale=sample.recipe.scale,
        spans=spans_of(sample),
    )
    predictor = GamPredictor(sample.encoder, details, _tables(fitted, beta, covariance, sample))

    rng = np.random.default_rng(sample.seed)
    scored, factor = capped_sample(sample.bad, sample.own_weight, CALIBRATION_ROWS, rng)
    design = fitted.design if len(scored) == len(sample.bad) else fitted.design.take(scored)
    variances = design.variances(covariance)
    risk = left_out_log_odds(result.log_odds[scored], variances, sample.take(scored))
    note = "The GAM did not converge. Leave gam.penalised on, or check for a leak."
    settled = options.model_copy(update={"compare": ()})
    return Fit(predictor, settled, scored, factor, risk, notes=() if result.converged else (note,))


def _tables(fitted: Regression, beta: Floats, covariance: Singles, sample: Sample) -> GamArrays:
    basis, weight = fitted.basis, sample.own_weight
    curves = basis.contributions(fitted.design, beta)[0][:, : len(basis.curves)]
    z, slots = basis.scaler.z(sample.rows), basis.slots(sample.rows)
    shares = np.zeros((len(sample.encoder.bins), max(basis.cells)))
    for j in {j for pair in basis.pairs for j in pair}:
        place = sample.rows.slots[:, j] * shares.shape[1] + basis.cell_of(j, z, slots)
        shares += np.bincount(place, weight, shares.size).reshape(shares.shape)
    return GamArrays(
        covariance=covariance,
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
        result = fit_curves(sample, scaler, plain).estimate
        size = round(result.freedom.sum())
        likelihood = result.log_likelihood
        aic = 2 * (size - likelihood)
        candidates.append(Candidate(name=name, log_likelihood=likelihood, parameters=size, aic=aic))
    return tuple(candidates)


FAMILY = Family(
    Options,
    fit,
    load,
    holds_directions=True,
    selects=never,
    gives_log_odds=True,
    self_validating=True,
    most_characteristics=MOST_CURVES,
    splits_rejects=True,
)
