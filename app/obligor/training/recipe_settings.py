"""Applying `--target`, `--bad`, `--preset` and `--set` to a recipe."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from pydantic import JsonValue

from obligor.errors import RecipeError
from obligor.families.registry import NAMES, family_named, options_for
from obligor.files.names import loose_key
from obligor.recipe.outcomes import means_bad
from obligor.recipe.recipe import Recipe
from obligor.recipe.recipe_file import amend_recipe, parse_recipe
from obligor.recipe.sections import CUTOFF_TARGETS
from obligor.recipe.values import category_key

if TYPE_CHECKING:
    from obligor.files.table import Table


def draft_recipe(recipe: Recipe | None, target: str | None, bad: object) -> Recipe:
    """`recipe`, or a bare one, with the target and the bad value that were named beside it."""
    if recipe is None:
        if target is None:
            raise RecipeError(
                "Name the outcome column with --target, or give a --recipe. In Python, pass "
                "target= or recipe=."
            )
        return parse_recipe({"target": target, "bad": () if bad is None else bad}, "The target")
    if target is not None and category_key(target) != category_key(recipe.target):
        raise RecipeError(
            f'The target is given as "{target}", but the recipe says "{recipe.target}".'
        )
    if bad is None:
        return recipe
    named = amend_recipe(recipe, {"bad": bad}, "The bad value")
    if recipe.bad and not means_bad(named.bad[0], recipe):
        raise RecipeError(
            f'The bad value is given as "{bad}", but the recipe says "{", ".join(recipe.bad)}".'
        )
    return recipe if recipe.bad else named


def with_preset(recipe: Recipe, name: str | None, fields: Sequence[str], unit: float) -> Recipe:
    """`recipe` with a preset's ratios and filters. Each of `fields` is written FIELD=COLUMN."""
    if name is None:
        if fields or unit != 1:
            raise RecipeError("--field and --unit need --preset.")
        return recipe
    if malformed := [field for field in fields if "=" not in field]:
        raise RecipeError(f'--field {malformed[0]}: write it as in ca="Current assets".')
    pairs = (field.split("=", 1) for field in fields)
    preset = {"name": name, "fields": {k.strip(): v.strip() for k, v in pairs}, "unit": unit}
    return amend_recipe(recipe, {"preset": preset}, "--preset")


def family_settings(family: str, options: Mapping[str, JsonValue] | None) -> dict[str, JsonValue]:
    """A family's options as settings."""
    family_named(family)
    return {f"{family}.{key}": value for key, value in (options or {}).items()}


def with_settings(
    recipe: Recipe, settings: Mapping[str, JsonValue], table: "Table | None" = None
) -> Recipe:
    """`recipe` with dotted keys set: `knn.k` for a family's option, or `cutoff.score`.

    A setting may name a column of `table` that the recipe does not have yet.
    """
    content = recipe.model_dump(mode="json", exclude_unset=True)
    for dotted, value in settings.items():
        section, _, rest = dotted.partition(".")
        if dotted in ("ignore", "protected"):
            value = list(dict.fromkeys([*getattr(recipe, dotted), *_names(value, recipe, table)]))
        if section in NAMES:
            path = ["families", section, rest.lower()]
        elif section in ("columns", "ratios") and "." in rest:
            path = [section, *rest.rsplit(".", 1)]
            if section == "columns" and path[2] == "scored" and value is False:
                recipe = _no_longer_ignoring(path[1], recipe, table)
                content |= {"ignore": list(recipe.ignore)} if "ignore" in content else {}
            if section == "columns":
                path[1] = _column_named(path[1], recipe, table, dotted)
            elif path[1] not in recipe.ratios and f"ratios.{path[1]}.formula" not in settings:
                raise RecipeError(f'Cannot set {dotted}: there is no ratio "{path[1]}".')
            if path[2] == "scored" and value is True and "protected" in content:
                content["protected"] = [
                    name for name in content["protected"] if loose_key(name) != loose_key(path[1])
                ]
        elif section in (*Recipe.model_fields, "preset"):
            path = dotted.split(".")
        else:
            raise RecipeError(
                f'Cannot set {dotted}: "{section}" is neither a family ({", ".join(NAMES)}) nor a '
                "key of the recipe. Write it as knn.k=500 or cutoff.score=560."
            )
        inner = content
        for key in path[:-1]:
            if not isinstance(inner.get(key), dict):
                inner[key] = {}
            inner = inner[key]
        if path[0] == "cutoff" and path[-1] in CUTOFF_TARGETS:
            inner.update(dict.fromkeys(CUTOFF_TARGETS))
        if path[0] == "grades" and path[-1] in ("scores", "pds"):
            inner.update(scores=None, pds=None)
        if path[:-1] == ["rules"] and value is None:
            if inner.pop(path[-1], None) is None:
                raise RecipeError(f'Cannot remove {dotted}: there is no rule "{path[-1]}".')
        else:
            inner[path[-1]] = value
    changed = parse_recipe(content, "--set")
    for name, given in changed.families.items():
        options_for(name, given)
    return changed


def _no_longer_ignoring(name: str, recipe: Recipe, table: "Table | None") -> Recipe:
    """To say that a file's column is not scored is to ask that it be read."""
    known = _known_name(name, recipe, table) if table else None
    return recipe.model_copy(update={"ignore": tuple(n for n in recipe.ignore if n != known)})


def _known_name(name: str, recipe: Recipe, table: "Table | None") -> str | None:
    """The recipe's spelling of a column's name, or else the table's."""
    own = (*recipe.columns, *recipe.roles, *recipe.ignore, *recipe.protected)
    alike = [name] if name in own else [each for each in own if loose_key(each) == loose_key(name)]
    header = table.find(name) if table else None
    if table and header:
        alike = [each for each in alike if table.find(each) == header]
    return alike[0] if len(alike) == 1 else header


def _column_named(name: str, recipe: Recipe, table: "Table | None", key: str) -> str:
    known = _known_name(name, recipe, table)
    if known is None or known in (*recipe.roles, *recipe.ignore):
        why = " It is ignored, or has another role." if known else ""
        raise RecipeError(f'Cannot set {key}: there is no column "{name}".{why}')
    return known


def _names(value: JsonValue, recipe: Recipe, table: "Table | None") -> list[JsonValue]:
    """The columns in a name, a list of names, or names with commas between them."""
    names: list[JsonValue] = []
    for each in map(str, value if isinstance(value, list) else [value]):
        for name in [each] if _known_name(each, recipe, table) else each.split(","):
            if (known := _known_name(name.strip(), recipe, table)) is None:
                raise RecipeError(f'--set names "{name.strip()}", but there is no such column.')
            names.append(known)
    return names
