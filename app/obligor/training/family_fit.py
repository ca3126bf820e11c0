"""Fitting one family on one set of loans, and setting its cut-off and grades."""

from dataclasses import dataclass, replace

from obligor.metrics.performance import Performance, measure
from obligor.model.manifest import Content
from obligor.progress import Progress, part_of
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.strategy.decision import is_approved
from obligor.strategy.policy import (
    InheritedPolicy,
    Profile,
    acceptance_aim,
    pds_and_scores,
    set_policy,
)
from obligor.training.calibrated_fit import (
    CalibratedFit,
    TrainingSet,
    calibrated_fit,
    prepare_folds,
)
from obligor.training.notes import about_fit, about_points, about_recipe
from obligor.training.preparation import prepare_loans

OPTIMISM_FOLDS = 5
SMALL_SAMPLE = 2_000
"""With fewer loans than this in the rarer class, optimism is measured on folds."""


def prepare_training_set(loans: Loans, recipe: Recipe, seed: int) -> TrainingSet:
    whole = prepare_loans(loans, recipe, seed)
    small = min(loans.bad.sum(), (~loans.bad).sum()) < SMALL_SAMPLE
    return TrainingSet(whole, prepare_folds(loans, recipe, seed, OPTIMISM_FOLDS) if small else ())


@dataclass(frozen=True)
class FamilyFit:
    """The parts of a model, with its figures on its own training loans."""

    content: Content
    fit: CalibratedFit
    profile: Profile
    development: Performance
    notes: tuple[str, ...]


def fit_family(
    name: str,
    training_set: TrainingSet,
    recipe: Recipe,
    inherited: InheritedPolicy | None,
    progress: Progress,
) -> FamilyFit:
    # Fits that share a training set may differ in their families' options.
    whole = training_set.whole
    whole = replace(whole, everything=replace(whole.everything, recipe=recipe))
    fit = calibrated_fit(name, replace(training_set, whole=whole), part_of(progress, 0, 0.95))
    predictor, (rows, log_odds, weight) = fit.predictor, fit.scored
    bad, slots = whole.loans.bad[rows], whole.rows_for(predictor.encoder).slots.take(rows, 0)

    pd, scores = pds_and_scores(log_odds, recipe.scale)
    profile = Profile.of(scores, slots, weight, len(predictor.encoder.bins))
    policy = set_policy(recipe, profile, inherited)
    content = Content(
        family=name,
        options=fit.options.model_dump(mode="json"),
        recipe=recipe,
        characteristics=predictor.encoder.characteristics,
        dropped=fit.dropped,
        details=dict(predictor.state().details),
        calibration=fit.calibration,
        policy=policy,
    )
    development = measure(
        pd,
        is_approved(policy, scores),
        bad,
        weight,
        fit=f"the shipped fit, on {len(whole.loans):,} loans",
        measured_on=f"{len(rows):,} of its own training loans, so the figures flatter it",
    )
    is_inherited = inherited is not None and inherited.gives_cutoff(recipe)
    aim = None if is_inherited else acceptance_aim(recipe)
    notes = (
        *fit.notes,
        *about_recipe(content),
        *about_points(predictor.encoder, predictor.points, recipe),
        *about_fit(name, fit.optimism_factor, development, aim),
    )
    return FamilyFit(content, fit, profile, development, notes)
