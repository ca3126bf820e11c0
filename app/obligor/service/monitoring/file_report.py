"""The monitoring report on a file of past applications, by their own dates. Nothing is recorded."""

from datetime import date

import numpy as np
import polars as pl

from obligor.arrays import Bools, Floats, Ints
from obligor.errors import DataError
from obligor.files.table import Table
from obligor.metrics.stability import as_evidence
from obligor.model.frames import CHUNK, check_columns
from obligor.model.model import Model
from obligor.model.reference import outcome_rows
from obligor.progress import Progress
from obligor.recipe.columns import header_of, read_column, read_dates
from obligor.recipe.default_year import with_outcomes
from obligor.recipe.filters import Filters
from obligor.recipe.loan_table import read_weights
from obligor.recipe.loans import EPOCH_DAY
from obligor.recipe.maturity import mature_until
from obligor.recipe.outcomes import read_outcomes
from obligor.recipe.recipe import Recipe
from obligor.service.decisions.answers import Fired
from obligor.service.monitoring import report
from obligor.service.monitoring.drift import Answers
from obligor.service.monitoring.outcome_table import OUTSIDE_FILTERS, STATUS_OF
from obligor.service.monitoring.period_report import DailyAggregates, PeriodReporter
from obligor.service.monitoring.report import DateRange, Draft, Monitoring
from obligor.service.monitoring.strategy_counts import matured_money
from obligor.strategy.decision import DECISIONS
from obligor.strategy.policy import grade_of
from obligor.validation.periods import Length


def report_on(
    table: Table,
    ref: str,
    model: Model,
    *,
    date_column: str | None,
    length: Length,
    span: DateRange,
    last: int,
    progress: Progress,
) -> Monitoring:
    """Report as if each row had been scored on its date, and its outcome then appended."""
    recipe, reporter = model.recipe, PeriodReporter(ref, model)
    found = Draft(model.lineage.portfolio, length, list(table.notes))
    dates = header_of(table, date_column) if date_column else table.find(recipe.date or "")
    if not dates and span != DateRange.of(None, None):
        raise DataError(f"{table.source} has no application dates. Name their column with --date.")
    frame, day, sound = _read(table, model, dates, found.notes)
    by_day = np.flatnonzero(sound)[np.argsort(day[sound], kind="stable")]
    rows = by_day[(span.start.toordinal() <= day[by_day]) & (day[by_day] <= span.end.toordinal())]
    start = report.start_of_last(last, map(date.fromordinal, np.unique(day[rows])), length)
    if (day[rows] < start.toordinal()).any():
        found.notes.append(f"Only the last {last} periods are shown, from {start} on.")
    rows = rows[day[rows] >= start.toordinal()]
    earlier = _earlier_rows(table, recipe, by_day, dated=bool(dates))
    pd, scores, decisions, fired = _decide(model, frame, np.union1d(rows, earlier[rows]), progress)
    bad, weight = _outcomes(table, recipe)
    approved, amount = decisions == DECISIONS.index("approve"), _amounts(model, frame)
    answers = Answers(
        pd=pd,
        scores=scores,
        decisions=decisions,
        outside_filters=_outside_filters(frame, recipe),
        weight=as_evidence(weight),
        day=day,
        earlier_day=day[earlier] * (earlier != np.arange(table.height)),
        earlier_score=scores[earlier],
        earlier_pd=pd[earlier],
    )

    absent = [name for name in recipe.columns if not table.find(name)]
    aggregates: dict[date, Floats] = {}
    for first in range(0, len(rows), CHUNK):
        some = rows[first : first + CHUNK]
        unsent = dict.fromkeys(absent, np.ones(len(some), np.bool_))
        part = Answers._make(each[some] for each in answers)
        for each, counts in reporter.counter.count(frame[some], unsent, part).items():
            aggregates[each] = counts + aggregates.get(each, 0)

    firing = reporter.strategy.count(
        Answers._make(each[rows] for each in answers),
        amount[rows],
        {at: fired[row] for at, row in enumerate(rows.tolist()) if row in fired},
    )

    counted, outside = rows[~answers.repeats[rows]], answers.outside_filters
    known = counted[~np.isnan(bad[counted])]
    loans = outcome_rows(scores[known], pd[known], bad[known] == 1, weight[known])
    status = np.array([STATUS_OF[each] for each in DECISIONS])[decisions]
    status[outside], grade = OUTSIDE_FILTERS, grade_of(scores, model.policy, pd)
    loans = np.column_stack((loans, status[known], grade[known]))
    until = mature_until(recipe.outcome_window) if dates else None
    is_booked = (decisions != DECISIONS.index("decline")) & ~outside
    booked = known[
        (is_booked & ~np.isnan(amount) & (day <= (until or date.max).toordinal()))[known]
    ]
    lent = _by_day(matured_money(amount[booked], pd[booked], bad[booked]), day[booked])
    money = {each: sums.reshape(-1, 3).sum(axis=0) for each, sums in lent.items()}
    days = DailyAggregates(aggregates, {}, {}, firing, money)
    days = days.with_outcomes(_by_day(loans, day[known]), until)
    found.add(reporter, days, span if dates else None)

    running = np.isnan(bad[counted]) & (approved & ~outside)[counted]
    if len(known) and running.any() and not recipe.outcome_window:
        found.notes.append(report.NO_WINDOW)
    if recipe.population_bad_rate is not None:
        found.notes.append(
            "The file is taken for the population that population_bad_rate describes. One that is "
            "rich in bads, as the training file may be, will seem to have moved."
        )
    if not dates:
        found.notes.append("To see it by period, name the application date with --date.")
    return found.finished([ref])


def _earlier_rows(table: Table, recipe: Recipe, by_day: Ints, *, dated: bool) -> Ints:
    """For each row, the last one before it in `by_day` with its company or id; or else itself."""
    rows = np.arange(table.height)
    name = recipe.default_year.company if recipe.default_year and dated else recipe.id
    if header := table.find(name or ""):
        named = pl.DataFrame({"row": by_day, "id": table.text(header).gather(by_day)}).drop_nulls()
        pairs = named.select("row", before=pl.col("row").shift().over("id")).drop_nulls()
        rows[pairs["row"].to_numpy()] = pairs["before"].to_numpy()
    return rows


def _decide(
    model: Model, frame: pl.DataFrame, rows: Ints, progress: Progress
) -> tuple[Floats, Ints, Ints, dict[int, Fired]]:
    """The PD, score and decision of each of `rows`, with zeros for the others; and what fired."""
    pd, (scores, decisions) = np.zeros(frame.height), np.zeros((2, frame.height), np.int64)
    fired = {}
    for first in range(0, len(rows), CHUNK):
        progress(first / len(rows), "scoring")
        some = rows[first : first + CHUNK]
        decided = model.decisions(model.encode_frame(frame[some]))
        pd[some], scores[some], decisions[some] = decided.pd, decided.scores, decided.decision
        for at, found in decided.objections.items():
            doubted = [each.characteristic for each in found if not each.rule]
            fired[int(some[at])] = Fired([each.rule for each in found if each.rule], doubted)
    return pd, scores, decisions, fired


def _amounts(model: Model, frame: pl.DataFrame) -> Floats:
    """Each row's amount, or NaN."""
    if (economics := model.recipe.economics) is None:
        return np.full(frame.height, np.nan)
    rows = frame.select(economics.amount).iter_rows(named=True)
    return np.array(list(map(model.strategy.amount, rows)), float)


def _by_day(loans: Floats, rising_days: Ints) -> dict[date, Floats]:
    days, starts = np.unique(rising_days, return_index=True)
    parts = np.split(loans, starts)[1:]
    return {date.fromordinal(d): part.ravel() for d, part in zip(days.tolist(), parts, strict=True)}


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
        parsed = read_dates(table, dates, notes)[0]
        day = parsed.cast(pl.Int64).fill_null(0).to_numpy() + EPOCH_DAY
        for row in parsed.is_null().arg_true():
            faults.setdefault(row, f"{table.place(row, dates)} holds no date.")
    if len(faults) == table.height:
        cause = faults[min(faults)] if faults else "It has none."
        raise DataError(f"No row of {table.source} can be scored. {cause}")
    if faults:
        notes.append(f"{len(faults):,} faulty rows are left out. The first: {faults[min(faults)]}")
    return pl.DataFrame(columns), day, ~np.isin(np.arange(table.height), list(faults))


def _outcomes(table: Table, recipe: Recipe) -> tuple[Floats, Floats]:
    """For each row: 1 for bad, 0 for good or NaN; and its weight, by default the mean."""
    bad, weight = np.full(table.height, np.nan), np.ones(table.height)
    if recipe.default_year and all(map(table.find, recipe.default_year.columns)):
        table = with_outcomes(table, recipe)[0]
    if header := table.find(recipe.target):
        bad = read_outcomes(table, header, recipe).cast(pl.Float64).to_numpy()
    if header := table.find(recipe.weight or ""):
        given = read_weights(table, header, pl.Series(~np.isnan(bad)))
        if (usable := (given > 0) & np.isfinite(given)).any():
            weight = np.where(usable, given, given[usable].mean())
    return bad, weight


def _outside_filters(inputs: pl.DataFrame, recipe: Recipe) -> Bools:
    if not recipe.filters:
        return np.zeros(inputs.height, np.bool_)
    return np.asarray((Filters(recipe).verdicts(inputs) == 0).any(axis=1))
