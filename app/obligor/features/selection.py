"""Selecting the characteristics that a model scores, with a reason for each that is dropped."""

import math
from collections.abc import Sequence

import numpy as np

from obligor.arrays import Floats
from obligor.features.characteristic import Characteristic, Dropped
from obligor.metrics.regression import cross_products
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import SelectionRule

FEW_LEVELS = 5
LEAK_GINI = 0.9
LEAK_BAD_RATE = 0.9
LEAK_SHARE_OF_BADS = 0.1


def is_constant(characteristic: Characteristic) -> bool:
    return len({each.woe for each in characteristic.bins if each.rows}) < 2


def unusable(characteristic: Characteristic, recipe: Recipe) -> str | None:
    """Why no family may score a characteristic, or None if it is usable.

    This applies even to families that skip selection. All of them read a category as its WOE, and
    with many levels that WOE can memorise the outcomes of the loans that they validate on.
    """
    if is_constant(characteristic):
        return "all its loans fall in one bin, as no bins of enough loans differ in bad rate"
    if len(characteristic.levels) > FEW_LEVELS and not recipe.rule(characteristic.name).keep:
        return _fails_validation(characteristic, recipe.selection)
    return None


def select(
    characteristics: Sequence[Characteristic], woe: Floats, weight: Floats, recipe: Recipe
) -> tuple[list[int], list[Dropped]]:
    """The positions of the characteristics to keep, and why each of the others is dropped.

    They are tried in the order given, those marked `keep` first, so of two redundant ones the
    earlier is kept. If all would be dropped, the first is kept.
    """
    covariance = cross_products(woe - weight @ woe / weight.sum(), np.sqrt(weight))
    spread = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(spread, spread)

    names = [each.name for each in characteristics]
    kept = [i for i, name in enumerate(names) if recipe.rule(name).keep]
    dropped: dict[int, Dropped] = {}
    for i, characteristic in enumerate(characteristics):
        if i in kept:
            continue
        why = _too_weak(characteristic, recipe.selection)
        why = why or _redundant(i, kept, correlation, names, recipe.selection)
        if why:
            dropped[i] = Dropped(name=names[i], why=why)
        else:
            kept.append(i)
    if not kept:
        kept.append(0)
        del dropped[0]
    return sorted(kept), list(dropped.values())


def _too_weak(characteristic: Characteristic, rule: SelectionRule) -> str | None:
    iv, gini = characteristic.iv, characteristic.gini
    if iv < rule.min_iv:
        shown = math.floor(iv * 1e4) / 1e4  # Rounding up could reach the limit.
        return f"its IV of {shown:.4f} ({characteristic.strength}) is under {rule.min_iv:g}"
    if gini < rule.min_gini:
        return f"its Gini of {gini:.3f} is under {rule.min_gini:g}"
    if characteristic.p_value > rule.max_p_value:
        return f"its adjusted p-value of {characteristic.p_value:.3g} is over {rule.max_p_value:g}"
    return _fails_validation(characteristic, rule)


def _fails_validation(characteristic: Characteristic, rule: SelectionRule) -> str | None:
    gini, validated = characteristic.gini, characteristic.validation_gini
    if validated < (1 - rule.max_gini_drop) * gini:
        return f"its Gini drops from {gini:.3f} to {validated:.3f} on validation"
    return None


def _redundant(
    i: int, kept: list[int], correlation: Floats, names: list[str], rule: SelectionRule
) -> str | None:
    if not kept:
        return None
    with_kept = correlation[i, kept]
    closest = int(np.abs(with_kept).argmax())
    if abs(with_kept[closest]) > rule.max_correlation + 1e-12:
        return f'its correlation with "{names[kept[closest]]}" is {with_kept[closest]:.2f}'
    together = correlation[np.ix_([*kept, i], [*kept, i])]
    inflation = np.diag(np.linalg.inv(together + 1e-10 * np.eye(len(together))))
    if inflation[-1] > rule.max_vif:
        return f"its variance inflation factor of {inflation[-1]:.1f} is over {rule.max_vif:g}"
    return None


def leak_warnings(characteristic: Characteristic, recipe: Recipe) -> list[str]:
    """Signs that a column was filled in after the outcome was known, unless it is marked `keep`."""
    if recipe.rule(characteristic.name).keep:
        return []
    advice = "If it is not known at application, list it under ignore in the recipe."
    name, bins = characteristic.name, characteristic.bins
    if characteristic.gini >= LEAK_GINI:
        return [
            f'"{name}" may leak the outcome: alone, its Gini is {characteristic.gini:.2f}. {advice}'
        ]
    bads, goods = sum(each.bads for each in bins), sum(each.goods for each in bins)
    return [
        f'"{name}" may leak the outcome: {each.bads / (each.bads + each.goods):.0%} of the '
        f'{each.rows:,} loans in its bin "{each.label}" are bad. {advice}'
        for each in bins
        if each.bads >= LEAK_SHARE_OF_BADS * bads
        and each.bads >= LEAK_BAD_RATE * (each.bads + each.goods)
        and each.bads / bads >= 100 * each.goods / goods
    ]
