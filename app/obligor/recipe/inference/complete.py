"""Completing a recipe from the data: its outcomes, each column's role and type, and its codes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from obligor.errors import DataError
from obligor.files.table import Table
from obligor.recipe.calculator import Calculator
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.columns import header_hint, header_of, read_categories
from obligor.recipe.default_year import with_outcomes
from obligor.recipe.formula_nodes import names_in
from obligor.recipe.formulas import parse_filter, parse_ratio
from obligor.recipe.inference import names
from obligor.recipe.inference.birth_dates import BirthDate, birth_date
from obligor.recipe.inference.column_types import infer_column
from obligor.recipe.inference.outcomes import OutcomeValues, infer_outcomes
from obligor.recipe.inference.protected import ground_of
from obligor.recipe.inference.questions import (
    column_setting,
    flags,
    ignoring,
    line,
    question,
    quoted,
)
from obligor.recipe.inference.rejects import giveaways, unmarked_rejects
from obligor.recipe.inference.roles import named_like
from obligor.recipe.inference.special_codes import codes_among, words_among
from obligor.recipe.loan_table import export_columns
from obligor.recipe.recipe import Recipe
from obligor.recipe.recipe_file import amend_recipe
from obligor.recipe.values import YES_NO, category_key, number_text

MAX_COLUMNS = 2_000
_NAMED_IN_A_NOTE = 12


@dataclass
class Inferred:
    recipe: Recipe
    """While there are `questions`, it rests on guesses, and is fit only to look for more."""
    remarks: dict[str, str] = field(default_factory=dict)
    """What each column looks like, for the comments of a written recipe."""
    notes: list[str] = field(default_factory=list)
    """Choices made here that the user should hear about."""
    questions: list[str] = field(default_factory=list)
    outcomes: OutcomeValues | None = None

    def amend(self, **changes: object) -> None:
        self.recipe = amend_recipe(self.recipe, changes, "The recipe")

    def amend_columns(self, changes: Mapping[str, Mapping[str, object]]) -> None:
        rules = {n: rule.model_dump(exclude_unset=True) for n, rule in self.recipe.columns.items()}
        self.amend(columns=rules | {n: {**rules.get(n, {}), **new} for n, new in changes.items()})


def complete_recipe(table: Table, draft: Recipe) -> Inferred:
    """`draft` with its outcomes sorted, and with a role or a type for each column of `table`."""
    if len(table.names) > MAX_COLUMNS:
        raise DataError(
            f"{table.source} has {len(table.names):,} columns; {MAX_COLUMNS:,} at most."
        )
    if not table.height:
        raise DataError(f"{table.source} has a header but no rows.")
    given, table = table, with_outcomes(table, draft)[0]
    draft = _without_unusable_ratios(table, draft)
    outcomes = infer_outcomes(table, header_of(table, draft.target), draft)
    found = Inferred(draft, outcomes=outcomes, questions=list(filter(None, [outcomes.question])))
    found.amend(bad=outcomes.bad, good=outcomes.good, undecided=outcomes.undecided)
    _assign_roles(found, table)

    recipe, values, special = found.recipe, {}, {}
    for name, rule in recipe.columns.items():
        header, missing = header_of(table, name), recipe.missing_values(name)
        if rule.type != "number":
            values[name] = read_categories(table.text(header).unique(), missing)
            continue
        numbers = table.numbers(header, missing)
        values[name] = numbers.values
        if not rule.states_special:
            declared = set(table.missing_codes(header)) - recipe.missing_numbers(name)
            special[name] = [
                *map(number_text, sorted(declared)),
                *_codes(name, numbers.values, recipe, table.value_labels(header)),
                *words_among(table, header, numbers),
            ]
    _protect(found, values, {name: table.variable_label(name) for name in values})
    _set_special(found, special)
    _find_age(found, values)
    _find_literal_categories(found, values)
    if not outcomes.question:
        _settle_rejects(found, given if draft.rejects and not draft.default_year else table)
    return found


def complete_for_stored(inputs: pl.DataFrame, recipe: Recipe) -> Inferred:
    """As `complete_recipe`, for loans whose outcomes, roles and types are settled already."""
    found, values = Inferred(recipe), inputs.to_dict()
    _protect(found, values, {})
    unstated = (n for n, r in recipe.columns.items() if r.type == "number" and not r.states_special)
    _set_special(found, {name: _codes(name, values[name], recipe, {}) for name in unstated})
    _find_age(found, values)
    _find_literal_categories(found, values)
    return found


def _settle_rejects(found: Inferred, table: Table) -> None:
    statuses, questions = giveaways(table, found.recipe)
    found.questions += [*unmarked_rejects(table, found.recipe), *questions]
    found.notes += [f'Column "{name}" is left out: it marks the rejects.' for name in statuses]
    if statuses:
        found.amend(ignore=[*found.recipe.ignore, *statuses])


def _assign_roles(found: Inferred, table: Table) -> None:
    """Give a type to each input, and set aside the id and whatever else is no input."""
    draft, notes = found.recipe, found.notes
    ignored = {table.find(name) for name in draft.ignore}
    added = [n for n in export_columns(table, draft).values() if table.find(n) not in ignored]
    ignore = [*draft.ignore, *added]
    taken = {header_of(table, name) for name in draft.roles}
    taken |= {table.find(name) or name for name in ignore}
    declared = {header_of(table, name): name for name in (*draft.protected, *draft.columns)}
    for ratio in draft.ratios:
        if (header := table.find(ratio)) and header not in taken:
            taken.add(header)
            notes.append(f'Column "{header}" is left out: the recipe has a formula for it.')

    types, ids = {}, []
    for header in (name for name in table.names if name not in taken):
        name = declared.get(header, header)
        rule = draft.columns.get(name, ColumnRule())
        if rule.type:
            continue
        missing_values = draft.model_copy(update={"columns": {name: rule}}).missing_values(name)
        finding = infer_column(table, header, missing_values, declared=header in declared)
        found.remarks[name] = finding.remark
        if finding.role == "id":
            ids.append(name)
        elif finding.role == "weight":
            found.questions.append(_weight_question(name, draft))
        elif finding.role == "ignore":
            ignore.append(name)
            notes.append(f'Column "{name}" is left out: {finding.remark}.')
        else:
            types[name] = {"type": _stated_type(rule) or finding.role}
            if finding.constant:
                notes.append(
                    f'Column "{name}" is stored, but tells no model anything: {finding.remark}.'
                )
            if finding.doubt and not _stated_type(rule):
                notes.append(f'Column "{name}" {finding.doubt}')

    ids.sort(key=_worth_as_id, reverse=True)
    identifier = draft.id or next(iter(ids), None)
    for name in ids:
        role = "the loan id, not an input" if name == identifier else "left out"
        notes.append(f'Column "{name}" is {role}: {found.remarks[name]}.')
    found.amend(id=identifier, ignore=[*ignore, *ids])
    found.amend_columns(types)


def _worth_as_id(name: str) -> int:
    """A row's number is the worst id, since the next file will use it again."""
    words = names.words_of(name)
    return 0 if {*words} & {"column", "unnamed", "index", "row"} else 1 + named_like(name).id


def _weight_question(name: str, draft: Recipe) -> str:
    answers = {
        "If so": f"{flags('weight', [name])} (in a recipe: {line('weight', name)})",
        "To leave it out": ignoring([name]),
        "If it describes the applicant": column_setting("columns", [name], "scored", True),
    }
    if draft.weight:
        del answers["If so"]
    text = (
        f'"{name}" is named like a sampling weight, so it is no input. Does it say how many loans'
    )
    return question(f"{text} each row stands for?", answers)


def _protect(found: Inferred, values: Mapping[str, pl.Series], labels: Mapping[str, str]) -> None:
    """Protect the columns that the law bars, unless the recipe says that they are scored."""
    recipe, grounds = found.recipe, {}
    stated = {*map(category_key, (*recipe.protected, *recipe.fields_of(recipe.ratios)))}
    for name, rule in recipe.columns.items():
        if category_key(name) in stated or rule.scored:
            continue
        if ground := ground_of(name, labels.get(name, ""), values[name]):
            grounds[name] = ground
            found.remarks[name] = f"It tells {ground}, so it is protected: stored, never scored."
    if not grounds:
        return
    if news := [f'"{n}" ({g})' for n, g in grounds.items() if recipe.columns[n].scored is None]:
        found.notes.append(
            f"Protected, so stored but never scored: {', '.join(news)}. Where the law allows one, "
            "pass --set columns.NAME.scored=true, or write scored = true in its [columns] table."
        )
    found.amend(protected=[*recipe.protected, *grounds])
    kept = {name: {"keep": False} for name in grounds if recipe.columns[name].keep}
    found.amend_columns({name: {"scored": False, **kept.get(name, {})} for name in grounds})


def _codes(name: str, values: pl.Series, recipe: Recipe, labels: Mapping[float, str]) -> list[str]:
    """The codes among a column's numbers. Its own bins or limits say what each number means."""
    rule = recipe.columns[name]
    if rule.bins is not None or rule.min is not None or rule.max is not None:
        return []
    if missing := recipe.missing_numbers(name):
        values = values.filter(~values.is_in(list(missing)))
    return codes_among(name, values, labels)


def _set_special(found: Inferred, special: Mapping[str, list[str]]) -> None:
    special = {name: list(dict.fromkeys(codes)) for name, codes in special.items() if codes}
    if not special:
        return
    shown = [f'"{name}" ({", ".join(codes)})' for name, codes in special.items()]
    others = len(shown) - _NAMED_IN_A_NOTE
    found.notes.append(
        f"Codes among numbers get bins of their own: {', '.join(shown[:_NAMED_IN_A_NOTE])}"
        f"{f' and {others} more columns' * (others > 0)}. To say otherwise, list a column's codes "
        "under special in the recipe; special = [] means none."
    )
    found.amend_columns({name: {"special": codes} for name, codes in special.items()})


def _find_age(found: Inferred, values: Mapping[str, pl.Series]) -> None:
    """Put an age in years under the age check, unless the recipe says which column has it."""
    recipe = found.recipe
    if "age" in recipe.model_fields_set:
        return
    for name, rule in recipe.columns.items():
        if rule.type == "number" and names.is_age(names.words_of(name)):
            years = values[name].filter(~values[name].is_in(list(rule.special_numbers)))
            if len(years) and years.is_between(16, 110).sum() >= 0.95 * len(years):
                found.amend(age={"column": name})
                return
    if birth := birth_date(recipe):
        _add_age_from(birth, found)
        return
    for name in recipe.ratios:
        if names.is_age(names.words_of(name)):
            fields = recipe.fields_of([name])
            if all(recipe.columns[field].type == "number" for field in fields):
                operands = pl.DataFrame({field: values[field] for field in fields})
                years = Calculator(recipe.derivation([name])).added_to(operands)[name]
                if years.count() and years.is_between(16, 110).sum() >= 0.95 * years.count():
                    found.amend(age={"column": name})
                    return


def _add_age_from(birth: BirthDate, found: Inferred) -> None:
    """Check the ratio that is the age in years. If there is none, add one that is not scored."""
    recipe, formulas = found.recipe, birth.in_years()
    in_years = list(map(parse_ratio, formulas))
    name = next((name for name, rule in recipe.ratios.items() if rule.parsed in in_years), None)
    if name is None:
        name = f"age from {birth.born}"
        ratios = recipe.model_dump(exclude_unset=True)["ratios"]
        found.amend(ratios={**ratios, name: {"formula": formulas[0], "scored": False}})
    found.amend(age={"column": name})


def _find_literal_categories(found: Inferred, values: Mapping[str, pl.Series]) -> None:
    """Mark the categories in which "0" or "no" is one level of several, and so no synonym."""
    literal = {}
    for name, rule in found.recipe.columns.items():
        if rule.type == "category" and rule.yes_no is None:
            levels = set(map(category_key, values[name].drop_nulls().unique()))
            pairs = [pair for pair in YES_NO if not levels.isdisjoint(pair)]
            if len(pairs) > 1 or (pairs and len(levels - {*pairs[0]}) > 0):
                literal[name] = {"yes_no": False}
    if literal:
        found.amend_columns(literal)


def _without_unusable_ratios(table: Table, draft: Recipe) -> Recipe:
    """Drop the unscored ratios whose columns `table` lacks. Any other such formula is an error."""
    formulas = {n: r.parsed for n, r in draft.ratios.items() if r.scored is not False}
    formulas |= {name: parse_filter(formula) for name, formula in draft.filters.items()}
    formulas |= {name: rule.condition for name, rule in draft.rules.items()}
    absent = [name for name in draft.columns if not table.find(name)]
    needs = {user: draft.fields_of(names_in(node)) for user, node in formulas.items()}
    if lacking := [name for name in absent if any(name in fields for fields in needs.values())]:
        users = [user for user, fields in needs.items() if lacking[0] in fields]
        others = f" It also lacks {quoted(lacking[1:])}." if lacking[1:] else ""
        raise DataError(
            f'{table.source} has no column "{lacking[0]}", which is needed for {quoted(users)}.'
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
    if rule.order:
        return "category"
    if rule.edges or rule.monotone or rule.min is not None or rule.max is not None:
        return "number"
    return "category" if rule.groups else None
