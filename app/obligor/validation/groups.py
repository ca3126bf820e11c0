"""Dividing loans into the groups of a protected column."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from obligor.arrays import Bools, Floats, Ints
from obligor.features.cuts import shortest_between
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import category_key, number_text

FEW_VALUES = 8
BANDS = 5
MAX_GROUPS = 15
MIN_GROUP = 30
"""A group is small if its effective number of loans (Kish's) is under this."""


@dataclass(frozen=True)
class Grouping:
    """Loans divided into groups, none of which is empty."""

    labels: list[str]
    index: Ints
    """Each loan's group."""
    unknown: Bools
    """Per group, whether it holds missing values, a special code or pooled rare values."""
    small: Bools


def group_by(column: pl.Series, weight: Floats, recipe: Recipe) -> Grouping:
    rule = recipe.rule(column.name)
    if rule.type == "number":
        is_age = recipe.age is not None and recipe.age.column == column.name
        elderly = recipe.age.elderly_from if recipe.age and is_age else None
        known, unknown, index = _bands(column.cast(pl.Float64).to_numpy(), weight, rule, elderly)
    else:
        known, unknown, index = _categories(column.cast(pl.String), rule)
    used, index = np.unique(index, return_inverse=True)
    labels = [*known, *unknown]
    size = np.bincount(index, weight) ** 2 / np.bincount(index, weight**2)
    return Grouping([labels[i] for i in used], index, used >= len(known), size < MIN_GROUP - 1e-6)


def _bands(
    values: Floats, weight: Floats, rule: ColumnRule, elderly: float | None
) -> tuple[list[str], list[str], Ints]:
    codes = rule.special_numbers
    plain = ~np.isnan(values) & ~np.isin(values, codes)
    distinct = np.unique(values[plain])
    manual = rule.bins is not None and not rule.fitted_bins
    if len(distinct) <= FEW_VALUES and not manual:
        edges, labels = distinct[1:].tolist(), list(map(number_text, distinct.tolist())) or [""]
    else:
        banded = plain if elderly is None else plain & (values < elderly)
        count = BANDS if elderly is None else BANDS - 1
        edges = list(rule.edges) if manual else _round_edges(values[banded], weight[banded], count)
        edges = sorted({*edges, elderly}) if elderly is not None else edges
        labels = _band_labels(list(map(number_text, edges)))
    index = np.searchsorted(edges, values, side="right")
    for position, code in enumerate(codes):
        index[values == code] = len(labels) + position
    index[np.isnan(values)] = len(labels) + len(codes)
    return labels, [*(f"code {code}" for code in rule.special_labels), "(missing)"], index


def _round_edges(values: Floats, weight: Floats, bands: int) -> list[float]:
    """Short numbers that cut `values` into nearly equal bands."""
    if not len(values):
        return []
    levels = np.arange(1, bands)[:, None] / bands + np.array([-0.03, 0.03])
    spans = np.quantile(values, levels, weights=weight, method="inverted_cdf").tolist()
    edges = {shortest_between(low, high) if low < high else high for low, high in spans}
    if (lowest := values.min()) in edges:  # It is so common that it makes a band alone.
        edges = edges - {lowest} | set(np.unique(values)[1:2].tolist())
    return sorted(edges)


def _band_labels(edges: list[str]) -> list[str]:
    if not edges:
        return ["any"]
    inner = (f"{low} to under {high}" for low, high in pairwise(edges))
    return [f"under {edges[0]}", *inner, f"{edges[-1]} and over"]


def _categories(column: pl.Series, rule: ColumnRule) -> tuple[list[str], list[str], Ints]:
    """Label the categories, commonest first, using the recipe's bins if it has any."""
    listed = () if rule.fitted_bins else rule.groups
    label_of = {category_key(v): " | ".join(group) for group in listed for v in group}
    spellings = sorted(column.drop_nulls().value_counts(name="\0").rows(), key=lambda r: (-r[1], r))
    rows: Counter[str] = Counter()
    for text, count in spellings:
        rows[label_of.setdefault(category_key(text), text)] += count
    labels = [label for label, _ in rows.most_common(MAX_GROUPS)]
    place = {label: position for position, label in enumerate(labels)}
    places = {text: place.get(label_of[category_key(text)], len(labels)) for text, _ in spellings}
    index = column.replace_strict(places, default=len(labels) + 1, return_dtype=pl.Int64)
    return labels, [f"({len(rows) - len(labels):,} others)", "(missing)"], index.to_numpy()
