"""Rejects as rows to train on, beside the loans."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import polars as pl

from obligor.arrays import Bools, Floats, Ints
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.training.preparation import population_factors
from obligor.training.rejects import InferredOutcomes

MORE_GAPS = 0.05


def with_gaps_like(
    rejects: Loans, loans: Loans, columns: Collection[str], rng: np.random.Generator
) -> Loans:
    """`rejects`, missing no more of `columns` than `loans` do. Loans lend the other values.

    Otherwise an input that is gathered only once a loan is granted teaches that missing is bad.
    """
    donors = loans.inputs[rng.integers(len(loans), size=len(rejects))]
    filled = []
    for name in sorted(columns):
        theirs, lent = rejects.inputs[name], donors[name]
        excess = (theirs.null_count() - lent.null_count()) / max(len(rejects), 1)
        if excess > MORE_GAPS:
            # Lending to all would leave fewer missing values than the loans have.
            share = excess * len(rejects) ** 2 / theirs.null_count() / lent.count()
            stays = theirs.is_not_null() | pl.Series(rng.random(len(rejects)) >= share)
            filled.append(theirs.zip_with(stays, lent))
    return replace(rejects, inputs=rejects.inputs.with_columns(filled))


def with_inferred(
    loans: Loans, inferred: InferredOutcomes, recipe: Recipe, seed: int, *, split: bool
) -> Loans:
    """The loans, and after them the rejects with outcomes.

    With `split`, a reject is two rows: a bad with its PD's share of the weight, and a good with the
    rest. Otherwise it is one row, whose outcome is drawn so that the bads follow the PDs closely.
    If the loans' bads were oversampled, so are the rejects'.
    """
    rejects, pd = inferred.rejects, inferred.pd
    numbers = np.arange(len(pd))
    if split:
        numbers, bad = np.tile(numbers, 2), np.repeat([True, False], len(pd))
        weight = np.concatenate((pd, 1 - pd)) * rejects.weight[numbers]
    else:
        bad, weight = _drawn(pd, np.random.default_rng([seed, 3])), rejects.weight
    rows = rejects.take(numbers)
    # No loan's id can hold NUL, and these name nobody.
    ids = None if loans.ids is None else "\0" + pl.Series(np.arange(len(rows))).cast(pl.String)
    screening = replace(rows.screened, reject=numbers)
    added = replace(rows, bad=bad, stated_weight=weight, ids=ids, screening=screening)
    factors = population_factors(Loans.stacked([loans, added]), recipe)[len(loans) :]
    return Loans.stacked([loans, replace(added, stated_weight=weight / factors)])


def _drawn(pd: Floats, rng: np.random.Generator) -> Bools:
    """Systematic sampling: along the PDs, the count of bads never strays by one from their sum."""
    order: Ints = np.lexsort((rng.random(len(pd)), pd))
    bad = np.empty(len(pd), np.bool_)
    bad[order] = np.diff(np.floor(np.cumsum(pd[order]) + rng.random()), prepend=0) > 0
    return bad
