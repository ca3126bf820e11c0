"""Scoring a table of applicants, with one row of results for each."""

from operator import attrgetter

import numpy as np
import polars as pl

from obligor.errors import DataError
from obligor.files.table import Table
from obligor.model.answer import Answer, in_one_cell
from obligor.model.reasons import MAX_REASONS
from obligor.model.scorer import Scorer
from obligor.recipe.applicants import misspelling_of, outside_filter_notice
from obligor.recipe.columns import check_headers, header_of, read_column
from obligor.recipe.filters import Filters
from obligor.recipe.recipe import Recipe

CHUNK = 50_000

_REASONS = [f"reason_{rank + 1}" for rank in range(MAX_REASONS)]
_COLUMNS: dict[str, type[pl.DataType]] = {
    "pd": pl.Float64,
    "score": pl.Int64,
    "grade": pl.String,
    "decision": pl.String,
    **dict.fromkeys(_REASONS, pl.String),
    "warnings": pl.String,
    "score_decision": pl.String,
    "rules": pl.String,
    "more_reasons": pl.String,
}
_BEFORE_ERROR = list(_COLUMNS).index("warnings") + 1


def score_table(model: Scorer, table: Table) -> pl.DataFrame:
    """Score every row. A row with an invalid cell gets an `error` and no score.

    Raises DataError if a required column is absent.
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

    valid = np.ones(table.height, np.bool_)
    valid[list(errors)] = False
    chunks = (typed.filter(valid) if errors else typed).iter_slices(CHUNK)
    parts = [_score_chunk(model, chunk) for chunk in chunks]
    scored = pl.concat(parts or [pl.DataFrame(schema=_schema(model))])
    messages = pl.repeat(None, table.height, dtype=pl.String, eager=True).alias("error")
    if errors:
        place = pl.Series(np.cumsum(valid) - 1).set(pl.Series(~valid), None)
        scored = scored.select(pl.all().gather(place))
        rows = sorted(errors)
        messages.scatter(rows, [" ".join(errors[row]) for row in rows])
    scored = scored.insert_column(_BEFORE_ERROR, messages)

    if model.recipe.id and (header := table.find(model.recipe.id)):
        name = f"{header}_id" if header in scored.columns else header
        scored = scored.insert_column(0, table.text(header).alias(name))
    return scored


def check_columns(model: Scorer, table: Table) -> None:
    """Raise DataError if a required column is absent, or an optional one looks misspelt."""
    recipe = model.recipe
    check_headers(table, recipe)
    known = {table.find(name) for name in (*recipe.columns, *recipe.roles, *recipe.ignore)}
    for name in model.reader.fields:
        if name in model.reader.required:
            header_of(table, name)
        elif not table.find(name) and (
            meant := misspelling_of(name, sorted({*table.names} - known))
        ):
            raise DataError(f'{table.source} has no column "{name}". Is it "{meant}"?')


def _schema(model: Scorer) -> dict[str, type[pl.DataType]]:
    """The columns of every model, then its terms and its expected loss if it has them."""
    schema = dict(_COLUMNS)
    for name, values in model.policy.terms.items():
        kinds = set(map(type, values))
        schema[f"terms_{name}"] = (
            pl.String if str in kinds else pl.Float64 if float in kinds else pl.Int64
        )
    return schema | ({"expected_loss": pl.Float64} if model.recipe.economics else {})


def _score_chunk(model: Scorer, chunk: pl.DataFrame) -> pl.DataFrame:
    schema = _schema(model)
    shared = model.shared_answers(model.encode_frame(chunk))
    columns: dict[str, list[object]] = {name: [] for name in schema}
    for answers in shared.parts:
        for name in schema.keys() & Answer.__dataclass_fields__.keys() - {"warnings", "rules"}:
            columns[name] += map(attrgetter(name), answers)
        reasons = [each.reasons for each in answers]
        for rank, name in enumerate(_REASONS):
            columns[name] += [own[rank].code if rank < len(own) else None for own in reasons]
        columns["warnings"] += [in_one_cell(a.warnings) if a.warnings else None for a in answers]
        columns["rules"] += ["; ".join(a.rules) if a.rules else None for a in answers]
        columns["more_reasons"] += [
            "; ".join(r.code for r in own[MAX_REASONS:]) if len(own) > MAX_REASONS else None
            for own in reasons
        ]
        for name in model.policy.terms:
            columns[f"terms_{name}"] += [a.terms and a.terms[name] for a in answers]
    distinct = pl.DataFrame(columns, schema=schema, strict=False)

    # A plain row has a PD and reasons of its own. All else is as in the answer that it shares.
    listed, places = shared.reasons
    codes = pl.Series([*(reason.code for reason in listed), None], dtype=pl.String)
    own = {"pd": pl.Series(shared.pds)}
    for name, ranked in zip(_REASONS, places.T, strict=True):
        at = np.where(shared.is_plain, ranked, len(codes) + shared.position)
        own[name] = pl.concat([codes, distinct[name]], rechunk=True)[at]
    scored = distinct.drop(own)[shared.position].with_columns(**own).select(*schema)
    return _with_exclusions(model.recipe, chunk, scored)


def _with_exclusions(recipe: Recipe, chunk: pl.DataFrame, scored: pl.DataFrame) -> pl.DataFrame:
    """Add a warning for each filter that a row is outside."""
    if not recipe.filters:
        return scored
    outside = [
        pl.when(pl.Series(verdicts == 0)).then(pl.lit(in_one_cell([outside_filter_notice(name)])))
        for name, verdicts in zip(recipe.filters, Filters(recipe).verdicts(chunk).T, strict=True)
    ]
    warnings = pl.concat_str("warnings", *outside, separator="; ", ignore_nulls=True)
    return scored.with_columns(warnings.replace("", None))
