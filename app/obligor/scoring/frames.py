"""Scoring a table: one line out for each row in."""

from operator import attrgetter

import numpy as np
import polars as pl

from obligor.errors import DataError
from obligor.features.applicants import filtered_out, misspelling_of
from obligor.features.columns import check_headers, header_of, read_column
from obligor.features.filters import Filters
from obligor.scoring.answer import Answer, in_one_cell
from obligor.scoring.model import Model
from obligor.scoring.reasons import MAX_REASONS
from obligor.tables.table import Table

CHUNK = 20_000

_COLUMNS: dict[str, type[pl.DataType]] = {
    "pd": pl.Float64,
    "score": pl.Int64,
    "grade": pl.String,
    "decision": pl.String,
    **{f"reason_{rank + 1}": pl.String for rank in range(MAX_REASONS)},
    "warnings": pl.String,
}


def score_table(model: Model, table: Table) -> pl.DataFrame:
    """A faulty row gets an `error` and nothing else.

    A column that is absent is an error for all.
    """
    check_columns(model, table)
    errors = {row: [fault] for row, fault in table.faults.items()}
    columns = []
    for name in filter(table.find, model.recipe.columns):
        column = read_column(table, name, model.recipe, most_faults=table.height)
        columns.append(column.values)
        for row in column.faults.keys() - table.faults.keys():
            errors.setdefault(row, []).append(column.faults[row])
    typed = pl.DataFrame(columns or [pl.Series([None] * table.height)])

    sound = np.ones(table.height, np.bool_)
    sound[list(errors)] = False
    parts = [pl.DataFrame(schema=_COLUMNS)]
    for chunk in typed.filter(sound).iter_slices(CHUNK):
        answers = model.answers(model.encoder.encode_frame(chunk), explain=False)
        if model.recipe.filters:
            for row, position in np.argwhere(Filters(model.recipe).verdicts(chunk) == 0).tolist():
                answers[row].warnings.append(filtered_out(list(model.recipe.filters)[position]))
        parts.append(_lines(answers))
    place = pl.Series(np.cumsum(sound) - 1).set(pl.Series(~sound), None)
    messages: list[str | None] = [None] * table.height
    for row, faults in errors.items():
        messages[row] = " ".join(faults)
    scored = pl.concat(parts).select(pl.all().gather(place))
    scored = scored.with_columns(pl.Series("error", messages, pl.String))

    if model.recipe.id and (header := table.find(model.recipe.id)):
        name = f"{header}_id" if header in scored.columns else header
        scored = scored.insert_column(0, table.text(header).alias(name))
    return scored


def check_columns(model: Model, table: Table) -> None:
    recipe = model.recipe
    check_headers(table, recipe)
    known = {table.find(name) for name in (*recipe.columns, *recipe.roles, *recipe.ignore)}
    for name in model.encoder.fields:
        if name in model.reader.required:
            header_of(table, name)
        elif not table.find(name) and (
            meant := misspelling_of(name, sorted({*table.names} - known))
        ):
            raise DataError(f'{table.source} has no column "{name}". Is it "{meant}"?')


def _lines(answers: list[Answer]) -> pl.DataFrame:
    columns = [
        list(map(attrgetter(name), answers)) for name in ("pd", "score", "grade", "decision")
    ]
    reasons = [each.reasons for each in answers]
    for rank in range(MAX_REASONS):
        columns.append([own[rank].code if rank < len(own) else None for own in reasons])
    columns.append([in_one_cell(each.warnings) if each.warnings else None for each in answers])
    return pl.DataFrame(columns, schema=_COLUMNS, orient="col")
