"""Validating from Python, with no database."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date as Date  # noqa: N812  (`date` names a column here.)

from pydantic import JsonValue

from obligor.errors import InputError
from obligor.families.registry import DEFAULT, expand
from obligor.model.model import Model
from obligor.training.fanout import on_cluster
from obligor.training.inputs import RecipeLike, read_test_loans, recipe_and_loans, table_of
from obligor.training.pipeline import TrainingPlan
from obligor.validation.evaluation import Validation
from obligor.validation.family_comparison import Entrant, compare_families
from obligor.validation.frozen_models import compare_models, loans_to_measure
from obligor.validation.incumbent import as_no_input, column_in_file
from obligor.validation.leaderboard import RESAMPLES, MeasureOptions
from obligor.validation.periods import Period
from obligor.validation.protocols import Name, Protocol


def validate(
    frame: object,
    *,
    target: str | None = None,
    families: str | Sequence[str | Entrant] = DEFAULT,
    bad: str | float | bool | None = None,
    date: str | None = None,
    recipe: RecipeLike | None = None,
    settings: Mapping[str, JsonValue] | None = None,
    protocol: Name | None = None,
    holdout: float | None = None,
    test: object = None,
    folds: int | None = None,
    repeats: int | None = None,
    since: Date | None = None,
    period: Period | None = None,
    incumbent: str | None = None,
    acceptance: float | None = None,
    cost_ratio: float | None = None,
    priors: Sequence[float] = (),
    resamples: int = RESAMPLES,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    detail: bool = True,
) -> Validation:
    """Compare families on a polars or pandas frame, or on a file, as `obligor validate` would.

    `settings` are those of `--set`, and `incumbent` names the column of an existing score. Without
    `detail` there are figures and tests, but no report.
    """
    entrants: list[Entrant] = []
    for each in [families] if isinstance(families, str) else families:
        entrants += [each] if isinstance(each, Entrant) else [Entrant(n, n) for n in expand([each])]
    if not entrants:
        raise InputError("Name at least one family.")
    splitting = Protocol(
        name=protocol, holdout=holdout, folds=folds, repeats=repeats, since=since, period=period
    )
    measuring = MeasureOptions(
        acceptance=acceptance,
        cost_ratio=cost_ratio,
        priors=tuple(priors),
        resamples=resamples,
        incumbent=incumbent,
    )
    table = table_of(frame)
    recipe, loans, notes = recipe_and_loans(
        table,
        recipe,
        as_no_input(incumbent, settings or {}, table),
        target=target,
        bad=bad,
        date=date,
    )
    test_loans, test_notes = read_test_loans(test, recipe)
    plan = TrainingPlan(families=(), test=test_loans, seed=seed, jobs=jobs)
    notes += test_notes
    with on_cluster(scheduler):
        found = compare_families(
            loans, recipe, plan, splitting, measuring, entrants=entrants, detail=detail, notes=notes
        )
    return replace(found, source=table.source)


def validate_models(
    models: Model | Mapping[str, Model],
    frame: object,
    *,
    date: str | None = None,
    incumbent: str | None = None,
    acceptance: float | None = None,
    cost_ratio: float | None = None,
    priors: Sequence[float] = (),
    resamples: int = RESAMPLES,
    seed: int = 0,
    detail: bool = True,
) -> Validation:
    """Measure a frozen model, or several by name, on new loans, as `--model` would."""
    named = {models.family: models} if isinstance(models, Model) else models
    if not named:
        raise InputError("Give at least one model.")
    measuring = MeasureOptions(
        acceptance=acceptance, cost_ratio=cost_ratio, priors=tuple(priors), resamples=resamples
    )
    table, read, notes = table_of(frame), {}, list[str]()
    existing = column_in_file(incumbent, table, named.values()) if incumbent else None
    for name, model in named.items():
        loans, own_notes = loans_to_measure(model, table, date, existing)
        read[name] = model, loans
        notes += own_notes
    return compare_models(
        read, table.source, measuring, seed=seed, detail=detail, notes=notes, incumbent=existing
    )
