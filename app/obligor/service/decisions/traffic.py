"""The champions' decisions as one compact frame, from which training learns who was refused."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any

import polars as pl
import sqlalchemy as sa
from pydantic_core import from_json, to_json

from obligor.db.statements import rows_in
from obligor.service.decisions.compression import codecs_of
from obligor.service.decisions.store import select_published
from obligor.service.decisions.tables import decisions

CHUNK = 20_000

_SCHEMA = pl.Schema(
    {
        "number": pl.Int64(),
        "id": pl.String(),
        "reference": pl.String(),
        "model": pl.Int64(),
        "created_at": pl.Datetime("us", "UTC"),
        "applied_on": pl.Date(),
        "pd": pl.Float64(),
        "decision": pl.String(),
        "final_decision": pl.String(),
        "applicant": pl.Binary(),
    }
)


def of_champions(connection: sa.Connection, portfolio: int) -> pl.DataFrame:
    """Oldest first, without what-ifs.

    `refused` is of the final decision, and `opposed` also true if only the model refused.
    `application` is a hash that the decisions on one application share: of its reference or,
    without one, of its values and its day.
    """
    query = select_published(*_SCHEMA).filter_by(portfolio=portfolio, by_champion=True)
    chunks = connection.execute(query.execution_options(yield_per=CHUNK)).partitions()
    parts = [_compact(connection, chunk) for chunk in chunks] or [_compact(connection, [])]
    return pl.concat(parts).sort("created_at", "number")


def _compact(connection: sa.Connection, chunk: Sequence[sa.Row[*tuple[Any, ...]]]) -> pl.DataFrame:
    codecs = codecs_of(connection, {row.model for row in chunk})

    def in_order(row: sa.Row[*tuple[Any, ...]]) -> bytes:
        sent = from_json(codecs[row.model].decompress(row.applicant))
        return to_json(sorted(sent.items()), inf_nan_mode="strings")

    rows = [(*row[:-1], None if row.reference else in_order(row)) for row in chunk]
    day = pl.coalesce("applied_on", pl.col("created_at").dt.date())
    refused, reference = pl.col("final_decision") != "approve", pl.col("reference")
    values = pl.struct("applicant", day).hash()
    return pl.DataFrame(rows, _SCHEMA, orient="row").select(
        *("number", "id", "reference", "model", "created_at", "pd"),
        day=day,
        refused=refused,
        opposed=refused | (pl.col("decision") != "approve"),
        application=pl.when(reference.is_null()).then(values).otherwise(reference.hash()),
    )


def applicants(connection: sa.Connection, numbers: Collection[int]) -> dict[int, str]:
    """By decision number, the JSON of each applicant as it was sent."""
    query = select_published("number", "model", "applicant")
    rows = rows_in(connection, query, decisions.c.number, numbers)
    codecs = codecs_of(connection, {row.model for row in rows})
    return {row.number: codecs[row.model].decompress(row.applicant).decode() for row in rows}


def first_refusal(connection: sa.Connection, portfolio: int, before: datetime) -> datetime | None:
    """When a champion first refused an application, if it was before `before`."""
    query = select_published("created_at").filter_by(portfolio=portfolio, by_champion=True)
    query = query.where(decisions.c.final_decision != "approve", decisions.c.created_at < before)
    moment: datetime | None = connection.scalar(query.order_by(decisions.c.created_at).limit(1))
    return moment
