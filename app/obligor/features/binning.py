"""Fitting the bins of one column."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from obligor.arrays import Bools, Floats, Ints
from obligor.errors import RecipeError
from obligor.features import merging
from obligor.features.age import favoured_from
from obligor.features.characteristic import Bin, Characteristic, MissingJoin
from obligor.features.cuts import candidate_cuts, cuts_reached, shortest_between
from obligor.features.floors import Floors
from obligor.features.merging import BAD_ROWS, BADS, GOODS, ROWS, Limits, sum_by
from obligor.features.shapes import has_shape
from obligor.features.woe import Totals, strength, weight_of_evidence
from obligor.metrics.ranking import gini
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import Fallback, Shape
from obligor.recipe.values import category_key, number_text

if TYPE_CHECKING:
    import polars as pl

MAX_FINE_LEVELS = 100
BEYOND_DOUBT = 24.0
"""The G statistic, a p-value of one in a million, at which two bins outweigh the default floors."""


@dataclass(frozen=True)
class Outcomes:
    """Each loan's outcome and weight."""

    bad: Bools
    weight: Floats

    @cached_property
    def are_unweighted(self) -> bool:
        return bool((self.weight == 1).all())

    @cached_property
    def worth(self) -> Floats:
        """For goods and for bads, Kish's effective number of loans per unit of weight."""
        weights = self.weight[~self.bad], self.weight[self.bad]
        return np.array([own.sum() / (own @ own) for own in weights])

    @property
    def evidence(self) -> float:
        """The factor that turns an IV into a chi-square statistic, by the effective numbers."""
        return float(1 / (1 / (np.bincount(self.bad, self.weight) * self.worth)).sum())


@dataclass(frozen=True)
class BinnedColumn:
    characteristic: Characteristic
    bin_of_loan: NDArray[np.integer]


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
    joined: int | None = None
    """The fine bin that missing values join."""


def fit_characteristic(
    column: "pl.Series", outcomes: Outcomes, recipe: Recipe, floors: Floors
) -> Characteristic:
    """Cut a column into fine bins, merge them, and calculate each bin's WOE."""
    return bin_column(column, outcomes, recipe, floors).characteristic


def bin_column(
    column: "pl.Series", outcomes: Outcomes, recipe: Recipe, floors: Floors
) -> BinnedColumn:
    """`fit_characteristic`, with the bin that each loan fell in."""
    rule = recipe.columns[column.name]
    is_number = rule.type == "number"
    if is_number:
        if rule.missing_joins is not None and rule.joined_number is None:
            raise RecipeError(
                f'missing_joins of "{column.name}" must be a number or one of its special values, '
                f'not "{rule.missing_joins}".'
            )
        elderly = favoured_from(column.name, recipe)
        fine = _cut_number(column.to_numpy(writable=True), outcomes, rule, recipe, elderly)
    else:
        fine = _cut_category(column, rule, floors.min_rows)
    own_counts = _count(fine, outcomes)
    counts, missing = own_counts.copy(), fine.ordinary + fine.kinds.index("missing")
    if fine.joined is not None:
        counts[fine.joined] += counts[missing]
        counts[missing] = 0
    totals = Totals(counts[:, GOODS].sum(), counts[:, BADS].sum(), recipe.binning.smoothing)
    merged = _merge(counts, fine, rule, Limits(recipe.binning, floors, totals, outcomes.worth))
    bins, own = sum_by(counts, merged), sum_by(own_counts, merged)
    ordinary = len(bins) - len(fine.kinds)
    woe = weight_of_evidence(bins[:, GOODS], bins[:, BADS], totals)
    if recipe.binning.shrink_small_bins:
        woe[ordinary:] *= _credibility(bins, floors)[ordinary:]
    iv = float((bins[:, GOODS] / totals.goods - bins[:, BADS] / totals.bads) @ woe)

    edges = fine.cuts[np.diff(merged[: fine.ordinary]) > 0].tolist() if is_number else []
    kinds = ["ordinary"] * ordinary + list(fine.kinds)
    levels: list[list[str]] = [[] for _ in kinds]
    for target, group in zip(merged.tolist(), fine.levels, strict=False):
        levels[target] += group
    if not rule.order:
        levels = [sorted(group, key=str.casefold) for group in levels]
    if is_number:
        labels = [*interval_labels(edges), *rule.special_labels, "missing"]
        typical = [*_typical_values(fine.sorted_values, edges), *rule.special_numbers, None]
    else:
        labels = [" | ".join(group) for group in levels[:-2]]
        labels, typical = [*labels, "missing", "unseen"], [None] * len(kinds)
    fallback = fallback_woe(rule.fallback or recipe.fallback, bins, woe)
    freedom = _freedom(woe[:ordinary], bins, fine, rule, recipe)
    statistic, own_gini = (
        merging.likelihood_ratio(bins[:, :ROWS] * outcomes.worth),
        binned_gini(woe, bins),
    )

    lasting = own_gini * (1 - freedom / statistic) if statistic > freedom else 0.0
    if rule.is_ordered:
        trend = merging.lasting_trend(counts[:, :ROWS] * outcomes.worth, fine.ordinary)
        lasting = max(lasting, min(trend, own_gini))

    woe, join = np.where(bins[:, ROWS] > 0, woe, fallback), None
    if fine.joined is not None:
        number = rule.joined_number if is_number else None
        if number is not None and fine.joined < fine.ordinary:
            number = float(np.clip(number, *fine.limits))
        join = MissingJoin(bin=int(merged[fine.joined]), number=number)
        woe[merged[missing]] = woe[join.bin]

    characteristic = Characteristic(
        name=column.name,
        type="number" if is_number else "category",
        edges=tuple(edges),
        bins=tuple(
            Bin(
                kind=kinds[i],
                label=labels[i],
                levels=levels[i],
                typical=typical[i],
                rows=int(own[i, ROWS]),
                bad_rows=int(own[i, BAD_ROWS]),
                goods=own[i, GOODS],
                bads=own[i, BADS],
                woe=woe[i],
            )
            for i in range(len(bins))
        ),
        lower_limit=fine.limits[0],
        upper_limit=fine.limits[1],
        iv=iv,
        strength=strength(iv),
        gini=own_gini,
        validation_gini=lasting,
        freedom=freedom,
        p_value=merging.adjusted_p_value(bins, fine.ordinary, ordinary, ordered=rule.is_ordered),
        missing_join=join,
    )
    numbers = merged.astype(np.min_scalar_type(len(bins)))
    return BinnedColumn(characteristic, numbers.take(fine.index))


def _cut_number(
    values: Floats, outcomes: Outcomes, rule: ColumnRule, recipe: Recipe, elderly: float | None
) -> _FineBins:
    codes, weight = rule.special_numbers, outcomes.weight
    plain = ~np.isnan(values) & ~np.isin(values, codes)
    numbers, weight = (values, weight) if plain.all() else (values[plain], weight[plain])
    ordered = np.sort(numbers)
    if outcomes.are_unweighted:  # Each distinct number can then stand for its loans.
        starts = np.flatnonzero(np.append(len(ordered) > 0, ordered[1:] != ordered[:-1]))
        numbers, weight = ordered[starts], np.diff(starts, append=len(ordered)).astype(np.float64)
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
    joined = None
    if (value := rule.joined_number) is not None:
        is_code = value in codes
        joined = len(cuts) + 1 + codes.index(value) if is_code else int((cuts <= value).sum())
    return _FineBins(index, len(cuts) + 1, kinds, [], cuts, ordered, (low, high), first, joined)


def _cut_category(column: "pl.Series", rule: ColumnRule, min_rows: int) -> _FineBins:
    """One fine bin per level, with the rare ones pooled; or the recipe's groups and the rest."""
    spellings = sorted(column.drop_nulls().value_counts(name="\0").rows(), key=lambda r: (-r[1], r))
    rows: Counter[str] = Counter()
    shown: dict[str, str] = {}
    for text, count in spellings:
        rows[category_key(text)] += count
        shown.setdefault(category_key(text), text)

    if rule.missing_joins is not None:
        rows[category_key(rule.missing_joins)] += column.null_count()
        shown.setdefault(category_key(rule.missing_joins), rule.missing_joins)

    listed = {category_key(v) for group in (*rule.groups, rule.order, rule.special) for v in group}
    free = sorted(rows.keys() - listed, key=lambda key: (-rows[key], key))
    common = [key for key in free if rows[key] >= min_rows][:MAX_FINE_LEVELS]
    if rule.order:
        if free:
            lacking = ", ".join(f'"{shown[key]}"' for key in free[:10])
            raise RecipeError(
                f'The order of "{column.name}" lacks {lacking}. Give each its place in order, or '
                "list it under special or missing."
            )
        groups = rule.ordered_groups
    elif rule.bins is None:
        groups = [[shown[key]] for key in sorted(common)]
        free = free[len(common) :]
    else:
        groups = [list(group) for group in rule.groups]
    if free or not groups:
        groups.append([shown[key] for key in free])
    levels = groups + [[code] for code in rule.special]

    fine_bin = {category_key(v): position for position, group in enumerate(levels) for v in group}
    places = {text: fine_bin[category_key(text)] for text, _ in spellings}
    index = column.replace_strict(places, default=len(levels)).cast(int).to_numpy()
    kinds = ["special"] * len(rule.special) + ["missing", "unseen"]
    joined = None if rule.missing_joins is None else fine_bin[category_key(rule.missing_joins)]
    return _FineBins(index, len(groups), kinds, levels, joined=joined)


def _count(fine: _FineBins, outcomes: Outcomes) -> Floats:
    """[fine bin, (goods, bads, rows, bad rows)]."""
    cell, size = 2 * fine.index + outcomes.bad, 2 * (fine.ordinary + len(fine.kinds))
    weight = rows = np.bincount(cell, minlength=size).reshape(-1, 2)
    if not outcomes.are_unweighted:
        weight = np.bincount(cell, outcomes.weight, size).reshape(-1, 2)
    return np.column_stack((weight, rows.sum(axis=1), rows[:, BADS])).astype(np.float64)


def _merge(counts: Floats, fine: _FineBins, rule: ColumnRule, limits: Limits) -> Ints:
    """The bin of each fine bin. Special codes and missing values stay on their own."""
    ordinary = counts[: fine.ordinary]
    if rule.bins is not None:
        merged = _merge_into_shape(ordinary, rule.monotone or "none", limits)
    else:
        merged = _merge_ordinary(ordinary, rule, limits)
        if not merged.any() and limits.floors != Floors.fine(limits.rule):
            merged = _split_under_the_floors(ordinary, rule, limits)
        if fine.first_elderly is not None:
            merged = _split_at_elderly_age(ordinary, merged, fine.first_elderly, limits)
    return np.concatenate((merged, merged.max() + 1 + np.arange(len(fine.kinds))))


def _merge_into_shape(counts: Floats, shape: Shape, limits: Limits) -> Ints:
    """Manual bins as they are if their risk has `shape`, or else the best merging that has."""
    woe = weight_of_evidence(counts[:, GOODS], counts[:, BADS], limits.totals)
    if has_shape(woe[counts[:, ROWS] > 0].tolist(), shape):
        return np.arange(len(counts))
    any_number = limits.rule.model_copy(update={"max_bins": len(counts)})
    free = replace(limits, rule=any_number, floors=Floors(min_share=0, min_rows=1))
    return merging.merge_by_best_iv(counts, free, shape)


def _merge_ordinary(counts: Floats, rule: ColumnRule, limits: Limits) -> Ints:
    method, ordered = rule.binning or limits.rule.method, rule.is_ordered
    order = np.arange(len(counts)) if ordered else _safest_first(counts, limits)
    counts = counts[order]

    shape = (rule.monotone or limits.rule.monotone) if ordered else "increasing"
    if method == "best-iv":
        merged = merging.merge_by_best_iv(counts, limits, shape)
    else:
        if method == "tree":
            merged = merging.merge_by_tree(counts, limits)
        else:
            merged = merging.merge_by_chi_square(counts, limits, ordered=ordered)
        bins = sum_by(counts, merged)
        by_risk = np.arange(len(bins)) if ordered else _safest_first(bins, limits)
        shape = shape if ordered and shape != "auto" else "none"
        if shape != "none" or not limits.neighbours_differ(bins[by_risk]):
            merged = merging.merge_by_best_iv(bins[by_risk], limits, shape)[by_risk.argsort()][
                merged
            ]
    return merged[np.argsort(order)]


def _safest_first(counts: Floats, limits: Limits) -> Ints:
    woe = weight_of_evidence(counts[:, GOODS], counts[:, BADS], limits.totals)
    return np.argsort(-woe.round(12), kind="stable")


def _split_under_the_floors(counts: Floats, rule: ColumnRule, limits: Limits) -> Ints:
    """Two bins by the fine floors if they differ beyond doubt, or the column is to be kept.

    A rare flag, or one under which hardly any loan is good, would otherwise go unscored.
    """
    in_two = limits.rule.model_copy(update={"max_bins": 2})
    merged = _merge_ordinary(counts, rule, replace(limits, rule=in_two, floors=Floors.fine(in_two)))
    if rule.keep or not merged.any():
        return merged
    evidence = sum_by(counts, merged)[:, :ROWS] * limits.worth
    return merged * (merging.likelihood_ratio(evidence) >= BEYOND_DOUBT)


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


def binned_gini(woe: Floats, bins: Floats) -> float:
    """The Gini of ranking by WOE. Each row of `bins` starts with its goods and bads."""
    bad = np.arange(2 * len(woe)) >= len(woe)
    return gini(-np.concatenate((woe, woe)), bad, bins[:, :ROWS].T.ravel())


def _credibility(bins: Floats, floors: Floors) -> Floats:
    """Per bin, the share of its WOE that is believed: how near it comes to the floors on counts.

    A bin with few bads counts those that it would hold at the overall bad rate, since their absence
    is evidence too. The same goes for goods.
    """
    rows, bads = bins[:, ROWS], bins[:, BAD_ROWS]
    share = rows / floors.min_rows
    for own, floor in ((bads, floors.min_bads), (rows - bads, floors.min_goods)):
        if floor:
            share = np.minimum(share, np.maximum(own, rows * own.sum() / rows.sum()) / floor)
    return np.minimum(share, 1)


def _freedom(woe: Floats, bins: Floats, fine: _FineBins, rule: ColumnRule, recipe: Recipe) -> float:
    """The degrees of freedom that the bins spent. `woe` is that of the ordinary ones."""
    ordered, choices = rule.type == "number", fine.ordinary
    if rule.fitted_bins:  # An earlier fit did the search.
        values = len(np.unique(fine.sorted_values)) if ordered else sum(map(len, rule.groups))
        choices = max(
            choices, min(values, recipe.binning.quantiles if ordered else MAX_FINE_LEVELS)
        )
    filled = bins[:, ROWS] > 0
    searched = merging.searched_freedom(woe[filled[: len(woe)]], choices, ordered=rule.is_ordered)
    return searched + int(filled[len(woe) :].sum())


def fallback_woe(fallback: Fallback, bins: Floats, woe: Floats) -> float:
    """The WOE of a bin that holds no loans. bins: [bins, (goods, bads, rows)]."""
    if fallback == "worst":
        return float(woe[bins[:, ROWS] > 0].min())
    return float(woe[bins[:, :ROWS].sum(axis=1).argmax()]) if fallback == "commonest" else 0.0


def interval_labels(edges: list[float]) -> list[str]:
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
