"""Completing a recipe from the data: each column's type, and which columns are no inputs."""

from dataclasses import dataclass

from obligor.errors import DataError
from obligor.files.table import Table
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.column_types import infer_column, words_of
from obligor.recipe.columns import header_hint, header_of
from obligor.recipe.default_year import with_outcomes
from obligor.recipe.formula_nodes import names_in
from obligor.recipe.formulas import parse_filter
from obligor.recipe.loan_table import export_columns
from obligor.recipe.outcomes import settle_outcomes
from obligor.recipe.recipe import Recipe
from obligor.recipe.recipe_file import amend_recipe

MAX_COLUMNS = 2_000

_SENSITIVE_WORDS = {"sex", "gender", "race", "ethnicity", "religion", "marital", "marriage"}
_SENSITIVE_WORDS |= {"nationality", "foreign", "disability"}


@dataclass(frozen=True)
class Inferred:
    recipe: Recipe
    remarks: dict[str, str]
    """What each column looks like, for the comments of a written recipe."""
    notes: tuple[str, ...]
    """Choices made here that the user should hear about."""


def complete_recipe(table: Table, draft: Recipe) -> Inferred:
    """`draft` with its outcomes settled, and with a role or a type for each column of `table`."""
    if len(table.names) > MAX_COLUMNS:
        raise DataError(
            f"{table.source} has {len(table.names):,} columns; {MAX_COLUMNS:,} at most."
        )
    if not table.height:
        raise DataError(f"{table.source} has a header but no rows.")
    table, draft = with_outcomes(table, draft)[0], _without_unusable_ratios(table, draft)
    bad, good = settle_outcomes(table, header_of(table, draft.target), draft)
    ignored = {table.find(name) for name in draft.ignore}
    added = [
        name for name in export_columns(table, draft).values() if table.find(name) not in ignored
    ]
    ignore = [*draft.ignore, *added]
    taken = {header_of(table, name) for name in draft.roles}
    taken |= {table.find(name) or name for name in ignore}
    declared = {header_of(table, name): name for name in (*draft.protected, *draft.columns)}

    columns = dict(draft.columns)
    identifier = draft.id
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
        missing_values = draft.model_copy(update={"columns": {name: rule}}).missing_values(name)
        finding = infer_column(table, header, missing_values, declared=header in declared)
        remarks[name] = finding.remark
        if finding.role == "number" or finding.role == "category":
            columns[name] = rule.model_copy(update={"type": _stated_type(rule) or finding.role})
            if finding.constant:
                notes.append(
                    f'Column "{name}" is stored, but tells no model anything: {finding.remark}.'
                )
            if finding.doubt and not _stated_type(rule):
                notes.append(f'Column "{name}" {finding.doubt}')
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
    if sensitive := [name for name in added if _SENSITIVE_WORDS & set(words_of(name))]:
        notes.append(
            f"{_quoted(sensitive)} may be barred from credit decisions by law. "
            "List a column under protected in the recipe to keep it out of every model."
        )
    changes = {"bad": bad, "good": good, "id": identifier, "ignore": ignore}
    rules = {name: rule.model_dump() for name, rule in columns.items()}
    recipe = amend_recipe(draft, {**changes, "columns": rules}, "The recipe")
    return Inferred(recipe, remarks, tuple(notes))


def _without_unusable_ratios(table: Table, draft: Recipe) -> Recipe:
    """Drop the unscored ratios whose columns `table` lacks. Any other such formula is an error."""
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


def _quoted(names: list[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)
