"""The id of every stored row, by which erasures are found again in a restored backup."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from obligor.service.design_set.store import CHUNK
from obligor.service.design_set.tables import changes, design_sets, records, rejects


class StoredId(NamedTuple):
    table: str
    row: int
    loan_id: str
    added_at: datetime
    design_set: str
    """Its UUID."""
    portfolio: int


def every(connection: sa.Connection, *, erased: bool) -> Iterator[StoredId]:
    """Of the rows that have been erased, or of those that have not."""
    for table, is_erased in ((records, records.c.erased), (rejects, rejects.c.applicant.is_(None))):
        own = sa.literal(table.name), table.c.id, table.c.loan_id
        query = (
            sa.select(*own, changes.c.at, design_sets.c.uuid, design_sets.c.portfolio)
            .join_from(table, changes, table.c.added_by == changes.c.id)
            .join(design_sets, design_sets.c.id == changes.c.design_set)
            .where(is_erased if erased else ~is_erased, table.c.loan_id.is_not(None))
            .where(design_sets.c.portfolio.is_not(None))
        )
        yield from map(StoredId._make, connection.execute(query.execution_options(yield_per=CHUNK)))
