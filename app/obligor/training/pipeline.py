"""Training several families on the same loans: measure on a hold-out, then refit on all of them."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cache, partial
from importlib import metadata

import numpy as np
from pydantic import JsonValue

from obligor.arrays import Floats
from obligor.errors import InputError, ObligorError
from obligor.families.registry import family_named, options_for
from obligor.metrics.performance import Performance, acceptance, measure
from obligor.model.adjustable_values import adjustable_values
from obligor.model.guard_limits import guard_limits
from obligor.model.identity import identify
from obligor.model.manifest import Content, Lineage, Metrics, Origin, Provenance
from obligor.model.model import Model
from obligor.model.reference import ScoredLoans
from obligor.model.rule_values import check_grades_in_rules, unseen_values_in_rules
from obligor.progress import Progress, named, part_of, silent
from obligor.recipe.filters import trainable
from obligor.recipe.loans import Loans
from obligor.recipe.maturity import matured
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
    prepare_training_sets,
)
from obligor.training.fanout import attempt, fan_out, pool_for
from obligor.training.holdout import MIN_PER_CLASS, Split, check_classes, split_holdout
from obligor.training.notes import about_fit, about_loans, about_points, about_recipe
from obligor.training.preparation import population_weight
from obligor.training.reference import development_outcomes, encoded_loans, monitoring_reference

EvidenceCollector = Callable[[Model, Split | None, Floats], dict[str, JsonValue]]
"""Makes an artifact's `evidence` from a fit, and its split and hold-out log-odds if it has them.

The evidence of a refit is added to that of the fit which was measured.
"""

NO_ORIGIN = Origin(portfolio=None, design_set_id=None, design_set_revision=None)


@dataclass(frozen=True, kw_only=True)
class TrainingPlan:
    """Which families to train, and how to measure and run them."""

    families: tuple[str, ...]
    holdout: float = 0.2
    test: Loans | None = None
    """Loans to measure on in place of a hold-out. No fit sees them."""
    refit: bool = True
    seed: int = 0
    jobs: int | None = None
    """How many fits run at once; by default one for each core. It changes no result."""
    inherited: InheritedPolicy | None = None
    origin: Origin = NO_ORIGIN

    def __post_init__(self) -> None:
        if not 0 <= self.holdout <= 0.9:
            raise InputError("The hold-out is a share of the loans from 0 to 0.9, such as 0.2.")
        if not 0 <= self.seed < 2**32:
            raise InputError(f"The seed is a whole number from 0 to {2**32 - 1}.")
        if self.jobs is not None and self.jobs < 1 and self.jobs != -1:
            raise InputError("The number of jobs is 1 or more, or -1 for one on each core.")


@dataclass(frozen=True)
class TrainedModels:
    """The models that were trained, and the error of each family that failed."""

    models: list[Model] = field(default_factory=list)
    failures: dict[str, ObligorError] = field(default_factory=dict)


def check_plan(loans: Loans, recipe: Recipe, plan: TrainingPlan) -> None:
    """Refuse at once what would otherwise fail after minutes of work."""
    for name in {*plan.families, *recipe.families}:
        options_for(name, recipe.families.get(name, {}))
    if plan.inherited:
        plan.inherited.check_scale(recipe)
    check_classes(loans, MIN_PER_CLASS, "There are", "Add loans, or check the bad value.")
    if plan.test is not None:
        check_classes(plan.test, 1, "The test file has", "Add loans to it.")


def usable_loans(loans: Loans, recipe: Recipe, what: str = "loans") -> tuple[Loans, list[str]]:
    """The loans that have matured and pass the recipe's filters, and notes on the others."""
    mature, young = matured(loans, recipe, what)
    kept, filtered = trainable(mature, recipe, what)
    return kept, young + filtered


def usable_loans_and_test(
    loans: Loans, recipe: Recipe, plan: TrainingPlan
) -> tuple[Loans, TrainingPlan, list[str]]:
    """`usable_loans`, applied to the plan's test loans too."""
    loans, notes = usable_loans(loans, recipe)
    if plan.test is None:
        return loans, plan, notes
    test, test_notes = usable_loans(plan.test, recipe, "test loans")
    return loans, replace(plan, test=test), notes + test_notes


def in_training_order(loans: Loans, recipe: Recipe, families: Iterable[str]) -> Loans:
    """The loans with grouped rows expanded, in an order that only what may be scored decides."""
    follows = any(family_named(name).follows_design_set for name in families)
    loans = loans.identified() if follows else loans.anonymous()
    return loans.ungrouped(recipe).in_canonical_order(recipe)


def train_models(
    loans: Loans,
    recipe: Recipe,
    plan: TrainingPlan,
    progress: Progress = silent,
    collect: EvidenceCollector | None = None,
) -> TrainedModels:
    """Train each family of `plan`. One family's failure does not stop the others."""
    loans, plan, notes = usable_loans_and_test(loans, recipe, plan)
    notes += about_loans(loans, plan.test, recipe)
    loans = in_training_order(loans, recipe, plan.families)
    check_plan(loans, recipe, plan)

    split = None
    if plan.test is not None:
        split = Split(loans, plan.test, f"a test file of {len(plan.test):,} loans")
    elif plan.holdout:
        split = split_holdout(loans, recipe, plan.holdout, plan.seed)
    # The first stage's fit is measured, and the last one's is shipped. They may be the same.
    stages = [split.train] if split else [loans]
    if plan.refit and stages[0] is not loans:
        stages.append(loans)

    # Work on a cluster cannot report its progress, so it counts when it has finished.
    is_local = pool_for(plan.jobs).is_local
    # For the simplest families, binning is most of the work.
    binned = 0.7 if all(family_named(name).instant for name in plan.families) else 0.1
    progress(0.0, "binning")
    combined = _CombinedProgress(part_of(progress, 0, binned), len(stages))
    prepare = partial(prepare_training_sets, recipe=recipe, seed=plan.seed, families=plan.families)
    reports = [combined.task() if is_local else silent for _ in stages]
    binning = (
        partial(prepare, each, progress=report, shipped=each is stages[-1])
        for each, report in zip(stages, reports, strict=True)
    )
    training_sets = fan_out(binning, plan.jobs, step="binning")
    fitting = part_of(progress, binned, 1)
    combined = _CombinedProgress(fitting, len(stages) * len(plan.families))

    def task(name: str, stage: int) -> Callable[[], Model | ObligorError]:
        report = named(combined.task(), name) if is_local else silent
        data = training_sets[stage][name]
        fit = partial(fit_model, name, data, recipe, plan, report, notes, refitted=stage > 0)
        work = partial(_fit_and_measure, fit, None if stage else split, plan, collect, report)
        return partial(attempt, name, work)

    tasks = (task(name, stage) for name in plan.families for stage in range(len(stages)))
    per_task = silent if is_local else fitting
    results = fan_out(tasks, plan.jobs, per_task, "fitting")
    if combined.interruption:
        raise combined.interruption

    outcome = TrainedModels()
    for number, name in enumerate(plan.families):
        measured, shipped = results[number * len(stages)], results[(number + 1) * len(stages) - 1]
        if isinstance(measured, ObligorError):
            outcome.failures[name] = measured
        elif isinstance(shipped, ObligorError):
            outcome.failures[name] = shipped
        else:
            found = measured.provenance
            evidence = found.evidence and found.evidence | (shipped.provenance.evidence or {})
            model = _with_holdout(shipped, found.metrics.holdout, found.held_out)
            outcome.models.append(with_provenance(model, evidence=evidence))
    progress(1.0, "trained")
    return outcome


class _CombinedProgress:
    """Combines the progress of tasks that run in parallel into one figure."""

    def __init__(self, progress: Progress, tasks: int) -> None:
        self._progress, self._done, self._started = progress, [0.0] * tasks, 0
        self.interruption: Exception | None = None
        """What `progress` raised to cancel the work, which is not a family's failure."""

    def task(self) -> Progress:
        number, self._started = self._started, self._started + 1

        def report(done: float, step: str) -> None:
            self._done[number] = done
            if self.interruption:
                raise self.interruption
            try:
                self._progress(sum(self._done) / len(self._done), step)
            except Exception as error:
                self.interruption = error
                raise

        return report


def fit_model(
    name: str,
    training_set: TrainingSet,
    recipe: Recipe,
    plan: TrainingPlan,
    progress: Progress = silent,
    notes: Sequence[str] = (),
    *,
    refitted: bool = False,
) -> Model:
    """Fit one family and set its cut-off and grades, without measuring it on any other loans."""
    # Fits that share a training set may differ in their families' options.
    training_set = replace(training_set, whole=replace(training_set.whole, recipe=recipe))
    fit = calibrated_fit(name, training_set, part_of(progress, 0, 0.95))
    return model_of_fit(name, training_set, fit, plan, notes, refitted=refitted)


def model_of_fit(
    name: str,
    training_set: TrainingSet,
    fit: CalibratedFit,
    plan: TrainingPlan,
    notes: Sequence[str],
    *,
    refitted: bool = False,
) -> Model:
    """A fit with its cut-off, grades, guard and monitoring reference, all set on its own loans."""
    whole, recipe = training_set.whole, training_set.whole.recipe
    predictor, (rows, log_odds, weight) = fit.predictor, fit.scored
    is_inferred = whole.loans.is_inferred
    loans = whole.loans.take(~is_inferred)  # They come first, so their row numbers hold.

    pd, scores = pds_and_scores(log_odds, recipe.scale)
    encoded = encoded_loans(whole, predictor.encoder, rows)
    profile = Profile.of(scores, encoded.rows.slots, weight, len(predictor.encoder.bins))
    reference = monitoring_reference(whole, fit, profile)
    content = Content(
        family=name,
        options=fit.options.model_dump(mode="json"),
        recipe=recipe,
        characteristics=predictor.encoder.characteristics,
        dropped=fit.dropped,
        details=dict(predictor.state().details),
        calibration=fit.calibration,
        policy=set_policy(recipe, profile, plan.inherited),
        guard=guard_limits(reference, predictor.encoder, recipe, loans.inputs),
        adjustable=adjustable_values(reference, recipe),
        inferred_share=float(np.average(is_inferred, weights=whole.population_weight)),
    )
    check_grades_in_rules(recipe, content.policy)
    rejects = training_set.inferred and training_set.inferred.summary(
        whole.loans.take(rows), scores, weight
    )
    if not (real := ~is_inferred[rows]).all():
        rows, log_odds, weight = rows[real], log_odds[real], weight[real]
        pd, scores, encoded = pd[real], scores[real], encoded_loans(whole, predictor.encoder, rows)
    development = measure(
        pd,
        is_approved(content.policy, scores),
        bad=loans.bad[rows],
        weight=weight,
        fit=f"the shipped fit, on {len(loans):,} loans",
        measured_on=f"{len(rows):,} of its own training loans, so the figures flatter it",
    )

    is_inherited = plan.inherited is not None and plan.inherited.gives_cutoff(recipe)
    aim = None if is_inherited else acceptance_aim(recipe)
    own_notes = about_recipe(content) + about_points(predictor.encoder, predictor.points, recipe)
    own_notes += unseen_values_in_rules(recipe, reference)
    own_notes += about_fit(
        name, fit.optimism_factor, profile.share_from(content.policy.cutoff), aim
    )
    own_notes += [rejects.in_words(content.policy)] if rejects else []
    lineage = Lineage(
        **plan.origin.model_dump(),
        trained_at=datetime.now(UTC),
        rows=len(loans),
        bads=int(loans.bad.sum()),
        seed=plan.seed,
        holdout=plan.holdout,
        refitted=refitted,
        optimism_factor=fit.optimism_factor,
        revised_from=None,
        versions=_versions(),
    )
    provenance = Provenance(
        lineage=lineage,
        metrics=Metrics(holdout=None, development=development),
        reference=reference,
        rejects=rejects,
        notes=(*notes, *whole.bins.notes, *fit.notes, *own_notes),
    )
    model = Model(content, provenance, predictor, profile, identify(content, predictor, profile))
    if not (recipe.rules or _has_seldom_values(model)):
        return model
    own = model.decisions(encoded, log_odds)
    development = development.model_copy(update=acceptance(own.approved, loans.bad[rows], weight))
    outcomes = development_outcomes(whole, fit, (model, own))
    return with_provenance(
        model,
        metrics=Metrics(holdout=None, development=development),
        reference=reference.model_copy(update={"outcomes": outcomes}),
    )


def _has_seldom_values(model: Model) -> bool:
    """Whether the guard could object to one of the model's own training loans."""
    guard = model.strategy.guard
    return bool(guard and (guard.seldom or (guard.is_unknown & ~model.encoder.untrained).any()))


@cache
def _versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("obligor", "numpy", "numba")}


def _fit_and_measure(
    fit: Callable[[], Model],
    split: Split | None,
    plan: TrainingPlan,
    collect: EvidenceCollector | None,
    progress: Progress,
) -> Model:
    """Fit one family, and measure it on the hold-out. The refit on all the loans has none."""
    progress(0.0, "fitting")
    model, log_odds = fit(), np.zeros(0)
    if split:
        progress(0.95, "measuring")
        loans, shipped = split.test, plan.test is not None or not plan.refit
        encoded = model.encode_frame(loans.inputs)
        log_odds = model.log_odds(encoded.rows)
        decided = model.decisions(encoded, log_odds)
        pd, scores = decided.pd, decided.scores
        weight = population_weight(loans, model.recipe)
        performance = measure(
            pd,
            decided.approved,
            loans.bad,
            weight,
            fit=f"{'the shipped' if shipped else 'a'} fit on {len(split.train):,} loans",
            measured_on=split.description,
        )
        opposed = decided.objections if decided.objections or model.recipe.rules else None
        outcomes = ScoredLoans.of(split.description, pd, scores, loans.bad, weight, opposed)
        model = _with_holdout(model, performance, outcomes)
    if collect:
        model = with_provenance(model, evidence=collect(model, split, log_odds))
    progress(1.0, "done")
    return model


def _with_holdout(model: Model, figures: Performance | None, outcomes: ScoredLoans | None) -> Model:
    metrics = Metrics(holdout=figures, development=model.metrics.development)
    return with_provenance(model, metrics=metrics, held_out=outcomes)


def with_provenance(model: Model, **changes: object) -> Model:
    """A copy of `model` with some fields of its provenance replaced."""
    provenance = model.provenance.model_copy(update=changes)
    if "lineage" in changes:  # It is all of the provenance that an answer depends on.
        parts = model.predictor, model.profile, model.model_id, model.stored
        return Model(model.content, provenance, *parts)
    model = copy(model)
    model.provenance, model.metrics = provenance, provenance.metrics
    return model
