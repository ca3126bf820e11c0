"""Seeded ways to divide loans. Each keeps both classes in every part."""

import numpy as np

from obligor.arrays import Bools, Floats, Ints


def stratified_folds(bad: Bools, folds: int, rng: np.random.Generator) -> Ints:
    """A fold number for each loan; the folds' counts of each class differ by one at most."""
    shuffled = rng.permutation(len(bad))
    dealt = shuffled[np.argsort(bad[shuffled], kind="stable")]
    fold = np.empty(len(bad), np.int64)
    fold[dealt] = np.arange(len(bad)) % folds
    return fold


def stratified_holdout(bad: Bools, share: float, rng: np.random.Generator) -> Bools:
    """True for a random `share` of the goods and the same share of the bads."""
    held = np.zeros(len(bad), np.bool_)
    for rows in (np.flatnonzero(~bad), np.flatnonzero(bad)):
        held[rng.permutation(rows)[: max(1, round(share * len(rows)))]] = True
    return held


def latest_holdout(days: Floats, share: float) -> Bools:
    """True for the latest loans: whole days, as near `share` as they come, and never every day.

    A loan without a date (NaN) is not held out.
    """
    dates, counts = np.unique(days[~np.isnan(days)], return_counts=True)
    if len(dates) < 2:
        return np.zeros(len(days), np.bool_)
    from_each_date = np.cumsum(counts[::-1])[::-1][1:]
    held: Bools = days >= dates[1:][np.argmin(np.abs(from_each_date - share * len(days)))]
    return held


def balanced_draw(bad: Bools, rng: np.random.Generator) -> Ints:
    """Every loan of the rarer class and as many of the other, none twice (Zhang and Härdle, §4)."""
    rare, common = sorted((np.flatnonzero(~bad), np.flatnonzero(bad)), key=len)
    return np.sort(np.concatenate((rare, rng.permutation(common)[: len(rare)])))


def capped_sample(
    bad: Bools, weight: Floats, limit: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """A sample of at most `limit` loans, with equal classes as far as the rarer one allows.

    Returns the rows, and the factor on each one's weight that restores its class's total weight.
    """
    classes = sorted((np.flatnonzero(~bad), np.flatnonzero(bad)), key=len)
    rare = rng.permutation(classes[0])[: limit // 2]
    common = rng.permutation(classes[1])[: limit - len(rare)]
    factor = np.zeros(len(bad))
    for drawn, everyone in zip((rare, common), classes, strict=True):
        factor[drawn] = weight[everyone].sum() / weight[drawn].sum()
    rows = np.flatnonzero(factor)
    return rows, factor[rows]


def unweighted_sample(bad: Bools, weight: Floats, limit: int, rng: np.random.Generator) -> Ints:
    """At most `limit` rows, goods first, for a method that does not support weights.

    The classes are equal as far as the rarer one allows. Within a class, rows are drawn in
    proportion to their weight, so a row may repeat.
    """
    classes = [np.flatnonzero((bad == each) & (weight > 0)) for each in (False, True)]
    # Taking each row as often as it outweighs the lightest would lose nothing.
    lossless = [round(weight[rows].sum() / weight[rows].min()) for rows in classes]
    return np.concatenate(
        [
            draw_by_weight(rows, weight, min(wish, max(limit // 2, limit - others_wish)), rng)
            for rows, wish, others_wish in zip(classes, lossless, lossless[::-1], strict=True)
        ]
    )


def draw_by_weight(rows: Ints, weight: Floats, size: int, rng: np.random.Generator) -> Ints:
    """`size` of `rows`, in order, each in proportion to its weight as nearly as can be."""
    rows = rng.permutation(rows)
    reach = np.cumsum(weight[rows])
    return np.sort(rows[reach.searchsorted((np.arange(size) + 0.5) / size * reach[-1])])
