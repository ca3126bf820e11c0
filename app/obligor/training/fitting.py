"""One family on one set of loans: its calibrated fit, and its policy."""

from dataclasses import dataclass, replace

from obligor.arrays import Floats, Ints
from obligor.families.base import Predictor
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
from obligor.training.calibrated import Folds, calibrated_fit, log_odds_of, prepare_folds
from obligor.training.cautions import about_fit, about_points, about_recipe
from obligor.training.preparation import Prepared, prepare

OPTIMISM_FOLDS = 5
SMALL_SAMPLE = 2_000
"""With fewer loans than this in the rarer class, fitted bins flatter a model enough to matter."""


@dataclass(frozen=True)
class Groundwork:
    """Prepared loans and, for a small sample, the same again without each fold."""

    whole: Prepared
    folds: Folds


def lay_groundwork(loans: Loans, recipe: Recipe, seed: int) -> Groundwork:
    whole = prepare(loans, recipe, seed)
    small = min(loans.bad.sum(), (~loans.bad).sum()) < SMALL_SAMPLE
    return Groundwork(whole, prepare_folds(loans, recipe, seed, OPTIMISM_FOLDS) if small else ())


@dataclass(frozen=True)
class Fitted:
    content: Content
    predictor: Predictor
    profile: Profile
    development: Performance
    optimism_factor: float | None
    notes: tuple[str, ...]
    scored: tuple[Ints, Floats, Floats]
    out_of_fold: Floats | None
    """These two are as in `Calibrated`."""

    def log_odds(self, loans: Loans) -> Floats:
        return log_odds_of(self.predictor, self.content.calibration, loans)


def fit_family(
    name: str,
    ground: Groundwork,
    recipe: Recipe,
    inherited: InheritedPolicy | None,
    progress: Progress,
) -> Fitted:
    # Fits that share their groundwork may differ in their families' options.
    whole = replace(ground.whole, everything=replace(ground.whole.everything, recipe=recipe))
    fit = calibrated_fit(name, whole, ground.folds, part_of(progress, 0, 0.95))
    predictor, factor, (rows, log_odds, weight) = fit.predictor, fit.optimism_factor, fit.scored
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
    cautions = about_fit(
        name, factor, development, None if is_inherited else acceptance_aim(recipe)
    )
    idle = about_points(predictor.encoder, predictor.points, recipe)
    notes = (*fit.notes, *about_recipe(content), *idle, *cautions)
    return Fitted(
        content, predictor, profile, development, factor, notes, fit.scored, fit.out_of_fold
    )
