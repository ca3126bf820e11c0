"""Training that stores each model's hold-out results in its artifact, for its report."""

from functools import partial

import numpy as np
from pydantic import JsonValue

from obligor.arrays import Floats
from obligor.errors import ObligorError
from obligor.model.model import Model
from obligor.progress import Progress, silent
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.training.fanout import attempt, fan_out
from obligor.training.holdout import Split
from obligor.training.pipeline import (
    TrainedModels,
    TrainingPlan,
    check_plan,
    train_models,
    usable_loans,
    with_provenance,
)
from obligor.training.preparation import population_weight
from obligor.validation.age import check_age
from obligor.validation.evidence import FULL_SAMPLES, SMALL_SAMPLES, collect_evidence
from obligor.validation.leaderboard import Evaluator, FoldScores, MeasureOptions
from obligor.validation.protocols import Fold, Name, Splits
from obligor.validation.quality import DataQuality, assess_quality
from obligor.validation.results import StoredEvidence
from obligor.validation.scored import ScoredRows


def train_with_evidence(
    loans: Loans, recipe: Recipe, plan: TrainingPlan, progress: Progress = silent
) -> TrainedModels:
    """`train_models`, with the hold-out results and the age check stored in each artifact."""
    usable = usable_loans(loans, recipe)[0]
    check_plan(usable.ungrouped(), recipe, plan)
    collect = partial(_holdout_evidence, assess_quality(usable, recipe), plan)
    outcome = train_models(loans, recipe, plan, progress, collect)
    if recipe.age is None:
        return outcome
    check = partial(_with_age_check, usable.in_canonical_order(), plan.seed)
    tasks = (partial(attempt, model.family, partial(check, model)) for model in outcome.models)
    checked = TrainedModels(failures=outcome.failures)
    for model, result in zip(
        outcome.models, fan_out(tasks, plan.jobs, step="checking age"), strict=True
    ):
        if isinstance(result, ObligorError):
            checked.failures[model.family] = result
        else:
            checked.models.append(result)
    return checked


def _with_age_check(loans: Loans, seed: int, model: Model) -> Model:
    """Check age on the shipped fit, unless the hold-out's evidence already describes that fit."""
    if model.metrics.holdout and not model.lineage.refitted:
        return model
    age = check_age(model, loans.inputs, population_weight(loans, model.recipe), seed=seed)
    stored = StoredEvidence.model_validate(model.provenance.evidence).model_copy(
        update={"age": age}
    )
    return with_provenance(model, evidence=stored.model_dump(mode="json"))


def _holdout_evidence(
    quality: DataQuality, plan: TrainingPlan, model: Model, split: Split | None, log_odds: Floats
) -> dict[str, JsonValue]:
    measured = model.metrics.holdout
    if split is None or measured is None:
        return StoredEvidence(findings=quality).model_dump(mode="json")
    loans, everyone = split.test, np.arange(len(split.test))
    folds = (Fold("hold-out", np.arange(len(split.train)), everyone),)
    protocol: Name = "out-of-time" if model.recipe.date else "holdout"
    splits = Splits(protocol if plan.test is None else "test-file", split.description, loans, folds)
    evaluator = Evaluator.of(splits, model.recipe, MeasureOptions(resamples=0), plan.seed)
    scored, cutoff = ScoredRows.of(model, log_odds, everyone), model.policy.cutoff
    evidence = collect_evidence(
        model,
        loans,
        evaluator.weight,
        scored,
        own=np.ones(len(loans), np.bool_),
        cutoffs=(cutoff, cutoff),
        samples=FULL_SAMPLES if model.traits.instant else SMALL_SAMPLES,
        seed=plan.seed,
    )
    own = evaluator.evaluate(model.family, measured.fit, [FoldScores.of(model, scored)], evidence)
    results = evaluator.results([own], quality, {}, ())
    return StoredEvidence(findings=results).model_dump(mode="json")
