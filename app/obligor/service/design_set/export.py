"""A design set as a file, and reading such a file back without losing who its loans are."""

import sys
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from obligor.errors import NotFoundError
from obligor.files.table import Table
from obligor.files.write import open_writer
from obligor.progress import Progress
from obligor.recipe.loan_table import read_loans
from obligor.recipe.loans import EPOCH_DAY, Loans
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import ColumnRule
from obligor.recipe.values import MAX_WEIGHT, category_key
from obligor.service.core import Service
from obligor.service.design_set import store, stored_loans
from obligor.service.design_set.maturity import settled_catalog

# The columns for what a stored loan has, where its recipe names none.
ID, DATE, WEIGHT = "obligor_id", "obligor_date", "obligor_weight"

_ANY_WEIGHT = ColumnRule(type="number", min=sys.float_info.min, max=MAX_WEIGHT)


def export(
    service: Service,
    name: str | None,
    out: Path | None,
    revision: int | None,
    progress: Progress,
    *,
    waiting: bool = False,
) -> int:
    """Write the design set as a file that `train` can read. Gives the number of loans."""
    catalog = settled_catalog(service, or_as_it_is=True)
    portfolio = catalog.portfolio(name)
    recipe, design = Recipe.model_validate_json(portfolio.recipe), catalog.design_set(portfolio)
    revision = design.revision if revision is None else revision
    with service.database.read() as connection:
        first = store.first_loan(connection, design)
    if first and not first.revision <= revision <= design.revision:
        raise NotFoundError(
            f"The design set has no revision {revision}. Choose from {first.revision} to "
            f"{design.revision}."
        )

    # Stored values are written as they are, even where the latest recipe would refuse them.
    plain = {
        n: ColumnRule(type=rule.type, not_missing=rule.real_values)
        for n, rule in recipe.columns.items()
    }
    lenient = recipe.model_copy(update={"columns": plain, "missing": ()})
    progress(0.0, "reading the design set")
    loans = stored_loans.load(service.database, design.id, revision, lenient, waiting=waiting).loans
    with open_writer(out) as writer:
        frame = _as_frame(loans, recipe)
        for start in range(0, max(len(loans), 1), store.CHUNK):
            progress(start / max(len(loans), 1), "writing")
            writer.write(frame.slice(start, store.CHUNK))
    return len(loans)


def _as_frame(loans: Loans, recipe: Recipe) -> pl.DataFrame:
    assert loans.ids is not None
    columns = [loans.ids.alias(recipe.id or ID), *loans.inputs]
    days = pl.Series(loans.day - EPOCH_DAY, nan_to_null=True)
    if recipe.date or days.count():
        columns.append(days.cast(pl.Int32).cast(pl.Date).alias(recipe.date or DATE))
    stated = pl.Series(WEIGHT, loans.stated_weight, nan_to_null=True)
    if recipe.weight:
        columns.append(pl.Series(recipe.weight, loans.weight))
    elif stated.count():
        columns.append(stated)
    outcomes = np.where(loans.bad, recipe.bad[0], recipe.good[0])
    return pl.DataFrame([*columns, pl.Series(recipe.target, outcomes.tolist(), pl.String)])


def setting_aside(recipe: Recipe, table: Table) -> Recipe:
    """`recipe`, ignoring the columns that an export added to `table`, so that none is an input."""
    named = set(map(category_key, (*recipe.roles, *recipe.ignore, *recipe.columns)))
    added = tuple(name for name in (ID, DATE, WEIGHT) if table.find(name) and name not in named)
    return recipe.model_copy(update={"ignore": recipe.ignore + added}) if added else recipe


def read_file(
    table: Table, recipe: Recipe, *, may_lack: Collection[str] = ()
) -> tuple[Loans, list[str]]:
    """`read_loans`, which also takes the ids, dates and weights that an export added."""
    added = {name for name in (ID, DATE, WEIGHT) if table.find(name) and name in recipe.ignore}
    roles = {
        role: name
        for role, name, named in (("id", ID, recipe.id), ("date", DATE, recipe.date))
        if name in added and not named
    }
    # As a column, since a weight in its role may not be blank.
    weight = {WEIGHT: _ANY_WEIGHT} if WEIGHT in added and not recipe.weight else {}
    wider = recipe.model_copy(update={**roles, "columns": recipe.columns | weight})
    loans, notes = read_loans(table, wider, may_lack=may_lack)
    if weight:
        stated = loans.inputs[WEIGHT].to_numpy()
        loans = replace(loans, inputs=loans.inputs.drop(WEIGHT), stated_weight=stated)
    return loans, notes
