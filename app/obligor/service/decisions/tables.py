"""The tables of decisions and idempotency keys."""

import sqlalchemy as sa
from sqlalchemy import Column, ForeignKey, Index, Integer, Table, Text

from obligor.db.tables import Moment, metadata

decisions = Table(
    "decisions",
    metadata,
    Column("id", Text, primary_key=True),
    Column("portfolio", ForeignKey("portfolios.id"), nullable=False),
    Column("model", ForeignKey("models.id"), nullable=False),
    Column("frozen", sa.Boolean, nullable=False),
    Column("reference", Text),
    Column("actor", Text, nullable=False),
    Column("created_at", Moment, nullable=False),
    Column("applied_on", sa.Date),
    Column("by_champion", sa.Boolean, nullable=False),
    Column("batch", Text),
    Column("applicant", Text, nullable=False),
    Column("answer", Text, nullable=False),
    Index("decisions_by_time", "portfolio", "created_at", "id"),
    Index("decisions_by_reference", "reference", "portfolio", "id"),
)

# Only its id is left, so that it can be told from a decision that never was.
erased_decisions = Table(
    "erased_decisions",
    metadata,
    Column("id", Text, primary_key=True),
    Column("erased_at", Moment, nullable=False),
)

# The decisions that `tallies` has yet to take in.
uncounted = Table(
    "uncounted",
    metadata,
    Column("decision", ForeignKey("decisions.id", ondelete="CASCADE"), primary_key=True),
    Column("model", Integer, nullable=False),
    sqlite_with_rowid=False,
)

# A large batch on its way in. Its decisions count only once this row has gone.
staged_batches = Table(
    "staged_batches",
    metadata,
    Column("id", Text, primary_key=True),
    Column("portfolio", Integer, nullable=False),
    Column("created_at", Moment, nullable=False),
    Column("abandoned", sa.Boolean, nullable=False),
)

idempotency = Table(
    "idempotency",
    metadata,
    Column("caller", Text, primary_key=True),
    Column("key", Text, primary_key=True),
    Column("portfolio", ForeignKey("portfolios.id"), nullable=False),
    Column("fingerprint", Text, nullable=False),
    Column("status", Integer, nullable=False),
    Column("body", Text, nullable=False),
    Column("created_at", Moment, nullable=False),
    Index("idempotency_by_time", "created_at"),
)
