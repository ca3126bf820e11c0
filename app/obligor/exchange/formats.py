"""Exporting a scorecard in the format that the user names."""

from collections.abc import Sequence
from typing import Literal

from obligor.errors import InputError
from obligor.exchange.csv_table import to_csv
from obligor.exchange.pmml import to_pmml
from obligor.exchange.scorecard_tables import Export, ScorecardTables
from obligor.exchange.sql import DEFAULT_TABLE, to_sql
from obligor.model.model import Model

Format = Literal["pmml", "sql", "csv"]


def export(
    model: Model,
    form: Format,
    *,
    title: str | None = None,
    table: str | None = None,
    keep: Sequence[str] = (),
    require_inputs: bool = False,
) -> Export:
    """A scorecard as text. SQL scores each row of `table`, and passes on the columns `keep`.

    With `require_inputs`, PMML refuses a field that has no value, since it may be absent.
    """
    card, title = ScorecardTables(model), title or model.family
    dates = [name for name in card.fields if model.recipe.columns[name].type == "date"]
    if dates and form in ("pmml", "sql"):
        raise InputError(
            f'This model reads the date "{dates[0]}", and months_between() and days_between() '
            f"cannot be exported as {form.upper()}. Export it as csv; or work the differences out "
            "beforehand, and train on them as columns of numbers."
        )
    if form == "sql":
        return to_sql(card, title, DEFAULT_TABLE if table is None else table, keep)
    if form not in ("pmml", "csv"):
        raise InputError(f'There is no format "{form}". Choose pmml, sql or csv.')
    if form == "csv":
        return to_csv(card, title)
    return to_pmml(card, title, require_inputs=require_inputs)
