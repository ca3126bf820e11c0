"""Which bins of an age hold the elderly (Regulation B, §1002.6(b)(2)(ii))."""

from collections.abc import Iterable

import numpy as np

from obligor.arrays import Bools
from obligor.features.characteristic import Characteristic
from obligor.recipe.inference.birth_dates import birth_date
from obligor.recipe.operands import with_dependencies
from obligor.recipe.recipe import Recipe


def favoured_from(column: str, recipe: Recipe) -> float | None:
    """The age from which applicants must be favoured, if the recipe asks that of `column`."""
    rule = recipe.age
    return rule.elderly_from if rule and rule.favour_elderly and rule.column == column else None


def age_users(recipe: Recipe, names: Iterable[str]) -> list[str]:
    """Those of these columns and ratios that read the age or the date of birth."""
    assert recipe.age is not None
    birth = birth_date(recipe)
    sources = {recipe.age.column, *([birth.born] if birth else ())}
    return [name for name in names if sources & {*with_dependencies([name], recipe.ratios)}]


def age_classes(age: Characteristic, recipe: Recipe) -> tuple[Bools, Bools]:
    """Per bin, whether a younger applicant can fall in it, and whether an elderly one can.

    A missing value or a special code is no age, so its bin is in neither class.
    """
    assert recipe.age is not None
    lowest, highest = recipe.rule(age.name).limits
    starts = np.maximum((-np.inf, *age.edges), lowest)
    ends = np.minimum((*age.edges, np.inf), np.nextafter(highest, np.inf))
    limit, others = recipe.age.elderly_from, (0, len(age.bins) - len(starts))
    younger, elderly = starts < np.minimum(ends, limit), np.maximum(starts, limit) < ends
    return np.pad(younger, others), np.pad(elderly, others)
