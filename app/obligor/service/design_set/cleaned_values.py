"""Records and decisions of schema 0001, which kept values as a recipe had cleaned them.

A portfolio's `cleaned_by` gives, by column, whether any of its recipes under that schema read it as
a number, and every spelling that any of them took for a missing value.
"""

import json

from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.recipe import Recipe


def _cleaned(cleaned_by: str | None, recipe: Recipe) -> dict[str, ColumnRule]:
    """For the columns that `recipe` reads more finely, a rule that is as coarse as both."""
    rules = {}
    for name, (number, missing) in json.loads(cleaned_by or "{}").items():
        if rule := recipe.columns.get(name):
            kind, ours = "number" if number else rule.type, recipe.missing_values(name)
            if kind != rule.type or not ours.issuperset(missing):
                rules[name] = ColumnRule.model_construct(type=kind, missing=(*ours, *missing))
    return rules


def coarse_recipe(cleaned_by: str | None, recipe: Recipe) -> Recipe:
    """A recipe that reads a loan as it was sent, and that loan as it was cleaned, alike."""
    return recipe.model_copy(update={"columns": recipe.columns | _cleaned(cleaned_by, recipe)})


def recoding_notes(cleaned_by: str | None, recipe: Recipe) -> list[str]:
    """For training on such records."""
    return [
        f'An earlier release stored "{name}" with its codes turned into missing values or numbers, '
        "and this recipe reads that column otherwise. To get the codes back, train on a file of "
        "the original values with --replace."
        for name in _cleaned(cleaned_by, recipe)
    ]
