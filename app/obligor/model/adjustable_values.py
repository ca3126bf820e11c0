"""The values that an alternative may give each adjustable column, from what training saw."""

import math
from decimal import Decimal

from obligor.model.reference import CategorySpread, NumberSpread, Reference
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import category_key
from obligor.strategy.guard import SELDOM

STEPS = 20
"""Neighbouring values differ by at most one part in this many, if the column is written finely."""
MOST_DECADES = 6
"""Steps get no finer for values this many powers of ten under the column's largest."""


def adjustable_values(
    reference: Reference, recipe: Recipe
) -> dict[str, tuple[float, ...] | tuple[str, ...]]:
    """By adjustable column: its round numbers in rising order, or its common categories."""
    found: dict[str, tuple[float, ...] | tuple[str, ...]] = {}
    for spread in reference.columns:
        if not (rule := recipe.rule(name := spread.name)).adjustable:
            continue
        if isinstance(spread, CategorySpread):
            special = set(map(category_key, rule.special))
            counted = zip(spread.levels, spread.counts, strict=False)
            common = (level for level, loans in counted if loans >= SELDOM)
            found[name] = tuple(level for level in common if category_key(level) not in special)
        else:
            codes = {*rule.special_numbers, *recipe.missing_numbers(name)}
            numbers = spread.values or _round_numbers(spread)
            found[name] = tuple(number for number in numbers if number not in codes)
    return found


def _round_numbers(spread: NumberSpread) -> list[float]:
    """Round numbers over the training range, such as 950, 960 ... 1,000, 1,050 ... 2,000, 2,100.

    None has more decimals than the column's deciles, so that whole numbers stay whole.
    """
    marks = [Decimal(repr(mark)).normalize() for mark in (spread.low, *spread.edges, spread.high)]
    low, high = marks[0], marks[-1]
    if low == high:
        return [spread.low]
    finest = Decimal(1).scaleb(min(0, *(int(mark.as_tuple().exponent) for mark in marks)))
    small = min((abs(mark) for mark in marks[1:] if mark), default=-low)
    small = max(small, max(-low, high).scaleb(-MOST_DECADES))

    def step_at(size: Decimal) -> Decimal:
        most = min(max(size, small), high - low) / STEPS
        power = Decimal(1).scaleb(most.adjusted())
        return max(finest, 5 * power if most >= 5 * power else power)

    def between(least: Decimal, most: Decimal) -> list[Decimal]:
        numbers, number = [], math.ceil(least / step_at(least)) * step_at(least)
        while number <= most:
            numbers.append(number)
            number = (math.floor(number / step_at(number)) + 1) * step_at(number)
        return numbers

    negative = (-size for size in between(max(-high, Decimal(0)), -low))
    return sorted({float(n) + 0.0 for n in (*negative, *between(max(low, Decimal(0)), high))})
