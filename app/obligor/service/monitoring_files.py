"""The monitoring report on a file of past applications, by their own dates. Nothing is recorded."""

from collections import defaultdict
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from obligor.arrays import Bools, Floats, Ints
from obligor.errors import DataError
from obligor.features.columns import header_of, read_column
from obligor.features.default_year import with_outcomes
from obligor.features.filters import Filters
from obligor.features.loan_table import read_weights
from obligor.features.maturity import mature_until
from obligor.features.outcomes import read_outcomes
from obligor.features.recipe import Recipe
from obligor.progress import Progress
from obligor.scoring.frames import CHUNK, check_columns
from obligor.scoring.model import Model
from obligor.scoring.policy import pds_and_scores
from obligor.scoring.reference import outcome_rows
from obligor.service.monitoring import Monitoring, Span, add_model
from obligor.tables.table import Table
from obligor.validation.drift import Answers
from obligor.validation.monitoring import Days, Length, Reporter, start_of_last

_EPOCH = date(1970, 1, 1).toordinal()


def report_on(
    table: Table,
    ref: str,
    model: Model,
    *,
    date_column: str | None,
    length: Length,
    span: Span,
    last: int,
    progress: Progress,
) -> Monitoring:
    """As if each row had been scored on its date, and its outcome, if it has one, appended."""
    recipe, reporter = model.recipe, Reporter(ref, model)
    found = Monitoring(model.lineage.portfolio, length, [], [], 0, 0, list(table.notes))
    dates = header_of(table, date_column) if date_column else table.find(recipe.date or "")
    if not dates and span != Span.of(None, None):
        raise DataError(f"{table.source} has no application dates. Name their column with --date.")
    frame, day, sound = _read(table, model, dates, found.notes)
    sound &= (span.start.toordinal() <= day) & (day <= span.end.toordinal())
    start = start_of_last(last, map(date.fromordinal, np.unique(day[sound]).tolist()), length)
    if (sound & (day < start.toordinal())).any():
        found.notes.append(f"Only the last {last} periods are shown, from {start} on.")
    rows = np.flatnonzero(sound & (day >= start.toordinal()))
    rows = rows[np.argsort(day[rows], kind="stable")]
    bad, weight = _outcomes(table, recipe)
    absent = {name: True for name in recipe.columns if not table.find(name)}

    tallies: dict[date, Floats] = {}
    outcomes: dict[date, list[Floats]] = defaultdict(list)
    for first in range(0, len(rows), CHUNK):
        progress(first / len(rows), "scoring")
        some = rows[first : first + CHUNK]
        inputs, (days, group) = frame[some], np.unique(day[some], return_inverse=True)
        log_odds = model.log_odds(model.encoder.encode_frame(inputs))
        pd, scores = pds_and_scores(log_odds, recipe.scale)
        outside = _outside_filters(inputs, recipe)
        answers = Answers(pd, scores, outside, np.zeros(len(some), np.bool_), group)
        counted = reporter.gauge.tally(inputs, absent, answers)
        known = ~np.isnan(bad[some]) & ~outside
        table_rows = outcome_rows(scores, pd, bad[some] == 1, weight[some])
        for number, each in enumerate(map(date.fromordinal, days.tolist())):
            tallies[each] = counted[number] + tallies.get(each, 0)
            outcomes[each].append(table_rows[known & (group == number)].ravel())

    until = (mature_until(recipe.outcome_window) if dates else None) or date.max
    mature, waiting = (
        {d: np.concatenate(parts) for d, parts in outcomes.items() if (d > until) == young}
        for young in (False, True)
    )
    add_model(found, ref, reporter, Days(tallies, mature, waiting), dated=bool(dates))
    if not dates:
        found.notes.append("To see it by period, name the application date with --date.")
    return replace(found, waiting=sum(row.outcomes.waiting for row in found.totals if row.outcomes))


def _read(
    table: Table, model: Model, dates: str | None, notes: list[str]
) -> tuple[pl.DataFrame, Ints, Bools]:
    """Every column of the recipe, each row's day, and whether scoring would take the row."""
    check_columns(model, table)
    faults, columns = dict(table.faults), []
    for name, rule in model.recipe.columns.items():
        if table.find(name):
            column = read_column(table, name, model.recipe, most_faults=table.height)
            columns.append(column.values)
            faults = column.faults | faults
        else:
            kind = pl.Float64 if rule.type == "number" else pl.String
            columns.append(pl.Series(name, [None] * table.height, kind))
    day = np.ones(table.height, np.int64)
    if dates:
        parsed = table.dates(dates).values
        day = parsed.cast(pl.Int64).fill_null(0).to_numpy() + _EPOCH
        for row in parsed.is_null().arg_true():
            faults.setdefault(row, f"{table.place(row, dates)} holds no date.")
    if len(faults) == table.height:
        cause = faults[min(faults)] if faults else "It has none."
        raise DataError(f"No row of {table.source} can be scored. {cause}")
    if faults:
        notes.append(f"{len(faults):,} faulty rows are left out. The first: {faults[min(faults)]}")
    return pl.DataFrame(columns), day, ~np.isin(np.arange(table.height), list(faults))


def _outcomes(table: Table, recipe: Recipe) -> tuple[Floats, Floats]:
    """For each row: 1 for bad, 0 for good or NaN; and its weight."""
    bad, weight = np.full(table.height, np.nan), np.ones(table.height)
    if recipe.default_year and all(map(table.find, recipe.default_year.columns)):
        table = with_outcomes(table, recipe)[0]
    if header := table.find(recipe.target):
        outcomes = read_outcomes(table, header, recipe)
        bad = outcomes.cast(pl.Float64).to_numpy()
        if header := table.find(recipe.weight or ""):
            weight = read_weights(table, header, outcomes.is_not_null())
    return bad, weight


def _outside_filters(inputs: pl.DataFrame, recipe: Recipe) -> Bools:
    if not recipe.filters:
        return np.zeros(inputs.height, np.bool_)
    return np.asarray((Filters(recipe).verdicts(inputs) == 0).any(axis=1))
