"""Selecting the characteristics that a model scores, with a reason for each that is dropped."""

import math
from collections.abc import Sequence

import numpy as np

from obligor.arrays import Floats
from obligor.features.binning import BinnedColumn, Outcomes
from obligor.features.characteristic import Characteristic, Dropped
from obligor.features.forward_selection import select_forward
from obligor.metrics.regression import BLOCK
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import SelectionRule

FEW_LEVELS = 5
MANY = 60
"""With more characteristics than this, a regression on all of them is slow and fits chance."""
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
    columns: Sequence[BinnedColumn], outcomes: Outcomes, recipe: Recipe
) -> tuple[list[int], list[Dropped]]:
    """The positions of the characteristics to keep, and why each of the others is dropped.

    They are tried in the order given, those marked `keep` first, so of two redundant ones the
    earlier is kept. If too many are left, forward selection chooses among them. If all would be
    dropped, the first is kept.
    """
    rule, characteristics = recipe.selection, [each.characteristic for each in columns]
    names = [each.name for each in characteristics]
    marked = [i for i, name in enumerate(names) if recipe.rule(name).keep]
    others = sorted({*range(len(names))} - {*marked})
    whys = {i: why for i in others if (why := _too_weak(characteristics[i], rule))}
    tried = marked + [i for i in others if i not in whys]
    if not tried:
        return [0], [Dropped(name=names[i], why=whys[i]) for i in others[1:]]

    covariance = _covariance([columns[i] for i in tried], outcomes.weight)
    redundant = _redundant(covariance, [names[i] for i in tried], len(marked), rule)
    whys |= {tried[place]: why for place, why in redundant.items()}
    left = [place for place in range(len(tried)) if place not in redundant]
    if len(left) > min(rule.max_characteristics, MANY):
        unchosen = select_forward(
            [characteristics[tried[place]] for place in left],
            covariance[np.ix_(left, left)],
            outcomes.evidence,
            given=range(len(marked)),
            most=rule.max_characteristics,
            choices=len(recipe.candidates),
        )
        whys |= {tried[left[place]]: why for place, why in unchosen.items()}
    kept = [i for i in range(len(names)) if i not in whys]
    return kept, [Dropped(name=names[i], why=why) for i, why in sorted(whys.items())]


def _covariance(columns: Sequence[BinnedColumn], weight: Floats) -> Floats:
    """Of the columns' WOE, a block of loans at a time, so that wide data needs little memory."""
    centred = []
    for each in columns:
        woe, mass = np.array([(b.woe, b.goods + b.bads) for b in each.characteristic.bins]).T
        centred.append(woe - woe @ mass / mass.sum())
    total, factor = np.zeros((len(columns),) * 2), np.sqrt(weight / weight.sum())
    for start in range(0, len(weight), BLOCK):
        rows = slice(start, start + BLOCK)
        block = np.empty((len(columns), len(factor[rows])))
        for line, woe, each in zip(block, centred, columns, strict=True):
            np.multiply(woe.take(each.bin_of_loan[rows]), factor[rows], out=line)
        total += block @ block.T
    return total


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
    covariance: Floats, names: list[str], marked: int, rule: SelectionRule
) -> dict[int, str]:
    """Why some add too little to those kept before them. The first `marked` are kept in any case.

    The Cholesky factor of the kept ones' correlations grows by a row each, and gives every later
    one's share of variance that they leave, which is one over its variance inflation factor.
    """
    spread = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(spread, spread)
    factors, unexplained = np.zeros_like(correlation), np.full(len(names), 1 + 1e-10)
    kept: list[int] = []
    whys = {}
    for i in range(len(names)):
        if kept and i >= marked:
            closest = kept[np.abs(correlation[i, kept]).argmax()]
            if abs(r := correlation[i, closest]) > rule.max_correlation + 1e-12:
                whys[i] = f'its correlation with "{names[closest]}" is {r:.2f}'
                continue
            if (vif := 1 / unexplained[i]) > rule.max_vif:
                whys[i] = f"its variance inflation factor of {vif:.1f} is over {rule.max_vif:g}"
                continue
        earlier = factors[: len(kept), i:]
        row = (correlation[i, i:] - earlier[:, 0] @ earlier) / math.sqrt(unexplained[i])
        factors[len(kept), i:] = row
        unexplained[i:] = np.maximum(unexplained[i:] - row**2, 1e-10)
        kept.append(i)
    return whys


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
