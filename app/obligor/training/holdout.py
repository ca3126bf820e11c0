"""Splitting loans into those to fit on and a hold-out to measure on."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from obligor.arrays import Bools
from obligor.errors import DataError
from obligor.metrics.splits import latest_holdout, stratified_holdout
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe

MIN_PER_CLASS = 10


@dataclass(frozen=True)
class Split:
    train: Loans
    test: Loans
    description: str


def check_classes(loans: Loans, least: int, what: str, remedy: str) -> None:
    """Raise a `DataError` unless there are at least `least` good and `least` bad loans."""
    bads = int(loans.bad.sum())
    if min(bads, len(loans) - bads) < least:
        raise DataError(
            f"{what} {len(loans) - bads:,} good and {bads:,} bad loans, and at least {least} of "
            f"each are needed. {remedy}"
        )


def holdout_mask(loans: Loans, recipe: Recipe, share: float, seed: int) -> tuple[Bools, str]:
    """The latest `share` of the loans if the recipe names a date, else a stratified sample."""
    if recipe.date:
        held = latest_holdout(loans.day, share)
        if not held.any():
            raise DataError(
                f'The hold-out is the latest loans, but "{recipe.date}" has fewer than two '
                "different dates. Name no date in the recipe, or pass --holdout 0."
            )
        first = date.fromordinal(int(loans.day[held].min()))
        description = f"the {held.sum():,} latest loans, from {first} on"
    else:
        held = stratified_holdout(loans.bad, share, np.random.default_rng([seed, 0]))
        description = f"a stratified hold-out of {held.sum():,} loans"
    return held, description


def split_holdout(loans: Loans, recipe: Recipe, share: float, seed: int) -> Split:
    held, description = holdout_mask(loans, recipe, share, seed)
    split = Split(loans.take(~held), loans.take(held), description)
    remedy = "Change --holdout, or pass --holdout 0."
    check_classes(split.train, MIN_PER_CLASS // 2, "Beside the hold-out there are", remedy)
    check_classes(split.test, 1, "The hold-out has", remedy)
    return split
