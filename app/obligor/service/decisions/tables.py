"""The tables of decisions, overrides and idempotency keys."""

import sqlalchemy as sa
from sqlalchemy import Column, ForeignKey, Index, Integer, Table, Text

from obligor.db.tables import Moment, Serial, metadata

_REFERENCED = sa.text("reference IS NOT NULL")

decisions = Table(
    "decisions",
    metadata,
    # The order among decisions of one moment. It keeps the indexes smaller than `id` would.
    Column("number", Serial, primary_key=True),
    Column("id", Text, nullable=False),
    Column("portfolio", ForeignKey("portfolios.id"), nullable=False),
    Column("model", ForeignKey("models.id"), nullable=False),
    Column("frozen", sa.Boolean, nullable=False),
    Column("by_champion", sa.Boolean, nullable=False),
    Column("design_set_revision", Integer),
    Column("reference", Text),
    Column("actor", Text, nullable=False),
    Column("created_at", Moment, nullable=False),
    Column("applied_on", sa.Date),
    Column("pd", sa.Double, nullable=False),
    Column("score", Integer, nullable=False),
    Column("grade", Text, nullable=False),
    Column("decision", Text, nullable=False),
    # That of the latest override, or else `decision`. No other column ever changes.
    Column("final_decision", Text, nullable=False),
    Column("outside_filters", sa.Boolean, nullable=False),
    Column("batch", Text),
    Column("idempotency_key", sa.LargeBinary),
    # JSON, compressed with the model's dictionary. `details` is the answer from its reasons on.
    Column("applicant", sa.LargeBinary, nullable=False),
    Column("details", sa.LargeBinary, nullable=False),
    Column("as_sent", sa.Boolean, nullable=False),
    Column("amount", sa.Double),
    Index("decision_ids", "id", unique=True),
    Index("decisions_in_order", "portfolio", "created_at", "number"),
    Index("decisions_of_model", "model", "created_at", "number", "decision"),
    Index("decisions_of_kind", "portfolio", "decision", "created_at", "number"),
    Index("decisions_of_final_kind", "portfolio", "final_decision", "created_at", "number"),
    Index(
        "decisions_of_reference",
        *("reference", "portfolio", "created_at", "number"),
        sqlite_where=_REFERENCED,
        postgresql_where=_REFERENCED,
    ),
)

# A comment may hold personal data, so an override goes when its decision does.
overrides = Table(
    "overrides",
    metadata,
    Column("decision_id", ForeignKey("decisions.id", ondelete="CASCADE"), primary_key=True),
    Column("position", Integer, primary_key=True, autoincrement=False),
    Column("decision", Text, nullable=False),
    Column("comment", Text, nullable=False),
    Column("reason_codes", Text, nullable=False),
    Column("actor", Text, nullable=False),
    Column("created_at", Moment, nullable=False),
    Column("idempotency_key", sa.LargeBinary),
    Column("fingerprint", sa.LargeBinary),
    Index("overrides_by_key", "idempotency_key", unique=True),
)

dictionaries = Table(
    "dictionaries",
    metadata,
    Column("model", ForeignKey("models.id"), primary_key=True, autoincrement=False),
    Column("content", sa.LargeBinary, nullable=False),
)

# Only the id is left of an erased decision, so that it can be told from one that never existed.
erased_decisions = Table(
    "erased_decisions",
    metadata,
    Column("id", Text, primary_key=True),
    Column("erased_at", Moment, nullable=False),
)

# The decisions that monitoring has yet to count. It is a queue, since replicas and staged batches
# commit in no order that a cursor could follow.
uncounted = Table(
    "uncounted",
    metadata,
    Column("decision", ForeignKey("decisions.id", ondelete="CASCADE"), primary_key=True),
    Column("model", Integer, nullable=False),
    sqlite_with_rowid=False,
)

# A large batch on its way in. Its decisions are visible only once this row has gone.
staged_batches = Table(
    "staged_batches",
    metadata,
    Column("id", Text, primary_key=True),
    Column("portfolio", Integer, nullable=False),
    Column("created_at", Moment, nullable=False),
    Column("abandoned", sa.Boolean, nullable=False),
)

# Keys come in no order. With a rowid, only their small index is written all over.
idempotency_keys = Table(
    "idempotency_keys",
    metadata,
    Column("key", sa.LargeBinary, primary_key=True),
    Column("fingerprint", sa.LargeBinary),
    Column("portfolio", ForeignKey("portfolios.id"), nullable=False),
    Column("created_at", Moment, nullable=False),
    Column("results", Text, nullable=False),
)
