"""An imported model's characteristics: its own bins, with the sample's loans counted in them."""

import math
from collections.abc import Sequence

import polars as pl

from obligor.features.binning import Outcomes, fit_characteristic
from obligor.features.characteristic import Characteristic
from obligor.features.floors import Floors
from obligor.recipe.calculator import Calculator
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import WinsorRule
from obligor.recipe.values import number_text

Bins = Sequence[float] | Sequence[Sequence[str]] | None


def with_ratios(inputs: pl.DataFrame, recipe: Recipe, names: Sequence[str]) -> pl.DataFrame:
    ratios = [name for name in names if name in recipe.ratios]
    return Calculator(recipe.derivation(ratios)).added_to(inputs) if ratios else inputs


def characteristic(
    column: pl.Series, bins: Bins, outcomes: Outcomes, recipe: Recipe
) -> Characteristic:
    """`bins` are edges or groups of categories. The sample's other categories get one more bin.

    Without `bins`, a number gets fine ones, which serve only reasons, the guard and reports.
    """
    name, rule = column.name, recipe.rule(column.name)
    # The recipe's other keys shape the bins of challengers, and must not move this model's.
    own = ColumnRule(type=rule.type, fallback=rule.fallback).model_copy(
        update={
            "bins": None if bins is None else tuple(map(_as_bin, bins)),
            "special": rule.special if rule.type == "number" else (),
        }
    )
    changes = {"columns": {name: own}, "age": None, "winsorise": WinsorRule()}
    alone = recipe.model_copy(update=changes)
    fitted = fit_characteristic(column, outcomes, alone, Floors.fine(recipe.binning))
    labelled = list(fitted.bins)
    if rule.type == "number":
        ends = [-math.inf, *fitted.edges, math.inf]
        for i in range(len(ends) - 1):
            labelled[i] = labelled[i].model_copy(update={"label": _label(*ends[i : i + 2])})
    derivation = recipe.derivation([name]) if name in recipe.ratios else None
    return fitted.model_copy(update={"bins": tuple(labelled), "derivation": derivation})


def _as_bin(given: float | Sequence[str]) -> float | tuple[str, ...]:
    return tuple(given) if isinstance(given, Sequence) else given


def _label(low: float, high: float) -> str:
    """An edge just over a round number stands for "more than" that number."""

    def end(edge: float) -> tuple[str, bool]:
        at, under = number_text(edge), number_text(math.nextafter(edge, -math.inf))
        return (under, True) if math.isfinite(edge) and len(under) + 4 < len(at) else (at, False)

    (start, is_open), (stop, is_closed) = end(low), end(high)
    return (
        f"{'(' if is_open or low == -math.inf else '['}{start}, {stop}{']' if is_closed else ')'}"
    )
