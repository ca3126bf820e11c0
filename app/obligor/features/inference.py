"""Completing a recipe from the data: each column's type, and which columns are no inputs."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from obligor.arrays import Floats
from obligor.errors import DataError
from obligor.features.columns import header_hint, header_of, read_categories
from obligor.features.default_year import with_outcomes
from obligor.features.formulas import names_in, parse_filter
from obligor.features.outcomes import settle_outcomes
from obligor.features.recipe import ColumnRule, Recipe
from obligor.features.recipe_file import amend_recipe
from obligor.tables.dates import from_serials
from obligor.tables.gaps import GAPS
from obligor.tables.table import Table

MAX_COLUMNS = 2_000
MAX_LEVELS = 1_000

_NAMELESS = re.compile(r"column_\d+|unnamed: ?\d+", re.IGNORECASE)
_ID_WORDS = {"id", "uuid", "guid", "key", "ref", "reference", "index"}
_COUNTER_WORDS = {"no", "nr", "num", "number"}
_AMOUNT_WORDS = {"amount", "amt", "income", "inc", "salary", "balance", "value", "price", "limit"}
_SENSITIVE_WORDS = {"sex", "gender", "race", "ethnicity", "religion", "marital", "marriage"}
_SENSITIVE_WORDS |= {"nationality", "foreign", "disability"}


@dataclass(frozen=True)
class Inferred:
    recipe: Recipe
    remarks: dict[str, str]
    """What each column looks like, for the comments of a written recipe."""
    notes: tuple[str, ...]
    """Choices made here that the user should hear about."""


@dataclass(frozen=True)
class _Finding:
    role: Literal["number", "category", "id", "ignore"]
    remark: str
    doubt: str | None = None
    """Why a column that is mostly numbers is taken for a category."""
    constant: bool = False


def complete_recipe(table: Table, draft: Recipe) -> Inferred:
    """`draft` with its outcomes settled, and with a role or a type for each column of `table`."""
    if len(table.names) > MAX_COLUMNS:
        raise DataError(
            f"{table.source} has {len(table.names):,} columns; {MAX_COLUMNS:,} at most."
        )
    if not table.height:
        raise DataError(f"{table.source} has a header but no rows.")
    table, draft = with_outcomes(table, draft)[0], _within_reach(table, draft)
    bad, good = settle_outcomes(table, header_of(table, draft.target), draft)
    taken = {header_of(table, name) for name in draft.roles}
    taken |= {table.find(name) or name for name in draft.ignore}
    declared = {header_of(table, name): name for name in (*draft.protected, *draft.columns)}

    columns = dict(draft.columns)
    identifier, ignore = draft.id, list(draft.ignore)
    remarks: dict[str, str] = {}
    notes: list[str] = []
    for ratio in draft.ratios:
        if (header := table.find(ratio)) and header not in taken:
            taken.add(header)
            notes.append(f'Column "{header}" is left out: the recipe has a formula for it.')
    for header in (name for name in table.names if name not in taken):
        name = declared.get(header, header)
        rule = columns.get(name, ColumnRule())
        if rule.type:
            continue
        gaps = draft.model_copy(update={"columns": {name: rule}}).gaps(name)
        finding = _examine(table, header, gaps, declared=header in declared)
        remarks[name] = finding.remark
        if finding.role == "number" or finding.role == "category":
            columns[name] = rule.model_copy(update={"type": _stated_type(rule) or finding.role})
            if finding.constant:
                notes.append(
                    f'Column "{name}" is stored, but tells no model anything: {finding.remark}.'
                )
            if finding.doubt and not _stated_type(rule):
                notes.append(
                    f'Column "{name}" is taken for a category, since {finding.doubt}. If it is an '
                    'amount, give it type = "number".'
                )
        elif finding.role == "id" and identifier is None:
            identifier = name
            notes.append(f'Column "{name}" is the loan id, not an input: {finding.remark}.')
        else:
            ignore.append(name)
            notes.append(f'Column "{name}" is left out: {finding.remark}.')

    added = [name for name in columns if name not in declared.values()]
    if added and draft.columns:
        notes.append(
            f"The recipe does not name {_quoted(added)}, so they are taken as inputs. "
            "List a column under ignore to leave it out."
        )
    if sensitive := [name for name in added if _SENSITIVE_WORDS & set(_words(name))]:
        notes.append(
            f"{_quoted(sensitive)} may be barred from credit decisions by law. "
            "List a column under protected in the recipe to keep it out of every model."
        )
    changes = {"bad": bad, "good": good, "id": identifier, "ignore": ignore}
    rules = {name: rule.model_dump() for name, rule in columns.items()}
    recipe = amend_recipe(draft, {**changes, "columns": rules}, "The recipe")
    return Inferred(recipe, remarks, tuple(notes))


def _within_reach(table: Table, draft: Recipe) -> Recipe:
    """`draft` without the idle formulas whose columns `table` lacks. Any other needs them all."""
    formulas = {n: r.parsed for n, r in draft.ratios.items() if r.scored is not False}
    formulas |= {name: parse_filter(formula) for name, formula in draft.filters.items()}
    absent = [name for name in draft.columns if not table.find(name)]
    needs = {user: draft.fields_of(names_in(node)) for user, node in formulas.items()}
    if lacking := [name for name in absent if any(name in fields for fields in needs.values())]:
        users = [user for user, fields in needs.items() if lacking[0] in fields]
        others = f" It also lacks {_quoted(lacking[1:])}." if lacking[1:] else ""
        raise DataError(
            f'{table.source} has no column "{lacking[0]}", which is needed for {_quoted(users)}.'
            f"{others} Correct the formula (a name that is not one word goes in `backticks`); "
            "or under [preset], map the field or list what needs it under without. "
            f"{header_hint(table, lacking[0])}"
        )
    idle = [name for name in draft.ratios if set(draft.fields_of([name])) & set(absent)]
    unused = set(draft.fields_of(idle)) & set(absent)
    ratios = {name: rule for name, rule in draft.ratios.items() if name not in idle}
    columns = {name: rule for name, rule in draft.columns.items() if name not in unused}
    return draft.model_copy(update={"ratios": ratios, "columns": columns}) if idle else draft


def _stated_type(rule: ColumnRule) -> str | None:
    """The type that a rule's other keys presume."""
    if rule.edges or rule.monotone or rule.min is not None or rule.max is not None:
        return "number"
    return "category" if rule.groups else None


def _examine(table: Table, header: str, gaps: frozenset[str], *, declared: bool) -> _Finding:
    numbers = table.numbers(header, gaps)
    present = numbers.values.drop_nulls()
    failures = int(numbers.failed.sum())
    # A few unreadable cells among many numbers are typing errors, which reading will then name.
    distinct = len(np.unique(present.to_numpy(), return_counts=True)[0])
    tolerated = 0.2 if distinct > 12 else 0.01
    numeric = failures <= tolerated * (len(present) + failures)
    role: Literal["number", "category"]
    may_be_code = numeric and not table.holds_only_numbers(header)
    is_code = may_be_code and _is_padded_code(table.text(header), present)
    if numeric and not is_code:
        values, role = present, "number"
    else:
        values, role = read_categories(table.text(header), gaps).drop_nulls(), "category"
        values = values.str.to_lowercase()
        distinct = values.n_unique()

    absent = table.height - len(values)
    if not declared and (finding := _no_input(table, header, values, distinct, gaps)):
        return finding
    if distinct == 1 and not absent:
        return _Finding(role, "it has one value only", constant=not declared)
    gap_share = f"; {absent / table.height:.1%} gaps" if absent else ""
    if role == "category":
        doubt = "its numbers have leading zeros" if is_code else None
        if not numeric and len(present) > failures:
            doubt = f"{failures:,} of its cells are no numbers"
        return _Finding("category", f"{distinct:,} categories{gap_share}", doubt)
    span = f", from {values.min():g} to {values.max():g}" if distinct else ""  # type: ignore[str-bytes-safe]
    return _Finding("number", f"{distinct:,} different numbers{span}{gap_share}")


def _is_padded_code(cells: pl.Series, numbers: pl.Series) -> bool:
    """One stray "0400" among amounts does not make them codes."""
    padded = cells.str.contains(r"^0\d+$").sum()
    one_width = (
        cells.filter(cells.str.contains(r"^\d+$")).str.len_chars().n_unique() == 1
        if padded
        else False
    )
    return bool(padded and (one_width or padded > len(numbers) / 50))


def _no_input(
    table: Table, header: str, values: pl.Series, distinct: int, gaps: frozenset[str]
) -> _Finding | None:
    rows, words = table.height, _words(header)
    if not distinct:
        return _Finding("ignore", "it is empty")

    is_text = values.dtype == pl.String
    nameless = _NAMELESS.fullmatch(header) is not None
    if is_text or _are_whole(values.to_numpy()):
        named_id = bool(words) and (words[-1] in _ID_WORDS or words[0] == "id")
        named_number = bool(words) and words[-1] in _COUNTER_WORDS
        if distinct == rows and (nameless or named_id or named_number):
            return _Finding("id", "every row has its own value")
        if named_id and distinct > max(50, len(values) / 5):
            return _Finding("ignore", "it looks like an id, though not of one row each")
    if nameless:
        return _Finding("ignore", "it has no name")
    if not is_text:
        return _counter_or_date(values, distinct, rows, words)
    if _holds_dates(table, header, gaps):
        return _Finding("ignore", "it holds dates (if they are application dates, name it as date)")
    if distinct > MAX_LEVELS or (distinct > 20 and distinct > len(values) / 2):
        return _Finding("ignore", f"it is free text or an id, with {distinct:,} different values")
    return None


def _are_whole(numbers: Floats) -> bool:
    return bool((numbers == np.floor(numbers)).all())


def _counter_or_date(
    values: pl.Series, distinct: int, rows: int, words: list[str]
) -> _Finding | None:
    numbers = values.to_numpy()
    is_amount = bool(_AMOUNT_WORDS & set(words))
    ends = pl.Series([numbers.min(), numbers.max()])
    if distinct > 20 and not is_amount and not from_serials(ends).has_nulls():
        return _Finding(
            "ignore",
            "it looks like a spreadsheet's serial dates (if they are application dates, name it "
            "as date; if it is an input, give it a [columns] table)",
        )
    if not _are_whole(numbers):
        return None
    if rows >= 20 and distinct == rows and numbers.max() - numbers.min() < 1.5 * rows:
        return _Finding("ignore", "it only numbers the rows")
    if (
        words[-1:] in (["date"], ["dt"], ["datum"])
        or words[:1] in (["date"], ["datum"], ["fecha"])
        or (
            numbers.min() >= 19000101
            and numbers.max() <= 21001231
            and not values.cast(pl.Int64)
            .cast(pl.String)
            .str.to_date("%Y%m%d", strict=False)
            .has_nulls()
        )
    ):
        return _Finding("ignore", "it holds dates written as numbers")
    return None


def _holds_dates(table: Table, header: str, gaps: frozenset[str]) -> bool:
    try:
        dates = table.dates(header, gaps | GAPS)
    except DataError:  # Day and month are in doubt, but dates they are.
        return True
    return dates.values.count() > 4 * dates.failed.sum()


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]


def _quoted(names: list[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)
