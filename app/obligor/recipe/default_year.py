"""Outcomes for a panel of yearly statements, by Qiu's rule (2018, §1.2).

A company that fails has usually stopped filing some years before its insolvency notice, so

    default year = min(year of the first notice, last filing year + 1)

and a statement is bad if the default year is the one after its own.
"""

import polars as pl

from obligor.errors import DataError
from obligor.files.missing import MISSING_VALUES
from obligor.files.table import Table
from obligor.recipe.columns import header_of, read_categories, refuse_cells
from obligor.recipe.declined import without_declined_outcomes
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import DefaultYearRule

_YEARS = (1800, 2200)


def with_outcomes(table: Table, recipe: Recipe) -> tuple[Table, list[str]]:
    """Add the target column by the recipe's `[default_year]` rule, and return notes.

    A table that already has the target keeps it, but for the rows that `[rejects]` calls declined.
    """
    rule = recipe.default_year
    if rule is None:
        return without_declined_outcomes(table, recipe), []
    if header := table.find(recipe.target):
        if table.find(rule.first_default):
            raise DataError(
                f'{table.source} has both "{header}" and "{rule.first_default}", which '
                "[default_year] would make it from. Remove one, or give the target another name."
            )
        return table, []

    panel = _panel(table, rule)
    year, notice = pl.col("year"), pl.col("notice")
    first_notice = notice.min().over("company")
    default_year = pl.when(first_notice.is_not_null()).then(
        pl.min_horizontal(first_notice, year.max().over("company") + 1)
    )
    # A statement from the latest notice's year, or later, has had no chance to turn out bad.
    last = rule.last_year if rule.last_year is not None else _latest_notice(table, panel, rule) - 1
    reasons = {
        "from their company's default year or later": year >= default_year,
        f"from after {last}, whose outcome is not known yet": year > last,
    }
    if rule.first_year is not None:
        reasons[f"from before {rule.first_year}"] = year < rule.first_year
    if rule.consecutive:
        steps = (year.shift(by).over("company", order_by="year") - year for by in (1, -1))
        neighboured = pl.any_horizontal((step.abs() == 1).fill_null(False) for step in steps)
        reasons["without a filing in the year before or after"] = ~neighboured

    kept, notes = pl.repeat(True, table.height, eager=True), []
    for why, condition in reasons.items():
        aside = kept & panel.select(condition.fill_null(False)).to_series()
        notes.append(f"{table.source}: {aside.sum():,} statements are set aside as {why}.")
        kept &= ~aside
    is_bad = panel.select((default_year == year + 1).fill_null(False)).to_series()
    outcomes = is_bad.replace_strict({True: recipe.bad[0], False: recipe.good[0]})
    return table.with_column(outcomes.set(~kept, None).alias(recipe.target)), notes


def _panel(table: Table, rule: DefaultYearRule) -> pl.DataFrame:
    company, year, notice = (header_of(table, name) for name in rule.columns)
    panel = pl.DataFrame(
        {
            "company": read_categories(table.text(company), MISSING_VALUES).str.to_lowercase(),
            "year": _years(table, year),
            "notice": _years(table, notice),
        }
    )
    refuse_cells(table, company, panel["company"].is_null(), "names no company. Correct it.")
    refuse_cells(table, year, panel["year"].is_null(), "is no year. Every statement needs one.")
    repeated = ~panel.select(pl.struct("company", "year").is_first_distinct()).to_series()
    refuse_cells(table, year, repeated, "is the year of another statement of the company.")
    return panel


def _years(table: Table, header: str) -> pl.Series:
    """The years in a column that holds years or dates."""
    parsed = table.numbers(header)
    values, failed = parsed.values, parsed.failed
    if failed.any():
        values = values.fill_null(table.dates(header).values.dt.year().cast(float))
        failed &= values.is_null()
    wrong = failed | (~values.is_between(*_YEARS) | (values % 1 != 0)).fill_null(False)
    refuse_cells(table, header, wrong, "is no year. Write it as 2015, or leave it empty.")
    return values.cast(pl.Int64)


def _latest_notice(table: Table, panel: pl.DataFrame, rule: DefaultYearRule) -> int:
    latest = panel["notice"].max()
    if not isinstance(latest, int):
        raise DataError(
            f'{table.source} has no year in "{rule.first_default}", so nothing says up to when '
            "defaults were recorded. Set default_year.last_year in the recipe."
        )
    return latest
