"""Applying `--target`, `--bad`, `--preset` and `--set` to a recipe."""

from collections.abc import Mapping, Sequence

from pydantic import JsonValue

from obligor.errors import RecipeError
from obligor.families.registry import NAMES, options_for
from obligor.recipe.outcomes import means_bad
from obligor.recipe.recipe import Recipe
from obligor.recipe.recipe_file import amend_recipe, parse_recipe
from obligor.recipe.values import category_key


def draft_recipe(recipe: Recipe | None, target: str | None, bad: object) -> Recipe:
    """`recipe`, or a bare one, with the target and the bad value that were named beside it."""
    if recipe is None:
        if target is None:
            raise RecipeError("Name the outcome column with --target, or give a --recipe.")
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


def with_settings(recipe: Recipe, settings: Mapping[str, JsonValue]) -> Recipe:
    """`recipe` with dotted keys set: `knn.k` for a family's option, or `cutoff.score`."""
    content = recipe.model_dump(mode="json", exclude_unset=True)
    for dotted, value in settings.items():
        section, _, rest = dotted.partition(".")
        if section in NAMES:
            path = ["families", section, rest.lower()]
        elif section in ("columns", "ratios") and "." in rest:
            path = [section, *rest.rsplit(".", 1)]
            defined = section == "ratios" and f"ratios.{path[1]}.formula" in settings
            if path[1] not in getattr(recipe, section) and not defined:
                raise RecipeError(f'Cannot set {dotted}: there is no {section[:-1]} "{path[1]}".')
        elif section in (*Recipe.model_fields, "preset"):
            path = dotted.split(".")
        else:
            raise RecipeError(
                f'Cannot set {dotted}: "{section}" is neither a family ({", ".join(NAMES)}) nor a '
                "key of the recipe. Write it as knn.k=500 or cutoff.score=560."
            )
        table = content
        for key in path[:-1]:
            if not isinstance(table.get(key), dict):
                table[key] = {}
            table = table[key]
        if path[0] == "cutoff" and path[-1] in ("score", "acceptance_rate", "cost_ratio"):
            table.update(score=None, acceptance_rate=None, cost_ratio=None)
        table[path[-1]] = value
    changed = parse_recipe(content, "--set")
    for name, given in changed.families.items():
        options_for(name, given)
    return changed
