"""Training that leaves in each artifact the totals from which its report can be drawn anywhere."""

from functools import partial

import numpy as np
from pydantic import ValidationError

from obligor.arrays import Floats
from obligor.documents import Document
from obligor.errors import ObligorError
from obligor.model.model import Model
from obligor.progress import Progress, silent
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.training.fanout import attempt, fan_out
from obligor.training.holdout import Split
from obligor.training.pipeline import (
    Findings,
    Outcome,
    Plan,
    amended,
    check_plan,
    eligible,
    train_models,
)
from obligor.training.preparation import population_weight
from obligor.validation.age import AgeCheck, check_age
from obligor.validation.evidence import BRIEF, THOROUGH, gather
from obligor.validation.judging import results_of
from obligor.validation.leaderboard import Judge, Measuring, Trial
from obligor.validation.protocols import Fold, Layout
from obligor.validation.quality import Quality, assess_quality
from obligor.validation.results import Results
from obligor.validation.scored import Scored


class Kept(Document):
    """The `evidence` of an artifact's provenance."""

    findings: Results | Quality
    """The latter alone, if nothing was held out."""
    age: AgeCheck | None = None
    """Of the shipped fit, where that is not the one measured. The check needs no outcomes."""


def train_examined(
    loans: Loans, recipe: Recipe, plan: Plan, progress: Progress = silent
) -> Outcome:
    """`train_models`, with the evidence."""
    within = eligible(loans, recipe)[0]
    check_plan(within.ungrouped(), recipe, plan)
    examine = partial(_examine, assess_quality(within, recipe), plan)
    outcome = train_models(loans, recipe, plan, progress, examine)
    if recipe.age is None:
        return outcome
    check = partial(_age_checked, within.in_canonical_order(), plan.seed)
    tasks = (partial(attempt, model.family, partial(check, model)) for model in outcome.models)
    checked = Outcome(failures=outcome.failures)
    for model, result in zip(
        outcome.models, fan_out(tasks, plan.jobs, step="checking age"), strict=True
    ):
        if isinstance(result, ObligorError):
            checked.failures[model.family] = result
        else:
            checked.models.append(result)
    return checked


def kept_by(model: Model) -> Kept | None:
    """None if its artifact has no evidence that this release can read."""
    try:
        return Kept.model_validate(model.provenance.evidence)
    except ValidationError:
        return None


def _age_checked(loans: Loans, seed: int, model: Model) -> Model:
    if model.metrics.holdout and not model.lineage.refitted:
        return model
    age = check_age(model, loans.inputs, population_weight(loans, model.recipe), seed=seed)
    kept = Kept.model_validate(model.provenance.evidence).model_copy(update={"age": age})
    return amended(model, evidence=kept.model_dump(mode="json"))


def _examine(
    quality: Quality, plan: Plan, model: Model, split: Split | None, log_odds: Floats
) -> Findings:
    measured = model.metrics.holdout
    if split is None or measured is None:
        return Kept(findings=quality).model_dump(mode="json")
    loans, measuring = split.measuring, Measuring(resamples=0)
    everyone, weight = np.arange(len(loans)), population_weight(loans, model.recipe)
    scored, cutoff = Scored.of(model, log_odds, everyone), model.policy.cutoff
    evidence = gather(
        model,
        loans,
        weight,
        scored,
        own=np.ones(len(loans), np.bool_),
        cutoffs=(cutoff, cutoff),
        effort=THOROUGH if model.traits.instant else BRIEF,
        seed=plan.seed,
    )
    folds = (Fold("hold-out", np.arange(len(split.fitting)), everyone),)
    judge = Judge(folds, loans.bad, weight, measuring.terms(model.recipe), measuring, plan.seed)
    entry = judge.entry(model.family, measured.fit, [Trial.of(model, scored)], evidence)
    layout = Layout(
        "out-of-time" if model.recipe.date else "holdout", split.description, loans, folds
    )
    if plan.test is not None:
        layout = Layout("test-file", split.description, loans, folds)
    return Kept(findings=results_of([entry], layout, judge, quality, {}, ())).model_dump(
        mode="json"
    )
