"""Fitting the bins of one column."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import polars as pl

from obligor.arrays import Bools, Floats, Ints
from obligor.features import merging
from obligor.features.age import favoured_from
from obligor.features.characteristic import Bin, Characteristic
from obligor.features.cuts import candidate_cuts, cuts_reached, shortest_between
from obligor.features.merging import BADS, GOODS, ROWS, Limits, sum_by
from obligor.features.woe import Totals, information, strength, weight_of_evidence
from obligor.metrics.ranking import gini
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import Fallback
from obligor.recipe.values import category_key, number_text

FOLDS = 5
MAX_FINE_LEVELS = 100


@dataclass(frozen=True)
class Outcomes:
    """Each loan's outcome, weight and cross-validation fold."""

    bad: Bools
    weight: Floats
    fold: Ints


@dataclass(frozen=True)
class _FineBins:
    """A column's fine bins, before merging. Only the first `ordinary` bins may be merged."""

    index: Ints
    ordinary: int
    kinds: list[str]
    """The kind of each bin after the ordinary ones."""
    levels: list[list[str]]
    """A category's levels in each bin. The fields below are a number's."""
    cuts: Floats = field(default_factory=lambda: np.zeros(0))
    sorted_values: Floats = field(default_factory=lambda: np.zeros(0))
    """A number's values, without missing values and special codes."""
    limits: tuple[float | None, float | None] = (None, None)
    first_elderly: int | None = None
    """In an age whose elderly are to be favoured, the fine bin at which they start."""


def fit_characteristic(column: pl.Series, outcomes: Outcomes, recipe: Recipe) -> Characteristic:
    """Cut a column into fine bins, merge them, and calculate each bin's WOE."""
    rule = recipe.columns[column.name]
    ordered = rule.type == "number"
    if ordered:
        elderly = favoured_from(column.name, recipe)
        fine = _cut_number(column.to_numpy(writable=True), outcomes.weight, rule, recipe, elderly)
    else:
        fine = _cut_category(column, rule, recipe)
    by_fold = _count(fine, outcomes)
    counts = by_fold.sum(axis=0)
    merged, totals = _merge(counts, fine, rule, recipe)
    bins = sum_by(counts, merged)
    woe = weight_of_evidence(bins[:, GOODS], bins[:, BADS], totals)
    iv = float(information(bins[:, GOODS], bins[:, BADS], totals).sum())

    ordinary = len(bins) - len(fine.kinds)
    edges = fine.cuts[np.diff(merged[: fine.ordinary]) > 0].tolist() if ordered else []
    kinds = ["ordinary"] * ordinary + list(fine.kinds)
    levels: list[list[str]] = [[] for _ in kinds]
    for target, group in zip(merged.tolist(), fine.levels, strict=False):
        levels[target] += group
    if ordered:
        labels = [*_interval_labels(edges), *rule.special_labels, "missing"]
        typical = [*_typical_values(fine.sorted_values, edges), *rule.special_numbers, None]
    else:
        labels = [" | ".join(sorted(group, key=str.casefold)) for group in levels[:-2]]
        labels, typical = [*labels, "missing", "unseen"], [None] * len(kinds)
    bad_rows = np.bincount(merged[fine.index[outcomes.bad]], minlength=len(bins))
    fallback = _fallback_woe(rule.fallback or recipe.fallback, bins, woe)

    return Characteristic(
        name=column.name,
        type="number" if ordered else "category",
        edges=tuple(edges),
        bins=tuple(
            Bin(
                kind=kinds[i],
                label=labels[i],
                levels=sorted(levels[i], key=str.casefold),
                typical=typical[i],
                rows=int(bins[i, ROWS]),
                bad_rows=int(bad_rows[i]),
                goods=bins[i, GOODS],
                bads=bins[i, BADS],
                woe=woe[i] if bins[i, ROWS] else fallback,
            )
            for i in range(len(bins))
        ),
        lower_limit=fine.limits[0],
        upper_limit=fine.limits[1],
        iv=iv,
        strength=strength(iv),
        gini=_gini(woe, bins),
        validation_gini=_validation_gini(by_fold, fine, rule, recipe),
        p_value=merging.adjusted_p_value(bins, fine.ordinary, ordinary, ordered=ordered),
    )


def _cut_number(
    values: Floats, weight: Floats, rule: ColumnRule, recipe: Recipe, elderly: float | None
) -> _FineBins:
    codes = rule.special_numbers
    plain = ~np.isnan(values) & ~np.isin(values, codes)
    numbers, weight = (values, weight) if plain.all() else (values[plain], weight[plain])
    winsorise = rule.winsorise or recipe.winsorise
    low, high = (
        float(np.quantile(numbers, level, weights=weight, method="inverted_cdf"))
        if level and plain.any()
        else None
        for level in (winsorise.lower, winsorise.upper)
    )
    if rule.bins is None:
        cuts = candidate_cuts(np.clip(numbers, low, high), weight, recipe.binning.quantiles)
        cuts = cuts if elderly is None else np.union1d(cuts, [elderly])
    else:
        cuts = np.array(rule.edges, np.float64)
    index = cuts_reached(values, cuts)
    for position, code in enumerate(codes):
        index[values == code] = len(cuts) + 1 + position
    index[np.isnan(values)] = len(cuts) + 1 + len(codes)
    kinds = ["special"] * len(codes) + ["missing"]
    first = None if elderly is None else int(np.searchsorted(cuts, elderly, side="right"))
    return _FineBins(index, len(cuts) + 1, kinds, [], cuts, np.sort(numbers), (low, high), first)


def _cut_category(column: pl.Series, rule: ColumnRule, recipe: Recipe) -> _FineBins:
    """One fine bin per level, with the rare ones pooled; or the recipe's groups and the rest."""
    spellings = sorted(column.drop_nulls().value_counts(name="\0").rows(), key=lambda r: (-r[1], r))
    rows: Counter[str] = Counter()
    shown: dict[str, str] = {}
    for text, count in spellings:
        rows[category_key(text)] += count
        shown.setdefault(category_key(text), text)

    listed = {category_key(v) for group in (*rule.groups, rule.special) for v in group}
    free = sorted(rows.keys() - listed, key=lambda key: (-rows[key], key))
    common = [key for key in free if rows[key] >= recipe.binning.min_rows][:MAX_FINE_LEVELS]
    if rule.bins is None:
        groups = [[shown[key]] for key in sorted(common)]
        free = free[len(common) :]
    else:
        groups = [list(group) for group in rule.groups]
    if free or not groups:
        groups.append([shown[key] for key in free])
    levels = groups + [[code] for code in rule.special]

    fine_bin = {category_key(v): position for position, group in enumerate(levels) for v in group}
    places = {text: fine_bin[category_key(text)] for text, _ in spellings}
    index = column.replace_strict(places, default=len(levels), return_dtype=pl.Int64).to_numpy()
    kinds = ["special"] * len(rule.special) + ["missing", "unseen"]
    return _FineBins(index, len(groups), kinds, levels)


def _count(fine: _FineBins, outcomes: Outcomes) -> Floats:
    """[fold, fine bin, (goods, bads, rows)]."""
    size = fine.ordinary + len(fine.kinds)
    cell = outcomes.fold * size + fine.index
    classes = np.bincount(2 * cell + outcomes.bad, outcomes.weight, minlength=2 * FOLDS * size)
    rows = np.bincount(cell, minlength=FOLDS * size)
    counts = np.column_stack((classes.reshape(-1, 2), rows))
    return counts.astype(np.float64).reshape(FOLDS, size, 3)


def _merge(
    counts: Floats, fine: _FineBins, rule: ColumnRule, recipe: Recipe
) -> tuple[Ints, Totals]:
    """The bin of each fine bin. Special codes and missing values stay on their own."""
    totals = Totals(counts[:, GOODS].sum(), counts[:, BADS].sum(), recipe.binning.smoothing)
    merged = np.arange(fine.ordinary)
    if rule.bins is None:
        ordinary, limits = counts[: fine.ordinary], Limits(recipe.binning, totals)
        merged = _merge_ordinary(ordinary, rule, limits)
        if fine.first_elderly is not None:
            merged = _split_at_elderly_age(ordinary, merged, fine.first_elderly, limits)
    return np.concatenate((merged, merged.max() + 1 + np.arange(len(fine.kinds)))), totals


def _merge_ordinary(counts: Floats, rule: ColumnRule, limits: Limits) -> Ints:
    method, ordered = rule.binning or limits.rule.method, rule.type == "number"
    order = np.arange(len(counts))
    if not ordered:
        woe = weight_of_evidence(counts[:, GOODS], counts[:, BADS], limits.totals)
        order = np.argsort(-woe.round(12), kind="stable")
    counts = counts[order]

    shape = (rule.monotone or limits.rule.monotone) if ordered else "increasing"
    if method == "best-iv":
        merged = merging.merge_by_best_iv(counts, limits, shape)
    else:
        if method == "tree":
            merged = merging.merge_by_tree(counts, limits)
        else:
            merged = merging.merge_by_chi_square(counts, limits, ordered=ordered)
        if ordered and shape not in ("auto", "none"):
            merged = merging.merge_by_best_iv(sum_by(counts, merged), limits, shape)[merged]
    return merged[np.argsort(order)]


def _split_at_elderly_age(counts: Floats, merged: Ints, first: int, limits: Limits) -> Ints:
    """Separate the elderly from younger applicants who share their first bin.

    The scorecard will raise the elderly's points to those of the best younger bin, and the younger
    applicants must not gain by it. Nothing changes if the shared bin is already the best.
    """
    bins, shared = sum_by(counts, merged), merged[first]
    woe = weight_of_evidence(bins[:, GOODS], bins[:, BADS], limits.totals)
    if merged[first - 1] != shared or woe[shared] >= woe[: shared + 1].max():
        return merged
    elderly = np.arange(len(merged)) >= first
    younger = (merged == shared) & ~elderly
    stand_alone = limits.large_enough(counts[younger].sum(axis=0))
    parted: Ints = merged + elderly if stand_alone else merged - younger
    return parted


def _gini(woe: Floats, bins: Floats) -> float:
    bad = np.arange(2 * len(woe)) >= len(woe)
    return gini(-np.concatenate((woe, woe)), bad, bins[:, :ROWS].T.ravel())


def _validation_gini(by_fold: Floats, fine: _FineBins, rule: ColumnRule, recipe: Recipe) -> float:
    """The cross-validated Gini: each fold is scored by bins and WOE fitted without it."""
    ginis = []
    for fold, held in enumerate(by_fold):
        counts = np.delete(by_fold, fold, axis=0).sum(axis=0)
        if held[:, :ROWS].sum(axis=0).all() and counts[:, :ROWS].sum(axis=0).all():
            merged, totals = _merge(counts, fine, rule, recipe)
            bins = sum_by(counts, merged)
            woe = weight_of_evidence(bins[:, GOODS], bins[:, BADS], totals)
            ginis.append(_gini(woe, sum_by(held, merged)))
    return float(np.mean(ginis)) if ginis else 0.0


def _fallback_woe(fallback: Fallback, bins: Floats, woe: Floats) -> float:
    if fallback == "worst":
        return float(woe[bins[:, ROWS] > 0].min())
    return float(woe[bins[:, :ROWS].sum(axis=1).argmax()]) if fallback == "commonest" else 0.0


def _interval_labels(edges: list[float]) -> list[str]:
    bounds = ["-inf", *map(number_text, edges), "inf"]
    return [f"{'(' if low == '-inf' else '['}{low}, {high})" for low, high in pairwise(bounds)]


def _typical_values(ordered: Floats, edges: list[float]) -> list[float | None]:
    """A round number from the middle fifth of each ordinary bin."""
    typical: list[float | None] = []
    for position, inside in enumerate(np.split(ordered, ordered.searchsorted(edges))):
        if len(inside):
            low, high = (float(inside[-(-len(inside) * fifths // 5) - 1]) for fifths in (2, 3))
            typical.append(shortest_between(low, high) if low < high else low)
        else:
            typical.append(edges[position - 1] if position else None)
    return typical
