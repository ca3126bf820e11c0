"""What the development loans looked like: frozen in an artifact, for monitoring to compare with."""

import hashlib
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from obligor.arrays import Bools, Floats, Ints
from obligor.documents import Document
from obligor.metrics.frequencies import few_distinct
from obligor.recipe.values import YES_NO, category_key, number_text, with_synonyms

if TYPE_CHECKING:
    import polars as pl


class _Spread(Document):
    """One column, in bins of which the last is for gaps."""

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


class NumberSpread(_Spread):
    """Intervals that end at `edges`, then the special codes, under `low`, over `high`, and gaps."""

    type: Literal["number"] = "number"
    low: float
    high: float
    edges: tuple[float, ...]
    special: tuple[float, ...]

    @property
    def labels(self) -> list[str]:
        low, *tops = (_short(mark) for mark in (self.low, *self.edges, self.high))
        first = low if low == tops[0] else f"[{low}, {tops[0]}]"
        others = (f"({start}, {end}]" for start, end in pairwise(tops))
        codes = (f"special {number_text(code)}" for code in self.special)
        return [first, *others, *codes, f"under {low}", f"over {tops[-1]}", "gap"]

    def bins(self, column: "pl.Series") -> Ints:
        values = column.cast(float).to_numpy()
        under = len(self.edges) + 1 + len(self.special)
        bins = np.searchsorted(self.edges, values)
        bins[values < self.low] = under
        bins[values > self.high] = under + 1
        bins[np.isnan(values)] = under + 2
        for position, code in enumerate(self.special, len(self.edges) + 1):
            bins[values == code] = position
        return bins


class CategorySpread(_Spread):
    """The commonest levels, then all other known levels, unseen ones, and gaps."""

    type: Literal["category"] = "category"
    levels: tuple[str, ...]
    rare: tuple[str, ...] | None
    """The `digest` of each other level. None if there were too many to tell unseen ones from."""

    @property
    def labels(self) -> list[str]:
        return [*self.levels, "(rare)", "(unseen)", "gap"]

    def bins(self, column: "pl.Series") -> Ints:
        gap = len(self.levels) + 2
        if not column.count():
            return np.full(len(column), gap)
        known = {level: self._bin(level.casefold()) for level in column.drop_nulls().unique()}
        bins: Ints = column.replace_strict(known, default=gap).to_numpy().astype(np.int64)
        return bins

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
        """A yes-or-no column takes each usual spelling, as in scoring, even of a rare level."""
        named = {category_key(level): position for position, level in enumerate(self.levels)}
        rare = [word for pair in YES_NO for word in pair if digest(word) in self._rare]
        if self.rare is None or len(rare) < len(self.rare):
            return named
        return with_synonyms(dict.fromkeys(rare, len(self.levels)) | named)


Spread = Annotated[NumberSpread | CategorySpread, Field(discriminator="type")]


def digest(key: str) -> str:
    """Stands for a rare level, whose text might point to a borrower."""
    return hashlib.blake2b(key.encode(), digest_size=4).hexdigest()


def _short(value: float) -> str:
    return number_text(float(f"{value:.7g}"))


WIDTH = 8
SCORE, LOANS, BADS, WEIGHT, BAD_WEIGHT, SQUARED_WEIGHT, BAD_SQUARED_WEIGHT, PD_WEIGHT = range(WIDTH)
"""The columns of a table of outcomes by score. All but the first are sums over the loans."""


def outcome_rows(scores: Ints, pd: Floats, bad: Bools, weight: Floats) -> Floats:
    """[loans, WIDTH]: a table with a row for each loan."""
    weights = weight, weight * bad, weight**2, weight**2 * bad, weight * pd
    columns = scores, np.ones(len(bad)), bad, *weights
    return np.array(columns, np.float64).T


def by_score(rows: Floats) -> Floats:
    """The same table with each score once, rising."""
    first, kind = few_distinct(rows[:, SCORE])
    sums = (np.bincount(kind, column, len(first)) for column in rows.T[1:])
    table = np.column_stack((rows[first, SCORE], *sums))
    return table[np.flatnonzero(table[:, LOANS])]


class ScoredLoans(Document):
    """Development loans' outcomes by score, so that any cut-off can be applied to them."""

    description: str
    table: tuple[tuple[float, float, float, float, float, float, float, float], ...]

    @classmethod
    def of(cls, description: str, pd: Floats, scores: Ints, bad: Bools, weight: Floats) -> Self:
        table = by_score(outcome_rows(scores, pd, bad, weight))
        return cls(description=description, table=table.tolist())


class Reference(Document):
    score: NumberSpread
    columns: tuple[Spread, ...]
    outcomes: ScoredLoans
    out_of_fold: bool
    """Whether `outcomes` were scored by fits that saw them in neither bins nor weights."""
