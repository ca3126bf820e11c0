"""Past loans with their outcomes, typed by a recipe."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date

import numpy as np
import polars as pl

from obligor.arrays import Bools, Floats, Ints, Words
from obligor.metrics.frequencies import distinct_rows
from obligor.recipe.content_ids import content_ids
from obligor.recipe.recipe import Recipe

MAX_UNGROUPED = 500_000
ROWS_AT_ONCE = 4_000
EPOCH_DAY = date(1970, 1, 1).toordinal()
"""polars and NumPy count days from here."""


FROM_FILE = 0
"""In `Screening.decided_by`, for a row that no model of this service has decided on."""
NO_REJECT = -1


@dataclass(frozen=True)
class Screening:
    """For each row, what let it through or turned it away. Reject inference rests on this."""

    decided_by: Ints
    """FROM_FILE, or the number of the model that decided."""
    log_odds: Floats
    """That model's; NaN for FROM_FILE."""
    refused_per_loan: Floats
    """The weight of the refusals that came with each unit of a loan's weight."""
    reject: Ints
    """Where the outcome is inferred, which reject the row stands for; otherwise NO_REJECT."""

    @classmethod
    def from_file(cls, rows: int, refused_per_loan: float | Floats = 0.0) -> "Screening":
        decided_by, reject = np.full(rows, FROM_FILE), np.full(rows, NO_REJECT)
        return cls(decided_by, np.full(rows, np.nan), np.zeros(rows) + refused_per_loan, reject)

    @classmethod
    def joined(cls, parts: Sequence["Screening"]) -> "Screening":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def take(self, rows: Ints) -> "Screening":
        return Screening(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Loans:
    inputs: pl.DataFrame
    """One column per recipe column: Float64 or String, null for a missing value."""
    bad: Bools
    stated_weight: Floats
    """NaN where none was given."""
    day: Floats
    """The application date as `date.toordinal()`; NaN where none was given."""
    revision: Ints
    """The revision of the design set that added each loan."""
    ids: pl.Series | None
    screening: Screening | None = None
    rejects: "Loans | None" = None
    """Applications that were refused beside these loans. Their `bad` means nothing.

    They are no rows of these loans, so that nothing can measure on them. `take` keeps them all.
    """

    @classmethod
    def joined(cls, parts: Sequence["Loans"]) -> "Loans":
        """The parts end to end, with an id for every loan, and without any rejects."""
        return cls.stacked([replace(part.identified(), screening=None) for part in parts])

    @classmethod
    def stacked(cls, parts: Sequence["Loans"]) -> "Loans":
        """The parts end to end, with their screening. They keep their ids if all have some."""
        ids = [part.ids for part in parts if part.ids is not None]
        is_screened = any(part.screening for part in parts)
        return cls(
            pl.concat([part.inputs for part in parts]),
            np.concatenate([part.bad for part in parts]),
            np.concatenate([part.stated_weight for part in parts]),
            np.concatenate([part.day for part in parts]),
            np.concatenate([part.revision for part in parts]),
            pl.concat(ids) if len(ids) == len(parts) else None,
            Screening.joined([part.screened for part in parts]) if is_screened else None,
        )

    def __len__(self) -> int:
        return len(self.bad)

    @property
    def weight(self) -> Floats:
        """The stated weights. A loan without one weighs 1."""
        return np.where(np.isnan(self.stated_weight), 1.0, self.stated_weight)

    @property
    def counts(self) -> Floats:
        """The weights as numbers of loans: scaled up if the real loans' mean weight is under 1."""
        weight, real = self.weight, ~self.is_inferred
        return weight / min(1.0, float(weight[real].mean() if real.any() else 1))

    @property
    def screened(self) -> Screening:
        return self.screening or Screening.from_file(len(self))

    @property
    def is_inferred(self) -> Bools:
        """The rows that reject inference has added."""
        if self.screening is None:
            return np.zeros(len(self), np.bool_)
        return np.not_equal(self.screening.reject, NO_REJECT)

    def take(self, rows: Ints | Bools) -> "Loans":
        index = np.flatnonzero(rows) if rows.dtype == np.bool_ else rows.astype(np.int64)
        if len(index) == len(self) and (index == np.arange(len(self))).all():
            return self
        return Loans(
            self.inputs[index],
            self.bad[index],
            self.stated_weight[index],
            self.day[index],
            self.revision[index],
            None if self.ids is None else self.ids.gather(index),
            self.screening and self.screening.take(index),
            self.rejects,
        )

    def in_canonical_order(self, recipe: Recipe) -> "Loans":
        """Sorted by content, so that the order of a file's rows and columns changes no model.

        Ids and unscored columns only order loans that no model can tell apart, so they change none.
        """
        scored = self._scored_columns(recipe)
        deciding = replace(self, stated_weight=self.weight)._keys(scored)
        others = self._keys(set(self.inputs.columns) - scored)[:-3]
        keys = _frame([*deciding, *([] if self.ids is None else [self.ids]), *others])
        # Two columns part most loans, and are far quicker to sort by than all.
        order = _order_of(keys[:, :2])
        repeats = pl.all_horizontal(pl.all().eq_missing(pl.all().shift()))
        tied = keys[order, :2].select(repeats | repeats.shift(-1, fill_value=False)).to_series()
        rows = order[tied.to_numpy()]
        order[tied.to_numpy()] = rows[_order_of(keys[rows])]
        return self.take(order)

    def hashes(self, columns: Collection[str], *, in_full: bool, ids: bool = False) -> Words:
        """Hashes of each loan's outcome and `columns`, which hold only within this process.

        `in_full` adds date and weight, and `ids` the id.
        """
        keys = self._keys(columns)[: None if in_full else -2]
        return row_hashes(_frame([*keys, self.ids] if ids else keys))

    def _scored_columns(self, recipe: Recipe) -> set[str]:
        return set(recipe.fields_of(recipe.candidates)).intersection(self.inputs.columns)

    def _keys(self, columns: Collection[str]) -> list[pl.Series]:
        keys = [self.inputs[name] for name in sorted(columns, key=str.casefold)]
        keys = [key.str.to_lowercase() if key.dtype == pl.String else key for key in keys]
        return keys + [pl.Series(array) for array in (self.bad, self.stated_weight, self.day)]

    def ungrouped(self, recipe: Recipe) -> "Loans":
        """Split rows that each count many identical loans, as a pivot table's do, into loans.

        Otherwise a fold would take all of a group's bads and leave its goods, and every left-out
        score would lean the wrong way. At most about MAX_UNGROUPED rows are made.
        """
        weight = self.weight
        if weight.mean() <= 1.5:
            return self
        *inputs, _, _, day = self._keys(self._scored_columns(recipe))
        group = distinct_rows(row_hashes(_frame([*inputs, day]))[:, None])[1]
        goods, bads = (np.bincount(group, rows)[group] for rows in (~self.bad, self.bad))
        # A group has a row of goods and a row of bads, or such a pair for each unscored value.
        if weight[goods == bads].sum() < weight.sum() / 4:
            return self
        parts = np.ceil(weight * min(1.0, MAX_UNGROUPED / weight.sum())).astype(np.int64)
        return replace(self, stated_weight=weight / parts).take(
            np.repeat(np.arange(len(self)), parts)
        )

    def anonymous(self) -> "Loans":
        return replace(self, ids=None)

    def identified(self) -> "Loans":
        return replace(self, ids=self.loan_ids())

    def loan_ids(self) -> pl.Series:
        """An id for every loan: its own, or one made from its content."""
        if self.ids is not None:
            return self.ids
        return content_ids(self.inputs, self.bad, self.day, self.stated_weight)


def _frame(columns: Sequence[pl.Series | None]) -> pl.DataFrame:
    return pl.DataFrame({str(position): column for position, column in enumerate(columns)})


def row_hashes(frame: pl.DataFrame) -> Words:
    """A slice at a time, since hashing copies the rows."""
    slices = frame.iter_slices(ROWS_AT_ONCE)
    return np.concatenate([np.zeros(0, np.uint64), *(e.hash_rows().to_numpy() for e in slices)])


def _order_of(keys: pl.DataFrame) -> Ints:
    order = keys.select(pl.arg_sort_by(keys.columns, maintain_order=True)).to_series()
    return order.to_numpy().astype(np.int64)
