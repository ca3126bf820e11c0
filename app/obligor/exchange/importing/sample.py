"""The sample of an import: its recipe, with what the model needs, and its loans."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pydantic import JsonValue

from obligor.errors import ArtifactError, DataError, InputError, RecipeError
from obligor.exchange.importing.foreign import Attribute, Card, CardColumn, Ensemble, ImportOptions
from obligor.exchange.importing.sample_columns import SampleColumns
from obligor.exchange.importing.tree_inputs import TreeInput, levels_by_column, tree_inputs
from obligor.files.missing import MISSING_VALUES
from obligor.files.names import loose_key
from obligor.files.table import Table
from obligor.recipe.columns import header_of
from obligor.recipe.inference.complete import Inferred, complete_recipe
from obligor.recipe.inference.questions import column_setting, flags, question, quoted
from obligor.recipe.inference.settle import settled_loans
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.recipe.recipe_file import amend_recipe, parse_recipe
from obligor.recipe.sections import CUTOFF_TARGETS
from obligor.recipe.values import NUMBER, category_key, special_key
from obligor.training.recipe_settings import with_settings


@dataclass(frozen=True)
class Draft:
    """What the user, or else the portfolio, says of the sample."""

    recipe: Recipe
    settings: Mapping[str, JsonValue]
    is_the_portfolios: bool
    """If so, what the model's file states overrules it."""

    def states_special(self, name: str) -> bool:
        own = [] if self.is_the_portfolios else self.recipe.columns.items()
        keys = [*self.settings, *(f"columns.{n}.special" for n, r in own if r.states_special)]
        return loose_key(f"columns.{name}.special") in map(loose_key, keys)


@dataclass(frozen=True)
class MatchedSample:
    table: Table
    recipe: Recipe
    loans: Loans
    """Those with an outcome, mature or not."""
    notes: list[str]
    columns: list[CardColumn]
    """A card's, under the recipe's names and with the sample's spellings."""
    inputs: dict[int, TreeInput]
    """A tree model's."""


def match_sample(
    foreign: Card | Ensemble, table: Table, draft: Draft, options: ImportOptions
) -> MatchedSample:
    recipe = draft.recipe
    if isinstance(foreign, Card) and foreign.recipe:
        recipe = _with_files_recipe(draft, foreign.recipe)
    if options.expect:
        recipe = _ignoring(recipe, table, header_of(table, options.expect))
    recipe = with_settings(recipe, draft.settings, table)
    if edited := [name for name, rule in recipe.column_rules.items() if rule.points]:
        raise RecipeError(
            f"The recipe sets points for {quoted(edited)}, and an import keeps the model's own. "
            "Take them out, and set them afterwards with obligor models revise."
        )
    sample, columns, inputs = SampleColumns(table, recipe), [], {}
    if isinstance(foreign, Card):
        names = sample.names_of([each.name for each in foreign.columns])
        columns = [_respelt(*each, sample) for each in zip(foreign.columns, names, strict=True)]
        needs = {each.name: _needs(each) for each in columns}
    else:
        inputs = tree_inputs(foreign, sample, options)
        needs = {name: _reading(levels) for name, levels in levels_by_column(inputs).items()}

    found = complete_recipe(table, _declaring(recipe, needs, table))
    columns = [_with_special_codes(each, found, draft, options) for each in columns]
    _check_scored(found, list(needs))
    loans, notes = settled_loans(table, found, refuse_leaks=False)
    return MatchedSample(table, found.recipe, loans, notes, columns, inputs)


def _with_files_recipe(draft: Draft, stated: Mapping[str, Any]) -> Recipe:
    """The file lists every special code of its columns, so none is inferred for them."""
    typed = parse_recipe({"target": draft.recipe.target, **stated}, "The model's file")
    theirs = typed.model_dump(exclude_unset=True)
    for name, rule in typed.columns.items():
        theirs["columns"][name]["special"] = rule.special
    ours = draft.recipe.model_dump(exclude_unset=True)
    lower, upper = (ours, theirs) if draft.is_the_portfolios else (theirs, ours)
    if any((upper.get("cutoff") or {}).get(key) is not None for key in CUTOFF_TARGETS):
        lower["cutoff"] = (lower.get("cutoff") or {}) | dict.fromkeys(CUTOFF_TARGETS)
    if upper.get("grades"):
        lower.pop("grades", None)
    return parse_recipe(_merged(lower, upper), "With the model's file, the recipe")


def _merged(lower: Any, upper: Any) -> Any:
    if not (isinstance(lower, dict) and isinstance(upper, dict)):
        return lower if upper is None else upper
    return lower | {key: _merged(lower.get(key), value) for key, value in upper.items()}


def _ignoring(recipe: Recipe, table: Table, header: str) -> Recipe:
    """The owner's scores must not become an input of a challenger."""
    if header in map(table.find, recipe.roles):
        raise InputError(f'--expect names "{header}", which is the outcome or has another role.')
    if header in map(table.find, (*recipe.ignore, *recipe.unscored)):
        return recipe
    name = next((name for name in recipe.columns if table.find(name) == header), header)
    return amend_recipe(recipe, {"ignore": [*recipe.ignore, name]}, "--expect")


def _respelt(column: CardColumn, name: str, sample: SampleColumns) -> CardColumn:
    is_category = column.type == "category"
    values = sample.respelt(name, column.values) if is_category else column.values
    by_key: dict[str, tuple[str, Attribute | None]] = {}
    for text, own in values:
        key = category_key(text) if is_category else special_key(text)
        first = by_key.setdefault(key, (text, own))[1]
        if (first and first.points) != (own and own.points):
            raise ArtifactError(
                f'The card gives "{text}" in "{name}" two different points, perhaps in two '
                "spellings. Obligor ignores letter case and spacing, so it cannot be imported."
            )
    return replace(column, name=name, values=list(by_key.values()))


def _reading(levels: list[str] | None) -> dict[str, Any]:
    """A category that the model knows is no missing value, even if it is spelt NA."""
    if levels is None:
        return {"type": "number"}
    real = [level for level in levels if category_key(level) in MISSING_VALUES]
    return {"type": "category", **({"not_missing": real} if real else {})}


def _needs(column: CardColumn) -> dict[str, Any]:
    """The recipe keys under which a card's column is read, and its reasons are given."""
    needs = _reading([text for text, _ in column.values] if column.type == "category" else None)
    spellings = [
        text for text in column.missing_spellings if category_key(text) not in MISSING_VALUES
    ]
    needs |= {"missing": spellings} if spellings else {}
    ends = [None, *column.edges, None]
    lines: list[tuple[Attribute | None, dict[str, Any]]] = [
        (own, {"at_least": ends[i], "below": ends[i + 1]}) for i, own in enumerate(column.intervals)
    ]
    grouped: dict[Attribute | None, list[str]] = {}
    for value, own in column.values:
        grouped.setdefault(own, []).append(value)
    ordinary = column.intervals or [*grouped, column.other]
    lines += [(own, {"values": texts}) for own, texts in grouped.items()]
    counted = Counter((own.reason_code, own.reason_text) for own in ordinary if own)
    code, text = max(counted, key=counted.__getitem__, default=(None, None))
    if column.other and column.other.reason_code:  # No entry of bin_reasons can cover it.
        code = column.other.reason_code
    reasons = [
        where | {"reason_code": own.reason_code, "reason_text": own.reason_text}
        for own, where in lines
        if own and own.reason_code and any(v is not None for v in where.values())
        if (own.reason_code, own.reason_text) != (code, text)
    ]
    stated = {"reason_code": code, "reason_text": text, "bin_reasons": reasons}
    if missing := column.missing:
        stated["missing_reason_code"] = None if missing.reason_code == code else missing.reason_code
        stated["missing_reason_text"] = missing.reason_text
    return needs | {key: value for key, value in stated.items() if value}


def _declaring(recipe: Recipe, needs: Mapping[str, dict[str, Any]], table: Table) -> Recipe:
    """The recipe's own wording wins over the file's. The model's types win over the recipe's."""
    content = recipe.model_dump(exclude_unset=True)
    barred = {table.find(name) for name in (*recipe.roles, *recipe.ignore)}
    for name, needed in needs.items():
        if name not in recipe.ratios and table.find(name) in barred:
            raise RecipeError(
                f'The model reads "{name}", so that cannot be ignored, nor be the outcome, the id, '
                "the date, the weight or --expect."
            )
        rules = content.setdefault("ratios" if name in recipe.ratios else "columns", {})
        stated = {key: v for key, v in rules.get(name, {}).items() if v not in (None, ())}
        if stated.get("type", needed["type"]) != needed["type"] and name not in recipe.ratios:
            stated = {key: v for key, v in stated.items() if key in _FOR_EITHER_TYPE}
        elif rules.get(name, {}).get("special") == ():
            stated["special"] = ()
        lists = {key: [*stated.get(key, ()), *needed[key]] for key in _LISTS & needed.keys()}
        lists = {key: list(dict.fromkeys(values)) for key, values in lists.items()}
        rules[name] = needed | stated | lists | {"type": needed["type"]}
    return parse_recipe(content, "With the model's inputs, the recipe")


_LISTS = {"missing", "not_missing"}
_FOR_EITHER_TYPE = {"missing", "scored", "keep", "optional", "label", "reason_code", "reason_text"}


def _with_special_codes(
    column: CardColumn, found: Inferred, draft: Draft, options: ImportOptions
) -> CardColumn:
    """Add the card's special codes to the recipe, and the recipe's to optbinning's Special."""
    name, rule = column.name, found.recipe.rule(column.name)
    listed = [text for text, _ in column.values]
    if column.type == "number" and (new := _lacking(listed, rule.special)):
        if name in found.recipe.ratios:
            raise RecipeError(f'The card has special codes for "{name}", so it must be a column.')
        found.amend_columns({name: {"special": [*rule.special, *new]}})
    if not (special := column.unlisted_special):
        return column
    codes = _lacking(list(rule.special), tuple(listed))
    if not draft.states_special(name):
        codes = [code for code in codes if NUMBER.fullmatch(code)]
        if (codes or column.special_is_used) and not (codes and options.expect):
            key = f"columns.{name}.special"
            answers = {"Its codes": flags(key, codes or ["-999"]), "None": f"--set '{key}=[]'"}
            text = f'The table does not say which values of "{name}" are Special.'
            found.questions.append(question(text, answers))
    return replace(column, values=[*column.values, *((code, special) for code in codes)])


def _lacking(codes: list[str], among: tuple[str, ...]) -> list[str]:
    return [code for code in codes if special_key(code) not in map(special_key, among)]


def _check_scored(found: Inferred, names: list[str]) -> None:
    recipe = found.recipe
    protected = set(map(loose_key, recipe.protected))
    if barred := [name for name in recipe.fields_of(names) if loose_key(name) in protected]:
        text = (
            f"The model scores {quoted(barred)}, which the recipe protects or the law usually "
            "bars from a credit decision. It cannot be imported without."
        )
        setting = column_setting("columns", barred, "scored", True)
        found.questions.append(question(text, {"Where the law allows it": setting}))
    elif stored := [name for name in names if recipe.rule(name).scored is False]:
        raise DataError(f"The model scores {quoted(stored)}, so remove scored = false from it.")
    elif operands := [name for name in names if name in recipe.unscored]:
        found.amend_columns({name: {"scored": True} for name in operands})
