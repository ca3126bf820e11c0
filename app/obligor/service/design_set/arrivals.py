"""When each loan first came into its design set. A correction or its maturing is no arrival."""

from collections.abc import Collection, Sequence
from datetime import date

import polars as pl
import sqlalchemy as sa

from obligor.db.statements import rows_in
from obligor.service.design_set.store import CHUNK, DesignSet, Record, with_revisions
from obligor.service.design_set.tables import changes, records

SCHEMA = pl.Schema(
    {
        "loan_id": pl.String(),
        "decision_id": pl.String(),
        "revision": pl.Int64(),
        "at": pl.Datetime("us", "UTC"),
    }
)


def revision_times(connection: sa.Connection, design_set: int) -> pl.DataFrame:
    """Each `revision`, and the moment `at` which it was published."""
    query = sa.select(changes.c.revision, changes.c.at).filter_by(design_set=design_set)
    rows = connection.execute(query.where(changes.c.revision.is_not(None)))
    schema = {name: SCHEMA[name] for name in ("revision", "at")}
    return pl.DataFrame(list(map(tuple, rows)), schema, orient="row")


def of_loans(connection: sa.Connection, design: DesignSet) -> pl.DataFrame:
    """A row of SCHEMA for each loan that the design set has had."""
    query = (
        sa.select(records.c.loan_id, records.c.decision_id, changes.c.revision)
        .select_from(with_revisions)
        .where(changes.c.design_set == design.id, changes.c.revision <= design.revision)
        .execution_options(yield_per=CHUNK)
    )
    schema = {name: SCHEMA[name] for name in SCHEMA.names()[:-1]}
    chunks = [[], *connection.execute(query).partitions()]
    rows = pl.concat(pl.DataFrame(list(map(tuple, c)), schema, orient="row") for c in chunks)
    latest_link = pl.col("decision_id").drop_nulls().last()
    first = rows.sort("revision").group_by("loan_id").agg(latest_link, pl.col("revision").min())
    return first.join(revision_times(connection, design.id), on="revision")


def dated_since(
    connection: sa.Connection, design_set: int, loans: Sequence[Record], since: date | None
) -> list[Record]:
    """Those from `since` on, for a model that follows the design set.

    An undated loan counts by the day when it first came. Its decision's day would not do, since
    retention deletes that, and the model's answers must replay.
    """
    if since is None:
        return list(loans)
    added = _days_added(connection, design_set, {e.loan_id for e in loans if not e.date})
    return [each for each in loans if (each.date or added[each.loan_id]) >= since]


def _days_added(
    connection: sa.Connection, design_set: int, ids: Collection[str]
) -> dict[str, date]:
    query = sa.select(records.c.loan_id, changes.c.at).select_from(with_revisions)
    query = query.where(records.c.design_set == design_set, changes.c.revision.is_not(None))
    rows = rows_in(connection, query.order_by(changes.c.revision.desc()), records.c.loan_id, ids)
    return {loan_id: at.date() for loan_id, at in rows}
