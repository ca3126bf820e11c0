"""Training several families on the same loans: measure on a hold-out, then fit on all."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cache, partial
from importlib import metadata

import numpy as np
from pydantic import JsonValue

from obligor.arrays import Floats
from obligor.errors import InputError, ObligorError
from obligor.families.registry import family_named, options_for
from obligor.metrics.performance import Performance, measure
from obligor.model.identity import identify
from obligor.model.manifest import Lineage, Metrics, Origin, Provenance
from obligor.model.model import Model
from obligor.model.reference import ScoredLoans
from obligor.progress import Progress, part_of, silent
from obligor.recipe.filters import trainable
from obligor.recipe.loans import Loans
from obligor.recipe.maturity import matured
from obligor.recipe.recipe import Recipe
from obligor.strategy.decision import is_approved
from obligor.strategy.policy import InheritedPolicy, pds_and_scores
from obligor.training.cautions import about_loans
from obligor.training.fanout import attempt, fan_out, pool_for
from obligor.training.fitting import Groundwork, fit_family, lay_groundwork
from obligor.training.holdout import MIN_PER_CLASS, Split, check_classes, hold_out
from obligor.training.preparation import population_weight
from obligor.training.reference import describe

Findings = dict[str, JsonValue]
Examiner = Callable[[Model, Split | None, Floats], Findings]
"""Gives what a model's artifact is to keep for its report, from the fit that was measured and
its log-odds on the loans held out."""

NO_ORIGIN = Origin(portfolio=None, design_set_id=None, design_set_revision=None)


@dataclass(frozen=True, kw_only=True)
class Plan:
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
class Outcome:
    models: list[Model] = field(default_factory=list)
    failures: dict[str, ObligorError] = field(default_factory=dict)
    """One family's failure does not lose the others."""


def check_plan(loans: Loans, recipe: Recipe, plan: Plan) -> None:
    """Refuse at once what would otherwise fail after minutes of work."""
    for name in {*plan.families, *recipe.families}:
        options_for(name, recipe.families.get(name, {}))
    check_classes(loans, MIN_PER_CLASS, "There are", "Add loans, or check the bad value.")
    if plan.test is not None:
        check_classes(plan.test, 1, "The test file has", "Add loans to it.")


def eligible(loans: Loans, recipe: Recipe, what: str = "loans") -> tuple[Loans, list[str]]:
    """The loans that have matured and pass the recipe's filters, and notes on the others."""
    mature, young = matured(loans, recipe, what)
    kept, filtered = trainable(mature, recipe, what)
    return kept, young + filtered


def arranged(loans: Loans, families: Iterable[str]) -> Loans:
    """The loans as fits take them, whatever the order and the grouping of their file."""
    follows = any(family_named(name).follows_design_set for name in families)
    return (loans.identified() if follows else loans.anonymous()).ungrouped().in_canonical_order()


def train_models(
    loans: Loans,
    recipe: Recipe,
    plan: Plan,
    progress: Progress = silent,
    examine: Examiner | None = None,
) -> Outcome:
    loans, notes = eligible(loans, recipe)
    if plan.test is not None:
        test, test_notes = eligible(plan.test, recipe, "test loans")
        plan, notes = replace(plan, test=test), notes + test_notes
    notes += about_loans(loans, plan.test, recipe)
    loans = arranged(loans, plan.families)
    check_plan(loans, recipe, plan)

    split = None
    if plan.test is not None:
        split = Split(loans, plan.test, f"a test file of {len(plan.test):,} loans")
    elif plan.holdout:
        split = hold_out(loans, recipe, plan.holdout, plan.seed)
    # The first stage's fit is measured, and the last one's is shipped. They may be the same.
    stages = [split.fitting] if split else [loans]
    if plan.refit and stages[0] is not loans:
        stages.append(loans)

    progress(0.0, "binning")
    laying = (partial(lay_groundwork, each, recipe, plan.seed) for each in stages)
    grounds = fan_out(laying, plan.jobs, step="binning")
    tracker = _Tracker(progress, len(stages) * len(plan.families))
    # A fit on another machine can only be counted once it is back.
    here = pool_for(plan.jobs).is_local

    def task(name: str, number: int) -> Callable[[], Model | ObligorError]:
        then = None if number else partial(_measured, split=split, plan=plan, examine=examine)
        report = tracker.task(name) if here else silent
        stage = partial(_stage, name, grounds[number], recipe, plan, notes, then, report)
        return partial(attempt, name, stage)

    tasks = (task(name, number) for name in plan.families for number in range(len(stages)))
    results = fan_out(tasks, plan.jobs, silent if here else part_of(progress, 0.1, 1), "fitting")
    if tracker.interruption:
        raise tracker.interruption

    outcome = Outcome()
    for number, name in enumerate(plan.families):
        measured, shipped = results[number * len(stages)], results[(number + 1) * len(stages) - 1]
        if isinstance(measured, ObligorError):
            outcome.failures[name] = measured
        elif isinstance(shipped, ObligorError):
            outcome.failures[name] = shipped
        else:
            found = measured.provenance
            model = _with_holdout(shipped, found.metrics.holdout, found.held_out)
            outcome.models.append(amended(model, evidence=found.evidence))
    progress(1.0, "trained")
    return outcome


def _stage(
    name: str,
    ground: Groundwork,
    recipe: Recipe,
    plan: Plan,
    notes: Sequence[str],
    measured: Callable[[Model], Model] | None,
    progress: Progress,
) -> Model:
    """Without `measured`, it is the refit."""
    progress(0.0, "fitting")
    model = fit_model(name, ground, recipe, plan, progress, notes, refitted=measured is None)
    if measured:
        progress(0.95, "measuring")
        model = measured(model)
    progress(1.0, "done")
    return model


class _Tracker:
    """Folds the progress of fits that run side by side into one figure."""

    def __init__(self, progress: Progress, tasks: int) -> None:
        self._progress, self._done, self._started = progress, [0.0] * tasks, 0
        self.interruption: Exception | None = None
        """What `progress` raised to stop the work. It is no failure of a family."""

    def task(self, name: str) -> Progress:
        number, self._started = self._started, self._started + 1

        def report(done: float, step: str) -> None:
            self._done[number] = done
            if self.interruption:
                raise self.interruption
            try:
                self._progress(0.1 + 0.9 * sum(self._done) / len(self._done), f"{name}: {step}")
            except Exception as error:
                self.interruption = error
                raise

        return report


def fit_model(
    name: str,
    ground: Groundwork,
    recipe: Recipe,
    plan: Plan,
    progress: Progress = silent,
    notes: Sequence[str] = (),
    *,
    refitted: bool = False,
) -> Model:
    """One family on the loans of `ground`, not yet measured on any others."""
    fitted, loans = fit_family(name, ground, recipe, plan.inherited, progress), ground.whole.loans
    lineage = Lineage(
        **plan.origin.model_dump(),
        trained_at=datetime.now(UTC),
        rows=len(loans),
        bads=int(loans.bad.sum()),
        seed=plan.seed,
        holdout=plan.holdout,
        refitted=refitted,
        optimism_factor=fitted.optimism_factor,
        revised_from=None,
        versions=_versions(),
    )
    provenance = Provenance(
        lineage=lineage,
        metrics=Metrics(holdout=None, development=fitted.development),
        reference=describe(ground.whole, fitted),
        notes=(*notes, *ground.whole.notes, *fitted.notes),
    )
    model_id = identify(fitted.content, fitted.predictor, fitted.profile)
    return Model(fitted.content, provenance, fitted.predictor, fitted.profile, model_id)


@cache
def _versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("obligor", "numpy", "numba")}


def _measured(model: Model, split: Split | None, plan: Plan, examine: Examiner | None) -> Model:
    log_odds = np.zeros(0)
    if split:
        loans, shipped = split.measuring, plan.test is not None or not plan.refit
        log_odds = model.log_odds(model.encoder.encode_frame(loans.inputs))
        pd, scores = pds_and_scores(log_odds, model.recipe.scale)
        weight = population_weight(loans, model.recipe)
        performance = measure(
            pd,
            is_approved(model.policy, scores),
            loans.bad,
            weight,
            fit=f"{'the shipped' if shipped else 'a'} fit on {len(split.fitting):,} loans",
            measured_on=split.description,
        )
        outcomes = ScoredLoans.of(split.description, pd, scores, loans.bad, weight)
        model = _with_holdout(model, performance, outcomes)
    return amended(model, evidence=examine(model, split, log_odds)) if examine else model


def _with_holdout(model: Model, figures: Performance | None, outcomes: ScoredLoans | None) -> Model:
    metrics = Metrics(holdout=figures, development=model.metrics.development)
    return amended(model, metrics=metrics, held_out=outcomes)


def amended(model: Model, **changes: object) -> Model:
    """With some fields of its provenance replaced."""
    provenance = model.provenance.model_copy(update=changes)
    return Model(model.content, provenance, model.predictor, model.profile, model.model_id)
