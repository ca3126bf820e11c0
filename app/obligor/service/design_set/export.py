"""Writing a design set as a file that `train` and `append` read back as the same loans."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from obligor.errors import NotFoundError
from obligor.files.cells import as_text
from obligor.files.write import open_writer
from obligor.progress import Progress
from obligor.recipe.declined import DECLINED_COLUMN
from obligor.recipe.loan_table import EXPORT_COLUMNS
from obligor.recipe.loans import EPOCH_DAY, Loans
from obligor.recipe.recipe import Recipe
from obligor.service.core import Service
from obligor.service.design_set import rejects, store
from obligor.service.design_set.maturity import settled_catalog
from obligor.service.design_set.stored_loans import values_of, with_inputs
from obligor.service.governance import audit


def export(
    service: Service,
    name: str | None,
    out: Path | None,
    revision: int | None,
    progress: Progress,
    *,
    actor: str,
    waiting: bool = False,
) -> int:
    """Write the loans as they were sent, then any rows without outcomes. Counts the loans."""
    catalog = settled_catalog(service, or_as_it_is=True)
    portfolio = catalog.portfolio(name)
    recipe, design = Recipe.model_validate_json(portfolio.recipe), catalog.design_set(portfolio)
    revision = design.revision if revision is None else revision
    progress(0.0, "reading the design set")
    with service.database.read() as connection:
        first = store.first_revision(connection, design.id)
        if first and not first <= revision <= design.revision:
            raise NotFoundError(
                f"The design set has no revision {revision}. Choose from {first} to "
                f"{design.revision}."
            )
        chunks = store.loans(connection, design.id, revision, waiting=waiting)
        parts = [with_inputs(chunk, values_of(chunk, recipe)[0]) for chunk in chunks]
        others = [each for each in rejects.load(connection, design.id, revision) if each.applicant]
    count, records = sum(map(len, parts)), [each.record for each in others]
    if records or not parts:
        parts.append(with_inputs(records, values_of(records, recipe)[0]))
    frame = _as_frame(_joined(parts), recipe)
    if others:
        frame = frame.with_columns(
            pl.when(pl.int_range(pl.len()) < count).then(pl.col(recipe.target)),
            pl.Series(DECLINED_COLUMN, [0] * count + [int(each.refused) for each in others]),
        )
    what = {"revision": revision, "loans": count} | (
        {"without_outcomes": len(others)} if others else {}
    )
    with open_writer(out) as writer:
        audit.record_export(
            service.database, actor, "design_set.export", portfolio.name, design.uuid, **what
        )
        for start in range(0, max(frame.height, 1), store.CHUNK):
            progress(start / max(frame.height, 1), "writing")
            writer.write(frame.slice(start, store.CHUNK))
    return count


def _joined(parts: list[Loans]) -> Loans:
    """A column that holds a word in any part is text in all."""
    texts = {column.name for part in parts for column in part.inputs if column.dtype == pl.String}
    frames = (part.inputs.with_columns(as_text(part.inputs[n]) for n in texts) for part in parts)
    return Loans.joined([replace(p, inputs=f) for p, f in zip(parts, frames, strict=True)])


def _as_frame(loans: Loans, recipe: Recipe) -> pl.DataFrame:
    columns = [loans.loan_ids().alias(recipe.id or EXPORT_COLUMNS["id"]), *loans.inputs]
    days = pl.Series(loans.day - EPOCH_DAY, nan_to_null=True).cast(pl.Int32).cast(pl.Date)
    weights = pl.Series(loans.stated_weight, nan_to_null=True)
    for role, values in (("date", days), ("weight", weights)):
        if ((named := getattr(recipe, role)) or values.count()) and named not in recipe.columns:
            columns.append(values.alias(named or EXPORT_COLUMNS[role]))
    outcomes = np.where(loans.bad, recipe.bad[0], recipe.good[0])
    return pl.DataFrame([*columns, pl.Series(recipe.target, outcomes.tolist(), pl.String)])
