"""Joining neighbouring bins of a fitted characteristic."""

import numpy as np

from obligor.arrays import Ints
from obligor.features.binning import binned_gini, fallback_woe, interval_labels
from obligor.features.characteristic import Bin, Characteristic
from obligor.features.encoder import Encoder, Rows
from obligor.features.woe import Totals, strength, weight_of_evidence
from obligor.recipe.recipe import Recipe


def join_close_bins(each: Characteristic, gap: float, recipe: Recipe) -> Characteristic:
    """`each` with no ordinary neighbours under `gap` apart in WOE.

    The closest pair is joined first. The last two bins that hold loans are never joined.
    """
    bins, edges = list(each.bins), list(each.edges)
    totals = Totals(sum(b.goods for b in bins), sum(b.bads for b in bins), recipe.binning.smoothing)
    while sum(b.rows > 0 for b in bins) > 2:
        gaps = np.abs(np.diff([b.woe for b in bins if b.kind == "ordinary"]))
        if gaps.min(initial=gap) >= gap:
            break
        first = int(gaps.argmin())
        del edges[first : first + 1]
        bins[first : first + 2] = [_joined(bins[first], bins[first + 1], totals)]
        if each.type == "number":
            bins[first] = bins[first].model_copy(update={"label": interval_labels(edges)[first]})
    if len(bins) == len(each.bins):
        return each

    table = np.array([(b.goods, b.bads, b.rows, b.woe) for b in bins])
    goods, bads, _, woe = table.T
    fallback = fallback_woe(recipe.rule(each.name).fallback or recipe.fallback, table, woe)
    bins = [b if b.rows else b.model_copy(update={"woe": fallback}) for b in bins]
    iv, gini = float((goods / totals.goods - bads / totals.bads) @ woe), binned_gini(woe, table)
    figures = {"iv": iv, "strength": strength(iv), "gini": gini}
    figures["validation_gini"] = each.validation_gini * gini / each.gini
    return each.model_copy(update={"bins": tuple(bins), "edges": tuple(edges), **figures})


def rows_after_joining(rows: Rows, source: Encoder, target: Encoder) -> Rows:
    """Rows of `source` as rows of `target`, whose characteristics are the same but for joins."""
    if source.characteristics == target.characteristics:
        return rows
    places = np.concatenate(list(map(_places, source.characteristics, target.characteristics)))
    slots = (places + target.first_slot[source.owner]).astype(np.int32)
    return Rows(rows.values, slots.take(rows.slots))


def _places(before: Characteristic, after: Characteristic) -> Ints:
    """For each bin `before`, the bin `after` that holds its loans."""
    places = np.arange(len(before.bins)) - (len(before.bins) - len(after.bins))
    if len(before.bins) > len(after.bins):
        old, new = ([b.rows for b in c.bins if b.kind == "ordinary"] for c in (before, after))
        places[: len(old)] = np.searchsorted(np.cumsum(new), np.cumsum(old))
    return places


def _joined(one: Bin, other: Bin, totals: Totals) -> Bin:
    levels = sorted((*one.levels, *other.levels), key=str.casefold)
    goods, bads = one.goods + other.goods, one.bads + other.bads
    return Bin(
        kind="ordinary",
        label=" | ".join(levels),
        levels=tuple(levels),
        typical=max(one, other, key=lambda b: b.rows).typical,
        rows=one.rows + other.rows,
        bad_rows=one.bad_rows + other.bad_rows,
        goods=goods,
        bads=bads,
        woe=float(weight_of_evidence(np.array(goods), np.array(bads), totals)),
    )
