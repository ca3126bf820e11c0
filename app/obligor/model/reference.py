"""The distributions of the development loans, stored in the artifact for monitoring."""

import hashlib
from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from obligor.arrays import Bools, Floats, Ints
from obligor.documents import Document
from obligor.metrics.decisions import Confusion
from obligor.metrics.frequencies import sorted_distinct
from obligor.recipe.values import (
    YES_NO,
    category_key,
    number_text,
    special_key,
    with_synonyms,
    word_code,
)
from obligor.strategy.decision import is_approved
from obligor.strategy.policy import Policy

if TYPE_CHECKING:
    import polars as pl


class _Distribution(Document):
    """The distribution of one column over bins. The last bin holds missing values."""

    name: str
    counts: tuple[float, ...] = ()
    """The development loans in each bin, as an effective number where they have weights."""

    @property
    def labels(self) -> list[str]:
        raise NotImplementedError

    @model_validator(mode="after")
    def _a_count_for_each_bin(self) -> Self:
        if self.counts and len(self.counts) != len(self.labels):
            raise ValueError("there must be one count for each bin")
        return self


class NumberSpread(_Distribution):
    """The distribution of a number.

    Its bins are the intervals that end at `edges`, each special code and word, values under `low`,
    values over `high`, and missing values.
    """

    type: Literal["number"] = "number"
    low: float
    high: float
    edges: tuple[float, ...]
    special: tuple[float, ...]
    words: tuple[str, ...] = ()
    values: tuple[float, ...] = ()
    """Its ordinary values, if it has so few that each has a bin, as a loan's term may."""

    @property
    def labels(self) -> list[str]:
        low, *tops = (_short(mark) for mark in (self.low, *self.edges, self.high))
        first = low if low == tops[0] else f"[{low}, {tops[0]}]"
        others = (f"({start}, {end}]" for start, end in pairwise(tops))
        codes = (f"special {code}" for code in (*map(number_text, self.special), *self.words))
        return [first, *others, *codes, f"under {low}", f"over {tops[-1]}", "gap"]

    def bins(self, column: "pl.Series") -> Ints:
        values = column.cast(float).to_numpy()
        codes = (*self.special, *(word_code(special_key(word)) for word in self.words))
        under = len(self.edges) + 1 + len(codes)
        bins = np.searchsorted(self.edges, values)
        bins[values < self.low] = under
        bins[values > self.high] = under + 1
        bins[np.isnan(values)] = under + 2
        for position, code in enumerate(codes, len(self.edges) + 1):
            bins[values == code] = position
        return bins


class CategorySpread(_Distribution):
    """The distribution of a category: common levels, rare ones, unseen ones and missing values."""

    type: Literal["category"] = "category"
    levels: tuple[str, ...]
    rare: tuple[str, ...] | None
    """The `digest` of each rare level. None if there were too many to store, in which case an
    unseen level counts as rare.
    """

    @property
    def labels(self) -> list[str]:
        return [*self.levels, "(rare)", "(unseen)", "gap"]

    def bins(self, column: "pl.Series") -> Ints:
        missing = len(self.levels) + 2
        if not column.count():
            return np.full(len(column), missing)
        known = {level: self._bin(level.casefold()) for level in column.drop_nulls().unique()}
        bins: Ints = column.replace_strict(known, default=missing).to_numpy().astype(np.int64)
        return bins

    def is_unseen(self, level: str) -> bool:
        return self._bin(category_key(level)) > len(self.levels)

    def _bin(self, key: str) -> int:
        if key in self._named:
            return self._named[key]
        is_unseen = self.rare is not None and digest(key) not in self._rare
        return len(self.levels) + is_unseen

    @cached_property
    def _rare(self) -> frozenset[str]:
        return frozenset(self.rare or ())

    @cached_property
    def _named(self) -> dict[str, int]:
        """The bin of each known spelling, including the synonyms of yes and no."""
        named = {category_key(level): position for position, level in enumerate(self.levels)}
        rare = [word for pair in YES_NO for word in pair if digest(word) in self._rare]
        if self.rare is None or len(rare) < len(self.rare):
            return named
        return with_synonyms(dict.fromkeys(rare, len(self.levels)) | named)


Spread = Annotated[NumberSpread | CategorySpread, Field(discriminator="type")]


def digest(key: str) -> str:
    """A short hash, stored in place of a rare level whose text could identify a borrower."""
    return hashlib.blake2b(key.encode(), digest_size=4).hexdigest()


def _short(value: float) -> str:
    return number_text(float(f"{value:.7g}"))


WIDTH = 8
SCORE, LOANS, BADS, WEIGHT, BAD_WEIGHT, SQUARED_WEIGHT, BAD_SQUARED_WEIGHT, PD_WEIGHT = range(WIDTH)
"""The columns of a table of outcomes by score. All but the first are sums over the loans."""


def outcome_rows(scores: Ints, pd: Floats, bad: Bools, weight: Floats) -> Floats:
    """[loans, WIDTH]: a table of outcomes with one row for each loan."""
    return np.array((scores, *_summands(pd, bad, weight)), np.float64).T


def _summands(pd: Floats, bad: Bools, weight: Floats) -> Iterator[Floats | Bools]:
    yield from (np.ones(len(bad)), bad)
    for each in (weight, weight**2):
        yield from (each, each * bad)
    yield weight * pd


def by_score(rows: Floats) -> Floats:
    """Sum a table of outcomes into one row for each score, in rising order."""
    first, kind = sorted_distinct(rows[:, SCORE])
    sums = (np.bincount(kind, column, len(first)) for column in rows.T[1:])
    table = np.column_stack((rows[first, SCORE], *sums))
    return table[np.flatnonzero(table[:, LOANS])]


_Table = tuple[tuple[float, float, float, float, float, float, float, float], ...]


class ScoredLoans(Document):
    """Development loans' outcomes by score, so that any cut-off can be applied to them."""

    description: str
    table: _Table
    unopposed: _Table | None = None
    """The same for the loans that no rule and no guard stops. None if that is not known, which in
    a model without rules stands for all the loans."""

    @classmethod
    def of(
        cls,
        description: str,
        pd: Floats,
        scores: Ints,
        bad: Bools,
        weight: Floats,
        opposed: Collection[int] | None = None,
    ) -> Self:
        """`opposed` are the rows that a rule or the guard stops."""
        first, kind = sorted_distinct(scores)

        def summed() -> list[list[float]]:
            sums = (np.bincount(kind, each, len(first)) for each in _summands(pd, bad, weight))
            table = np.column_stack((scores[first], *(each[: len(first)] for each in sums)))
            rows: list[list[float]] = table[table[:, LOANS] > 0].tolist()
            return rows

        table = unopposed = summed()
        if opposed:
            kind[list(opposed)] = len(first)
            unopposed = summed()
        known = None if opposed is None else unopposed
        return cls(description=description, table=table, unopposed=known)

    def approved(self, policy: Policy) -> Floats:
        """The table of the loans that are approved at the cut-off of `policy`."""
        known = self.table if self.unopposed is None else self.unopposed
        table = np.array(known).reshape(-1, WIDTH)
        return table[is_approved(policy, table[:, SCORE])]

    def confusion(self, policy: Policy) -> Confusion:
        accepted, bads_accepted = (
            self.approved(policy)[:, [WEIGHT, BAD_WEIGHT]].sum(axis=0).tolist()
        )
        loans, bads = np.array(self.table)[:, [WEIGHT, BAD_WEIGHT]].sum(axis=0).tolist()
        goods_accepted = accepted - bads_accepted
        refused = max(bads - bads_accepted, 0), max(loans - bads - goods_accepted, 0)
        return Confusion(*refused, bads_accepted, goods_accepted)


class Reference(Document):
    """What monitoring compares live scores, inputs and outcomes with."""

    score: NumberSpread
    columns: tuple[Spread, ...]
    outcomes: ScoredLoans
    out_of_fold: bool
    """Whether each loan in `outcomes` was scored by a model fitted and binned without it."""
