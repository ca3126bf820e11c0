"""Measuring models that are already trained ("frozen") on new loans."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from obligor.errors import DataError
from obligor.files.table import Table
from obligor.model import artifact
from obligor.model.model import Model
from obligor.progress import Progress, silent
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.loan_table import read_loans
from obligor.recipe.loans import Loans
from obligor.training.holdout import check_classes
from obligor.training.inputs import dated
from obligor.training.notes import FLATTERED
from obligor.training.pipeline import usable_loans
from obligor.training.preparation import population_weight
from obligor.validation.evaluation import ModelScores, Validation, evaluate_models
from obligor.validation.incumbent import also_reading, on_scored_loans
from obligor.validation.leaderboard import Evaluator, MeasureOptions
from obligor.validation.protocols import MIN_MEASURED, Fold, Splits
from obligor.validation.quality import assess_quality
from obligor.validation.scored import ScoredRows


def compare_models(
    models: Mapping[str, tuple[Model, Loans]],
    source: str,
    measuring: MeasureOptions,
    progress: Progress = silent,
    *,
    seed: int = 0,
    jobs: int | None = None,
    detail: bool = True,
    notes: Iterable[str] = (),
    incumbent: tuple[str, ColumnRule] | None = None,
) -> Validation:
    """Compare trained models. Each comes with the same loans, as its own recipe reads them.

    Those loans also hold the column of the `incumbent`, read by its rule.
    """
    notes, models, scored = list(notes), dict(models), []
    for name, (model, loans) in models.items():
        kept, filtered = usable_loans(loans, model.recipe)
        models[name], notes = (model, kept), notes + filtered
    (first, (model, loans)), *_ = models.items()
    check_classes(loans, MIN_MEASURED, "To measure on there are", "Add loans with outcomes.")
    weight, everyone = population_weight(loans, model.recipe), np.arange(len(loans))
    measured_on = f"the {len(loans):,} loans of {source}"
    splits = Splits("frozen", measured_on, loans, (Fold("all", everyone[:0], everyone),))
    existing = None
    if incumbent:
        existing, splits = on_scored_loans(*incumbent, loans, splits)
    rows = splits.folds[0].test
    for number, (name, (other, own)) in enumerate(models.items()):
        progress(0.85 * number / len(models), f"scoring with {name}")
        if not np.array_equal(own.bad, loans.bad):
            raise DataError(
                f"The recipes of {first} and {name} keep other rows, or call other loans bad, so "
                "they cannot be compared. Validate each alone."
            )
        if not np.allclose(population_weight(own, other.recipe), weight):
            notes.append(f"The loans are weighted as {first} weighs them, not as {name} does.")
        if _was_trained_on(other, own):
            notes.append(
                f"These are the very loans that {name} was trained on, so {FLATTERED} it. "
                "Validate it on later loans."
            )
        if existing and existing.column in other.encoder.fields:
            notes.append(f'{name} was trained with "{existing.column}" as an input, and reads it.')
        fit = f"the frozen fit on {other.lineage.rows:,} loans"
        shown = artifact.to_bytes(other) if detail else None
        folds = [ScoredRows.by(other, own.take(rows), rows)]
        scored.append(ModelScores(name, own, fit, fit, folds, shown))

    evaluator = Evaluator(splits, model.recipe, measuring, seed)
    quality = assess_quality(loans, also_reading(model.recipe, incumbent))
    found = evaluate_models(scored, {}, evaluator, quality, notes, jobs, progress, existing)
    return replace(found, source=source)


def loans_to_measure(
    model: Model, table: Table, date: str | None, incumbent: tuple[str, ColumnRule] | None = None
) -> tuple[Loans, list[str]]:
    """The loans of `table` as `model` reads them. The notes tell of absent columns that matter."""
    recipe = model.recipe
    needed = {recipe.target, date, *model.reader.required, *recipe.fields_of(recipe.filtered_on)}
    optional = {*recipe.columns, *recipe.roles} - needed
    loans, notes = read_loans(
        table, also_reading(dated(recipe, date), incumbent), may_lack=optional
    )
    notes += [each.text for each in model.reader.absences(list(filter(table.find, recipe.columns)))]
    lost = ((recipe.weight, "all loans weigh the same"), (recipe.date, "periods are not compared"))
    return loans, notes + [
        f'{table.source} has no column "{name}", so {effect}.'
        for name, effect in lost
        if name and not table.find(name)
    ]


def _was_trained_on(model: Model, loans: Loans) -> bool:
    """Whether `loans` fill every bin exactly as the model's training loans did."""
    slots, bins = (
        model.encoder.encode_frame(loans.ungrouped(model.recipe).inputs).slots,
        model.encoder.bins,
    )
    return np.array_equal(np.bincount(slots.ravel(), minlength=len(bins)), [b.rows for b in bins])
