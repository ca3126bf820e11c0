"""Past loans with their outcomes, typed by a recipe."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from obligor.arrays import Bools, Floats, Ints
from obligor.features.cells import Cell, number_text

if TYPE_CHECKING:
    import polars as pl

MAX_ID = 200


@dataclass(frozen=True)
class Loans:
    inputs: "pl.DataFrame"
    """One column per recipe column: Float64 or String, null for a gap."""
    bad: Bools
    stated_weight: Floats
    """NaN where none was given."""
    day: Floats
    """The application date as `date.toordinal()`; NaN where none was given."""
    revision: Ints
    """The revision of the design set that added each loan."""
    ids: "pl.Series | None"

    def __len__(self) -> int:
        return len(self.bad)

    @property
    def weight(self) -> Floats:
        """The stated weights; a loan without one takes the mean of its class."""
        weight = self.stated_weight.copy()
        for rows in (self.bad, ~self.bad):
            known = weight[rows & ~np.isnan(weight)]
            weight[rows & np.isnan(weight)] = known.mean() if len(known) else 1.0
        return weight

    def take(self, rows: Ints | Bools) -> "Loans":
        index = np.flatnonzero(rows) if rows.dtype == np.bool_ else rows.astype(np.int64)
        return Loans(
            self.inputs[index],
            self.bad[index],
            self.stated_weight[index],
            self.day[index],
            self.revision[index],
            None if self.ids is None else self.ids.gather(index),
        )

    def in_canonical_order(self) -> "Loans":
        """Sorted by content, so that the order of a file's rows and columns changes no model."""
        import polars as pl

        keys = [
            column.str.to_lowercase() if column.dtype == pl.String else column
            for column in sorted(self.inputs, key=lambda column: column.name.casefold())
        ]
        keys += [pl.Series(array) for array in (self.bad, self.stated_weight, self.day)]
        frame = pl.DataFrame({str(position): key for position, key in enumerate(keys)})
        order = frame.select(pl.arg_sort_by(frame.columns, maintain_order=True)).to_series()
        return self.take(order.to_numpy().astype(np.int64))

    def applicants(self) -> Iterator[dict[str, Cell]]:
        return self.inputs.iter_rows(named=True)

    def fingerprints(self) -> Iterator[str]:
        facts = zip(self.bad.tolist(), self.day.tolist(), self.stated_weight.tolist(), strict=True)
        for applicant, (bad, day, weight) in zip(self.applicants(), facts, strict=True):
            yield fingerprint(
                applicant,
                bad,
                None if day != day else int(day),
                None if weight != weight else weight,
            )

    def anonymous(self) -> "Loans":
        return replace(self, ids=None)

    def identified(self) -> "Loans":
        """With an id for every loan: its own, or one made from its content."""
        import polars as pl

        if self.ids is not None:
            return self
        return replace(self, ids=pl.Series(list(map(ContentIds(), self.fingerprints()))))


def fingerprint(
    applicant: Mapping[str, Cell], bad: bool, day: int | None, weight: float | None
) -> str:
    """A hash of a loan's content. It is stored, so what goes into it must never change."""
    cells = {
        name: value.casefold() if isinstance(value, str) else number_text(value)
        for name, value in applicant.items()
        if value is not None
    }
    text = json.dumps([sorted(cells.items()), bad, day, weight and float(weight)])
    return hashlib.sha256(text.encode()).hexdigest()[:32]


class ContentIds:
    """Names loans that have no id by their content and their count among identical ones."""

    def __init__(self) -> None:
        self._seen: Counter[str] = Counter()

    def __call__(self, content: str) -> str:
        self._seen[content] += 1
        return f"{content[:24]}-{self._seen[content]}"
