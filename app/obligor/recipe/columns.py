"""Reading a table's columns as the recipe's types. `applicants.py` does the same for a dict."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import polars as pl

from obligor.errors import DataError
from obligor.files.dates import from_serials
from obligor.files.missing import MISSING_VALUES
from obligor.files.numbers import DASHES
from obligor.files.table import Parsed, Table
from obligor.recipe.applicants import listed_words, range_text
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import MAX_TEXT, YEARS, category_text, is_storable, special_key

_DOUBTFUL_YEAR = 2040
"""Files' two-digit years run to 2068. From here on, a birth a century earlier is as likely."""


@dataclass(frozen=True)
class TypedColumn:
    values: pl.Series
    """Float64 for a number, String for a category or a date; null where missing or invalid."""
    faults: dict[int, str]
    """Row index -> what is wrong with its cell, and where."""


def header_of(table: Table, name: str) -> str:
    """The header under which `table` holds the column `name`."""
    if header := table.find(name):
        return header
    raise DataError(f'{table.source} has no column "{name}". {header_hint(table, name)}')


def check_headers(table: Table, recipe: Recipe) -> None:
    """Raise DataError if one header matches two of the recipe's columns, such as a_b and "a b"."""
    found: dict[str, str] = {}
    for name in (*recipe.roles, *recipe.columns, *recipe.ignore):
        if (header := table.find(name)) and found.setdefault(header, name) != name:
            raise DataError(
                f'{table.source}: the column "{header}" could be the recipe\'s "{found[header]}" '
                f'or its "{name}". Give the file both, or name it once in the recipe.'
            )


def header_hint(table: Table, name: str) -> str:
    close = difflib.get_close_matches(name, table.names, n=1)
    listing = ", ".join(table.names[:12]) + (", ..." if len(table.names) > 12 else "")
    return f'Is it "{close[0]}"?' if close else f"Its columns are: {listing}."


def refuse_cells(table: Table, header: str, wrong: pl.Series, problem: str) -> None:
    """Raise DataError for the first cell that is `wrong`, if there is one."""
    if len(rows := wrong.arg_true()):
        cell = table.text(header)[rows[0]] or ""
        raise DataError(f'{table.place(rows[0], header)}: "{cell[:40]}" {problem}')


def read_categories(cells: pl.Series, missing_values: frozenset[str]) -> pl.Series:
    spellings = {raw: category_text(raw) for raw in cells.drop_nulls().unique()}
    levels = {raw: text for raw, text in spellings.items() if text.casefold() not in missing_values}
    if all(levels.get(raw) == raw for raw in spellings):
        return cells
    return cells.replace_strict(levels, default=None, return_dtype=pl.String)


def read_dates(
    table: Table, header: str, notes: list[str], missing: frozenset[str] = MISSING_VALUES
) -> tuple[pl.Series, pl.Series]:
    """Dates, and which cells hold something else."""
    parsed = table.dates(header, missing)
    dates, failed = parsed.values, parsed.failed
    if failed.any() and (serials := from_serials(table.numbers(header, missing).values)).count():
        dates, failed = dates.fill_null(serials), failed & serials.is_null()
        row = serials.is_not_null().arg_true()[0]
        notes.append(
            f"{table.place(row, header)}: {table.text(header)[row]} and its like are read as a "
            f"spreadsheet's serial dates, this one as {serials[row]}."
        )
    return dates, failed


def _date_texts(
    table: Table, header: str, missing: frozenset[str]
) -> tuple[pl.Series, list[tuple[pl.Series, str]]]:
    """Each date as 2026-05-31, and which cells have which problem."""
    dates, failed = read_dates(table, header, [], missing)
    dates = dates.set(dates.cast(pl.String).is_in(list(missing)).fill_null(False), None)
    years = dates.dt.year()
    advice = "is not a date. Write it as 2026-05-31, or list it under missing in the recipe."
    problems = [(failed | ~years.is_between(*YEARS), advice)]
    if (late := years.is_between(_DOUBTFUL_YEAR, 2099)).any():
        has_year = pl.lit(table.text(header)).str.contains(pl.lit(years.cast(str)), literal=True)
        in_full = pl.select(has_year).to_series()
        problems.append((late & ~in_full, "could be in either century. Write its year in full."))
    return dates.cast(pl.String), problems


def read_column(table: Table, name: str, recipe: Recipe, *, most_faults: int) -> TypedColumn:
    """One column as its type, with messages for up to `most_faults` cells of each problem."""
    header, rule = header_of(table, name), recipe.columns[name]
    problems: list[tuple[pl.Series, str]] = []
    if rule.type == "category":
        values = read_categories(table.text(header), recipe.missing_values(name))
        odd = [v for v in values.drop_nulls().unique() if len(v) > MAX_TEXT or not is_storable(v)]
        advice = f"is longer than {MAX_TEXT:,} characters or holds NUL. Correct it."
        problems.append((values.is_in(odd), advice))
    elif rule.type == "date":
        values, problems = _date_texts(table, header, recipe.missing_values(name))
    else:
        parsed = table.numbers(header, recipe.missing_values(name))
        values, failed = parsed.values, parsed.failed
        if words := rule.special_words:
            problems.append((values.is_in(list(words)), "is too large. Correct it."))
        if words or failed.any():
            values, failed = _with_words(table.text(header), parsed, listed_words(recipe, name))
        if codes := recipe.missing_numbers(name):
            values = values.set(values.is_in(list(codes)).fill_null(False), None)
        if failed.any():
            dashes = failed & table.text(header).is_in(DASHES)
            advice = (
                'Pass --dash zero or --dash gap. In Python, use obligor.read(data, dash="zero"). '
                "For a bin of its own, list it under special."
            )
            problems.append((dashes, f"may be zero or missing. {advice}"))
            advice = (
                "is not a number. Correct it, or list it under special or missing in the recipe."
            )
            problems.append((failed & ~dashes, advice))
        if rule.min is not None or rule.max is not None:
            inside = values.is_between(*rule.limits) | values.is_in(list(rule.special_numbers))
            advice = f"is outside the recipe's range ({range_text(rule)}). Correct it, or list it "
            problems.append((~inside, advice + "under special or missing in the recipe."))

    faults: dict[int, str] = {}
    for wrong, advice in problems:
        if len(rows := wrong.arg_true()):
            cells = table.text(header)
            for row in rows.head(most_faults):
                faults[row] = f'{table.place(row, header)}: "{cells[row][:40]}" {advice}'
            values = values.set(wrong.fill_null(False), None)
    return TypedColumn(values.alias(name), faults)


def _with_words(
    text: pl.Series, parsed: Parsed, listed: Mapping[str, float | None]
) -> tuple[pl.Series, pl.Series]:
    """The values and the failures, after reading the words that the recipe lists.

    A listed dash is read by the recipe, whatever the file's options make of dashes.
    """
    if not listed:
        return parsed.values, parsed.failed
    spellings = text.filter(parsed.values.is_null() | text.is_in(DASHES)).drop_nulls().unique()
    meanings = {raw: listed[key] for raw in spellings if (key := special_key(raw)) in listed}
    is_word = text.is_in(list(meanings)).fill_null(False)
    codes = text.replace_strict(meanings, default=None, return_dtype=pl.Float64)
    return codes.zip_with(is_word, parsed.values), parsed.failed & ~is_word


def read_inputs(table: Table, names: Iterable[str], recipe: Recipe) -> pl.DataFrame:
    """The columns `names`, typed. The first faulty cell is an error."""
    columns = [read_column(table, name, recipe, most_faults=1) for name in names]
    if faults := [fault for column in columns for fault in column.faults.values()]:
        raise DataError(faults[0])
    return pl.DataFrame([column.values for column in columns])


def unit_notes(table: Table, recipe: Recipe) -> list[str]:
    """Notes on numeric columns written in percent, or in more than one currency, and on dates
    that are a spreadsheet's serial numbers."""
    notes: list[str] = []
    for name, rule in recipe.columns.items():
        if rule.type == "date" and name != recipe.date and (header := table.find(name)):
            read_dates(table, header, notes, recipe.missing_values(name))
        units = table.units(name) if rule.type == "number" and table.find(name) else set()
        if units == {"%"}:
            notes.append(
                f'Column "{name}" is in percent, so 12% is read as 0.12. Requests and other files '
                "must be on that scale."
            )
        elif "%" in units:
            notes.append(
                f'Column "{name}" has numbers with and without %. 12% is read as 0.12, but 12 as '
                "12. If both mean the same, write them alike."
            )
        elif len(currencies := sorted(units - {""})) > 1:
            notes.append(
                f'Column "{name}" has amounts in {" and ".join(currencies)}. They are read as they '
                "stand, not converted."
            )
    return notes
