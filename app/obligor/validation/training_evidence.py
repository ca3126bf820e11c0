"""Training that stores each model's hold-out results in its artifact, for its report."""

import warnings
from functools import partial

import numpy as np
from pydantic import JsonValue

from obligor.arrays import Floats
from obligor.errors import DataWarning
from obligor.model.model import Model
from obligor.progress import Progress, silent
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.training.holdout import Split
from obligor.training.pipeline import (
    TrainedModels,
    TrainingPlan,
    check_plan,
    train_models,
    usable_loans,
)
from obligor.training.preparation import population_weight
from obligor.validation.age import AgeCheck, check_age, exact_age_check
from obligor.validation.evidence import FULL_SAMPLES, SMALL_SAMPLES
from obligor.validation.leaderboard import Evaluator, MeasureOptions
from obligor.validation.protocols import Fold, Name, Splits
from obligor.validation.quality import DataQuality, assess_quality
from obligor.validation.results import StoredEvidence
from obligor.validation.scored import ScoredRows


def train_with_evidence(
    loans: Loans, recipe: Recipe, plan: TrainingPlan, progress: Progress = silent
) -> TrainedModels:
    """`train_models`, with the hold-out results and the age check stored in each artifact."""
    usable = usable_loans(loans, recipe)[0]
    check_plan(usable.ungrouped(recipe), recipe, plan)
    for_age = usable if recipe.age else None
    collect = partial(fit_evidence, assess_quality(usable, recipe), for_age, plan)
    return train_models(loans, recipe, plan, progress, collect)


def train_one(loans: Loans, recipe: Recipe, plan: TrainingPlan, notes: list[str]) -> Model:
    """The plan's one family, for a Python caller, to whom all notes are warnings."""
    outcome = train_with_evidence(loans, recipe, plan)
    for error in outcome.failures.values():
        raise error
    (model,) = outcome.models
    for note in (*notes, *model.provenance.notes):
        warnings.warn(note, DataWarning, stacklevel=3)
    return model


def fit_evidence(
    quality: DataQuality,
    for_age: Loans | None,
    plan: TrainingPlan,
    model: Model,
    split: Split | None,
    log_odds: Floats,
) -> dict[str, JsonValue]:
    """A fit's hold-out results, which include an age check; or else only that check."""
    if split is None or (measured := model.metrics.holdout) is None:
        age = None
        if for_age is not None and (rule := model.recipe.age):
            age = exact_age_check(model, rule) or _varied_age(model, for_age, plan.seed)
        stored = StoredEvidence(findings=quality, age=age)
        return stored.model_dump(mode="json", include={"age"} if model.lineage.refitted else None)

    loans, everyone = split.test, np.arange(len(split.test))
    folds = (Fold("hold-out", np.arange(len(split.train)), everyone),)
    protocol: Name = "out-of-time" if model.recipe.date else "holdout"
    splits = Splits(protocol if plan.test is None else "test-file", split.description, loans, folds)
    return _measured(model, measured.fit, splits, log_odds, quality)


def _varied_age(model: Model, loans: Loans, seed: int) -> AgeCheck:
    loans = loans.in_canonical_order(model.recipe)
    return check_age(model, loans.inputs, population_weight(loans, model.recipe), seed=seed)


def sample_evidence(model: Model, loans: Loans, log_odds: Floats) -> dict[str, JsonValue]:
    """An imported or recalibrated model's results on loans to which it gave these `log_odds`."""
    everyone, figures = np.arange(len(loans)), model.metrics.holdout or model.metrics.development
    splits = Splits("sample", figures.measured_on, loans, (Fold("all", everyone[:0], everyone),))
    return _measured(model, figures.fit, splits, log_odds, assess_quality(loans, model.recipe))


def _measured(
    model: Model, fit: str, splits: Splits, log_odds: Floats, quality: DataQuality
) -> dict[str, JsonValue]:
    loans, everyone = splits.measured, np.arange(len(log_odds))
    evaluator = Evaluator(splits, model.recipe, MeasureOptions(resamples=0), model.lineage.seed)
    scored = [ScoredRows.by(model, loans, everyone, log_odds)]
    samples = FULL_SAMPLES if model.traits.instant else SMALL_SAMPLES
    evidence = evaluator.evidence(model, loans, scored, samples)
    own = evaluator.evaluate(model.family, fit, scored, evidence)
    results = evaluator.results([own], quality, {}, ())
    return StoredEvidence(findings=results).model_dump(mode="json")
