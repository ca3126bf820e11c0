"""One family on one set of loans: the fit, its calibration, and its policy."""

from dataclasses import dataclass

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.documents import Document
from obligor.errors import DataError
from obligor.families.base import Family, Fit, Predictor
from obligor.families.calibration import IDENTITY, Calibration
from obligor.families.registry import family_named, options_for
from obligor.features.characteristic import Dropped
from obligor.features.loans import Loans
from obligor.features.recipe import Recipe
from obligor.metrics.performance import Performance, measure
from obligor.metrics.splits import stratified_folds
from obligor.progress import Progress, part_of, silent
from obligor.scoring.manifest import Content
from obligor.scoring.policy import Precedent, Profile, acceptance_aim, pds_and_scores, set_policy
from obligor.training.calibrating import centred, fit_calibration, optimism_factor, shift_only
from obligor.training.cautions import about_fit, about_recipe
from obligor.training.preparation import Prepared, population_weight, prepare

OPTIMISM_FOLDS = 5
SMALL_SAMPLE = 2_000
"""With fewer loans than this in the rarer class, fitted bins flatter a model enough to matter."""


@dataclass(frozen=True)
class Groundwork:
    """Prepared loans and, for a small sample, the same again without each fold."""

    whole: Prepared
    folds: tuple[tuple[Bools, Prepared], ...]


def lay_groundwork(loans: Loans, recipe: Recipe, seed: int) -> Groundwork:
    whole, folds = prepare(loans, recipe, seed), []
    if min(loans.bad.sum(), (~loans.bad).sum()) < SMALL_SAMPLE:
        fold = stratified_folds(loans.bad, OPTIMISM_FOLDS, np.random.default_rng([seed, 2]))
        # Bins that were fitted to these loans would carry each fold's outcomes into its own fit.
        unfitted = {
            n: r.model_copy(update={"bins": None})
            for n, r in recipe.columns.items()
            if r.fitted_bins
        }
        afresh = recipe.model_copy(update={"columns": recipe.columns | unfitted})
        for held in (fold == number for number in range(OPTIMISM_FOLDS)):
            try:
                folds.append((held, prepare(loans.take(~held), afresh, seed)))
            except DataError:  # Without this fold, too little is left to bin.
                continue
    return Groundwork(whole, tuple(folds))


@dataclass(frozen=True)
class Fitted:
    content: Content
    predictor: Predictor
    profile: Profile
    development: Performance
    optimism_factor: float | None
    notes: tuple[str, ...]

    def log_odds(self, loans: Loans) -> Floats:
        return _log_odds(self.predictor, self.content.calibration, loans)

    def measure(self, loans: Loans, *, fit: str, measured_on: str) -> Performance:
        recipe = self.content.recipe
        pd, scores = pds_and_scores(self.log_odds(loans), recipe.scale)
        approved, weight = scores >= self.content.policy.cutoff, population_weight(loans, recipe)
        return measure(pd, approved, loans.bad, weight, fit=fit, measured_on=measured_on)


def fit_family(
    name: str, ground: Groundwork, recipe: Recipe, precedent: Precedent | None, progress: Progress
) -> Fitted:
    family, whole = family_named(name), ground.whole
    options = options_for(name, recipe.families.get(name, {}))
    if family.self_validating:
        ground = Groundwork(whole, ())
    share = 0.6 if ground.folds else 0.95
    fit, calibration, dropped = _calibrated_fit(family, options, whole, part_of(progress, 0, share))
    scored, risk = whole.loans.take(fit.scored_rows), fit.scored_risk
    weight = _scored_weight(fit, whole)

    factor = _optimism(family, fit.options, ground, part_of(progress, share, 1))
    if family.self_validating and family.gives_log_odds:
        factor = optimism_factor(risk, scored.bad, weight)
    if factor is not None:
        calibration = centred(calibration.adjusted(factor=factor), risk, scored.bad, weight)
    predictor = fit.predictor
    rows = predictor.encoder.encode_frame(scored.inputs)
    log_odds = calibration(risk)
    if absorbed := predictor.absorb(calibration, recipe.scale):
        predictor, calibration = absorbed, IDENTITY
    if predictor.points is not None:  # Rounding them has moved each score a little.
        log_odds = predictor.risk(rows)

    pd, scores = pds_and_scores(log_odds, recipe.scale)
    profile = Profile.of(scores, rows.slots, weight, len(predictor.encoder.bins))
    policy = set_policy(recipe, profile, precedent)
    content = Content(
        family=name,
        options=fit.options.model_dump(mode="json"),
        recipe=recipe,
        characteristics=predictor.encoder.characteristics,
        dropped=dropped,
        details=dict(predictor.state().details),
        calibration=calibration,
        policy=policy,
    )
    development = measure(
        pd,
        scores >= policy.cutoff,
        scored.bad,
        weight,
        fit=f"the shipped fit, on {len(whole.loans):,} loans",
        measured_on=f"{len(scored):,} of its own training loans, so the figures flatter it",
    )
    inherited = precedent is not None and precedent.gives_cutoff(recipe)
    cautions = about_fit(name, factor, development, None if inherited else acceptance_aim(recipe))
    notes = (*fit.notes, *about_recipe(content), *cautions)
    return Fitted(content, predictor, profile, development, factor, notes)


def _log_odds(predictor: Predictor, calibration: Calibration, loans: Loans) -> Floats:
    return calibration(predictor.risk(predictor.encoder.encode_frame(loans.inputs)))


def _scored_weight(fit: Fit[Document], prepared: Prepared) -> Floats:
    return prepared.population_weight[fit.scored_rows] * fit.scored_factor


def _calibrated_fit(
    family: Family[Document], options: Document, prepared: Prepared, progress: Progress
) -> tuple[Fit[Document], Calibration, tuple[Dropped, ...]]:
    sample, dropped = prepared.sample(selected=family.selects(options))
    fit = family.fit(sample, options, progress)
    calibrate = shift_only if family.gives_log_odds else fit_calibration
    bad, weight = sample.bad[fit.scored_rows], _scored_weight(fit, prepared)
    return fit, calibrate(fit.scored_risk, bad, weight), dropped + fit.dropped


def _optimism(
    family: Family[Document], options: Document, ground: Groundwork, progress: Progress
) -> float | None:
    """Leaving a loan out of its own score does not leave it out of the bins. These folds do."""
    loans = ground.whole.loans
    log_odds = np.full(len(loans), np.nan)
    for done, (held, prepared) in enumerate(ground.folds):
        progress(done / len(ground.folds), "calibrating out of fold")
        try:
            fit, calibration, _ = _calibrated_fit(family, options, prepared, silent)
        except DataError:  # The options suit all the loans, but not four fifths of them.
            continue
        log_odds[held] = _log_odds(fit.predictor, calibration, loans.take(held))
    known = ~np.isnan(log_odds)
    if not known.any():
        return None
    return optimism_factor(log_odds[known], loans.bad[known], ground.whole.population_weight[known])
