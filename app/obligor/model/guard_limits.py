"""Setting the guard's limits from the training loans."""

import math
from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from obligor.features.characteristic import Characteristic
from obligor.features.encoder import Encoder
from obligor.model.reference import CategorySpread, NumberSpread, Reference, digest
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import category_key
from obligor.strategy.guard import SELDOM, GuardLimits, NumberRange

if TYPE_CHECKING:
    import polars as pl

LONGEST_TAIL = 30
ADULT = 18.0


def guard_limits(
    reference: Reference, encoder: Encoder, recipe: Recipe, inputs: "pl.DataFrame | None"
) -> GuardLimits:
    """Without the training loans' `inputs`, only the levels known to be rare count as seldom."""
    spreads = {each.name: each for each in reference.columns}
    ranges, seldom = {}, dict[str, tuple[str, ...]]()
    for name in dict.fromkeys((*encoder.inputs, *encoder.fields)):
        if isinstance(spread := spreads.get(name), NumberSpread):
            ranges[name] = _range(spread, is_age=bool(recipe.age and recipe.age.column == name))
    for each in encoder.characteristics:
        if isinstance(spread := spreads.get(each.name), CategorySpread):
            levels = _rare(each, spread) if inputs is None else _seldom(each, inputs[each.name])
            seldom |= {each.name: levels} if levels else {}
    return GuardLimits(ranges=ranges, seldom=seldom)


def _range(spread: NumberSpread, *, is_age: bool) -> NumberRange:
    """A number that training saw with one sign only keeps that sign."""
    low, high = spread.low, spread.high
    tops, counts = np.array([*spread.edges, high]), spread.counts[: len(spread.edges) + 1]
    below = np.cumsum(counts) / (sum(counts) or 1)
    tenth, median, ninth = (
        float(tops[min(below.searchsorted(share - 0.01), len(tops) - 1)])
        for share in (0.1, 0.5, 0.9)
    )
    half = high / 2 - low / 2
    far_below = low - _margin(median - low, median - tenth, half)
    far_above = high + _margin(high - median, ninth - median, half)
    if low >= 0:
        far_below = min(low, ADULT) if is_age else max(far_below, 0.0)
    if high <= 0 and low < 0:
        far_above = min(far_above, 0.0)
    far_below, far_above = np.nan_to_num([far_below, far_above]).tolist()
    return NumberRange(lowest=low, highest=high, far_below=far_below, far_above=far_above)


def _margin(to_extreme: float, to_decile: float, half_range: float) -> float:
    """How far past the extreme is far: as far again as it is from the median, and more if the tail
    is long, since a long tail will be exceeded by honest values."""
    tail = math.sqrt(to_extreme / to_decile) if to_decile > 0 else math.inf if to_extreme else 1
    return max(to_extreme, half_range) * min(max(tail, 1), LONGEST_TAIL)


def _seldom(each: Characteristic, column: "pl.Series") -> tuple[str, ...]:
    counts: Counter[str] = Counter()
    for text, count in column.drop_nulls().value_counts(name="\0").rows():
        counts[category_key(text)] += count
    return tuple(level for level in each.levels if counts[category_key(level)] < SELDOM)


def _rare(each: Characteristic, spread: CategorySpread) -> tuple[str, ...]:
    """The reference counts its commonest levels, and gives one count for all the others."""
    counted = dict(zip(map(category_key, spread.levels), spread.counts, strict=False))
    most = min([spread.counts[len(spread.levels)], *counted.values()])
    pooled = dict.fromkeys(spread.rare or (), most)
    return tuple(
        level
        for level in each.levels
        if counted.get(key := category_key(level), pooled.get(digest(key), math.inf)) < SELDOM
    )
