"""Reading stored loans, whose values are as they were sent, by a recipe.

A stored value is a JSON number, text, boolean or null. A cell that only its file's conventions make
a number, such as "1,5" or "12%", is stored as the pair [text, number], since a later recipe may
take its column for either a category or a number. A file's date is stored as 2026-05-31, since only
that file could tell its day from its month.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
import polars as pl
from pydantic_core import from_json

from obligor.db.database import Database
from obligor.errors import DataError
from obligor.families.base import Additions
from obligor.families.sample import Identities
from obligor.features.encoder import Rows
from obligor.files.cells import as_text
from obligor.files.read import from_frame
from obligor.model.model import Model
from obligor.recipe.applicants import listed_words
from obligor.recipe.columns import read_column
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import Cell, category_key, category_text
from obligor.service.design_set import store
from obligor.service.design_set.store import Record

CELLS_AT_ONCE = 3_000_000
"""While they are read, each is a Python object."""


def _applicants(records: Sequence[Record], recipe: Recipe) -> list[dict[str, Any]]:
    applicants: list[dict[str, Any]] = from_json(f"[{','.join(r.applicant for r in records)}]")
    if name := recipe.date_input:  # It may have been stored before any formula read it.
        for applicant, record in zip(applicants, records, strict=True):
            if record.date and applicant.get(name) is None:
                applicant[name] = record.date.isoformat()
    return applicants


def values_of(records: Sequence[Record], recipe: Recipe) -> tuple[pl.DataFrame, dict[str, int]]:
    """The recipe's columns as they were sent, and for each, how many records lack it."""
    applicants = _applicants(records, recipe)
    columns = [_series(n, [each.get(n) for each in applicants], recipe) for n in recipe.columns]
    absent = {
        column.name: sum(column.name not in each for each in applicants)
        for column in columns
        if column.has_nulls()
    }
    return pl.DataFrame(columns), absent


def _series(name: str, cells: list[Any], recipe: Recipe) -> pl.Series:
    """Float64 for a column of numbers that holds nothing else; otherwise text."""
    kinds, is_number = set(map(type, cells)), recipe.columns[name].type == "number"
    if list in kinds:
        words = recipe.missing_values(name) | listed_words(recipe, name).keys()
        cells = [
            cell[is_number and category_key(cell[0]) not in words] if type(cell) is list else cell
            for cell in cells
        ]
        kinds = set(map(type, cells))
    if is_number and kinds <= {float, int, type(None)}:
        doubles = pl.Series(name, cells, pl.Float64, strict=False)
        if doubles.null_count() == cells.count(None):  # Otherwise an integer was too large.
            return doubles
    if kinds <= {str, type(None)}:
        return pl.Series(name, cells, pl.String)
    numbers = pl.Series([cell if type(cell) is float else None for cell in cells], dtype=pl.Float64)
    texts = [category_text(cell) if isinstance(cell, int) else cell for cell in cells]
    others = pl.Series(name, [cell if type(cell) is str else None for cell in texts], pl.String)
    return others.fill_null(as_text(numbers))


def cells_of(records: Sequence[Record], model: Model) -> list[dict[str, Cell]]:
    """The records' values as `model` reads an applicant's. One that it refuses is missing."""
    recipe = model.recipe
    fields = {*model.encoder.fields, *recipe.fields_of(recipe.filtered_on)}
    words = {
        name: recipe.missing_values(name) | listed_words(recipe, name).keys()
        for name in fields
        if recipe.columns[name].type == "number"
    }

    def chosen(name: str, pair: list[Any]) -> object:
        return pair[name in words and category_key(pair[0]) not in words[name]]

    @lru_cache(maxsize=None, typed=True)
    def read(name: str, cell: object) -> Cell:
        return model.reader.read_leniently({name: cell}).get(name)

    return [
        {n: read(n, chosen(n, c) if type(c := each.get(n)) is list else c) for n in fields}
        for each in _applicants(records, recipe)
    ]


def additions_of(records: Iterable[Record], model: Model) -> Additions:
    """Those of `records` that pass the model's filters, in the form in which it follows them.

    They are read as applicants are. A frame would cost a hundred calls to polars, however few they
    are, while every request to this model waits.
    """
    kept, parts, rest = list[Record](), [model.encoder.encode([])], iter(records)
    while chunk := list(islice(rest, store.CHUNK)):
        read = zip(chunk, cells_of(chunk, model), strict=True)
        passed = [(each, cells) for each, cells in read if not model.reader.exclusions(cells)]
        kept += [each for each, _ in passed]
        parts.append(model.encoder.encode([cells for _, cells in passed]))
    rows = Rows(np.concatenate([p.values for p in parts]), np.concatenate([p.slots for p in parts]))
    loans = with_inputs(kept, pl.DataFrame())
    weights = np.array(list(map(followed_weight, kept)), np.float64)
    return Additions(rows, loans.bad, weights, Identities.of(loans, model.recipe))


def texts_of(record: Record) -> dict[str, str | float]:
    """The record's values that are not null, as a column of categories would read them."""
    cells = from_json(record.applicant).items()
    return {name: c[0] if type(c) is list else c for name, c in cells if c is not None}


def followed_weight(record: Record) -> float | None:
    """The weight for a model that follows the design set. None asks for its class's mean."""
    return record.weight or (None if record.mean_weight else 1.0)


def with_inputs(records: Sequence[Record], inputs: pl.DataFrame) -> Loans:
    """The records' ids, outcomes, dates and weights, beside their `inputs`."""
    return Loans(
        inputs=inputs,
        bad=np.array([each.bad for each in records], np.bool_),
        stated_weight=np.array([each.weight for each in records], np.float64),
        day=np.array([each.date and each.date.toordinal() for each in records], np.float64),
        revision=np.array([each.revision for each in records], np.int64),
        ids=pl.Series([each.loan_id for each in records], dtype=pl.String),
    )


@dataclass(frozen=True)
class StoredLoans:
    """Stored loans as one recipe reads them."""

    recipe: Recipe
    loans: Loans
    absent: dict[str, int]
    """For each column, how many records came without it. It is a missing value in those."""
    as_sent: bool
    """Whether that is true of every record."""
    faults: list[str]
    """The values that the recipe refuses. They are missing values in `loans`.

    No value is quoted, since a job keeps its error where no erasure would find it.
    """

    def checked(self) -> Loans:
        """The loans, or an error if they cannot be trained or measured on."""
        if self.faults:
            raise DataError(f"The design set does not fit the recipe. {self.faults[0]}")
        unweighted = np.isnan(self.loans.stated_weight)
        if self.recipe.weight and unweighted.any() and (self.loans.weight != 1).any():
            raise DataError(
                f'The recipe names the weight "{self.recipe.weight}", but {unweighted.sum():,} of '
                f"the {len(self.loans):,} loans have none, such as "
                f'"{self.loans.loan_ids().filter(unweighted)[0]}". Each would weigh 1, which may '
                "be far from what the others weigh. Export the design set, fill in those weights, "
                "and run: obligor design-set append FILE --replace"
            )
        return self.loans

    def notes(self) -> list[str]:
        recipe = self.recipe
        used = recipe.fields_of(recipe.candidates)
        notes = [
            f'{count:,} of the {len(self.loans):,} loans were stored without "{name}". It counts '
            "as a missing value, which can mislead a model if they are not like the other loans."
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
    waiting: bool = False,
    counted: Callable[[int], None] | None = None,
) -> StoredLoans:
    """A design set's loans at a revision. The options are those of `store.loans` and `read`."""
    with database.read() as connection:
        chunks = store.loans(connection, design, revision, after=after, waiting=waiting)
        return read(chunks, recipe, counted)


def read(
    chunks: Iterable[Sequence[Record]], recipe: Recipe, counted: Callable[[int], None] | None = None
) -> StoredLoans:
    """Read records with the code that reads a file, so that both give the same loans.

    `counted` is told now and then how many have been read.
    """
    parts, size = [], CELLS_AT_ONCE // max(len(recipe.columns), 1)
    for some in (chunk[at : at + size] for chunk in chunks for at in range(0, len(chunk), size)):
        parts.append(_read(some, recipe))
        if counted:
            counted(sum(len(part.loans) for part in parts))
    parts = parts or [_read([], recipe)]
    return StoredLoans(
        recipe,
        Loans.joined([part.loans for part in parts]),
        {name: sum(part.absent.get(name, 0) for part in parts) for name in recipe.columns},
        all(part.as_sent for part in parts),
        [fault for part in parts for fault in part.faults],
    )


def loans_of(records: Sequence[Record], recipe: Recipe) -> Loans:
    """As `read`, for records that are all at hand. A value that the recipe refuses is missing."""
    chunks = (records[at : at + store.CHUNK] for at in range(0, len(records), store.CHUNK))
    return read(chunks, recipe).loans


def _read(records: Sequence[Record], recipe: Recipe) -> StoredLoans:
    values, absent = values_of(records, recipe)
    table = from_frame(values, source="Its records")
    columns = [read_column(table, name, recipe, most_faults=1) for name in recipe.columns]
    faults = [
        f'The value of "{name}" in the loan "{records[row].loan_id}" '
        + fault.partition(f': "{table.text(name)[row][:40]}" ')[2]
        for name, column in zip(recipe.columns, columns, strict=True)
        for row, fault in column.faults.items()
    ]
    inputs = pl.DataFrame([column.values for column in columns])
    as_sent = all(each.as_sent for each in records)
    return StoredLoans(recipe, with_inputs(records, inputs), absent, as_sent, faults)
