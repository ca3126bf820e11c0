"""Between typed loans and the records of a design set."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl
from pydantic_core import from_json, to_json

from obligor.db.database import Database
from obligor.errors import DataError
from obligor.files.read import from_frame
from obligor.progress import Progress, silent
from obligor.recipe.columns import read_column
from obligor.recipe.loans import ContentIds, Loans, fingerprint
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import Cell, category_text
from obligor.service.design_set import store
from obligor.service.design_set.revisions import Record
from obligor.service.design_set.store import StoredLoan


def to_records(loans: Loans, progress: Progress = silent) -> Iterator[Record]:
    ids, content_ids = None if loans.ids is None else iter(loans.ids), ContentIds()
    for done, (applicant, bad, day, weight) in enumerate(loans.each()):
        if done % 5_000 == 0:
            progress(done / len(loans), "storing the loans")
        content = fingerprint(applicant, bad, day, weight)
        loan_id = next(ids) if ids else content_ids(content)
        dated = date.fromordinal(day) if day else None
        yield Record(loan_id, content, to_json(applicant).decode(), bad, dated, weight, None)


@dataclass(frozen=True)
class Stored:
    loans: Loans
    absent: dict[str, int]
    """Per column, the records that came without it. They count as gaps."""
    faults: list[str]
    """Values that this recipe refuses, though the one that stored them did not. They are gaps.

    None is quoted, since a job keeps its error where no erasure would find it.
    """

    def checked(self) -> Loans:
        if self.faults:
            raise DataError(f"The design set does not fit the recipe. {self.faults[0]}")
        return self.loans

    def notes(self, recipe: Recipe) -> list[str]:
        used = recipe.fields_of(recipe.candidates)
        notes = [
            f'{count:,} of the {len(self.loans):,} loans were stored without "{name}". They count '
            "as gaps, which can mislead a model if they are not like the other loans."
            for name, count in self.absent.items()
            if count and name in used and not recipe.columns[name].optional
        ]
        weighted = int(np.isfinite(self.loans.stated_weight).sum())
        if weighted and not recipe.weight:
            notes.append(
                f"The recipe names no weight, but {weighted:,} loans were stored with one, and it "
                "is used. Any others weigh 1."
            )
        if recipe.weight and not weighted:
            notes.append(
                f'The recipe names the weight "{recipe.weight}", but no loan was stored with one, '
                "so all weigh the same. To store weights, train on the file with --replace."
            )
        return notes


def load(
    database: Database,
    design: int,
    revision: int,
    recipe: Recipe,
    *,
    after: int = 0,
    removed: bool = False,
    waiting: bool = False,
) -> Stored:
    """The loans of a design set, typed by `recipe`. The options are those of `design_set.loans`."""
    with database.read() as connection:
        chunks = store.loans(
            connection, design, revision, after=after, removed=removed, waiting=waiting
        )
        parts = [typed(chunk, recipe) for chunk in chunks] or [typed([], recipe)]
    return Stored(
        Loans.joined([part.loans for part in parts]),
        {name: sum(part.absent[name] for part in parts) for name in recipe.columns},
        [fault for part in parts for fault in part.faults],
    )


def typed(chunk: Sequence[StoredLoan], recipe: Recipe) -> Stored:
    applicants: list[dict[str, Cell]] = from_json(f"[{','.join(row.applicant for row in chunk)}]")
    raw = [_series(name, [each.get(name) for each in applicants]) for name in recipe.columns]
    table = from_frame(pl.DataFrame(raw), source="Its records")
    columns = [read_column(table, name, recipe, most_faults=1) for name in recipe.columns]
    loans = Loans(
        inputs=pl.DataFrame([column.values for column in columns]),
        bad=np.array([row.bad for row in chunk], np.bool_),
        stated_weight=np.array([row.weight for row in chunk], np.float64),
        day=np.array([row.date and row.date.toordinal() for row in chunk], np.float64),
        revision=np.array([row.revision for row in chunk], np.int64),
        ids=pl.Series([row.loan_id for row in chunk], dtype=pl.String),
    )
    absent = {
        series.name: sum(series.name not in each for each in applicants)
        if series.has_nulls()
        else 0
        for series in raw
    }
    faults = [
        f'The value of "{name}" in the loan "{chunk[row].loan_id}" '
        + fault.partition(f': "{table.text(name)[row][:40]}" ')[2]
        for name, column in zip(recipe.columns, columns, strict=True)
        for row, fault in column.faults.items()
    ]
    return Stored(loans, absent, faults)


def _series(name: str, cells: list[Cell]) -> pl.Series:
    kinds = set(map(type, cells))
    if str not in kinds:
        return pl.Series(name, cells, pl.Float64)
    if float in kinds:
        cells = [None if cell is None else category_text(cell) for cell in cells]
    return pl.Series(name, cells, pl.String)
