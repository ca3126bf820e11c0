"""The tables of design sets and their loans."""

import sqlalchemy as sa
from sqlalchemy import Column, ForeignKey, Index, Integer, Table, Text

from obligor.db.tables import Moment, Serial, metadata

design_sets = Table(
    "design_sets",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("uuid", Text, nullable=False, unique=True),
    Column("revision", Integer, nullable=False),
    Column("size", Integer, nullable=False),
    Column("bads", Integer, nullable=False),
    Column("portfolio", Integer),
    # The outcome window. Loans dated after `mature_until` wait, and are not in `size` or `bads`.
    Column("waiting", Integer, nullable=False, server_default="0"),
    Column("window_months", Integer, nullable=False, server_default="0"),
    Column("window_days", Integer, nullable=False, server_default="0"),
    Column("mature_until", sa.Date),
    # The last change to a record that `outcomes` has taken in.
    Column("counted_revision", Integer, nullable=False, server_default="0"),
    Column("counted_record", Serial),
    Column("recipe_changed", sa.Boolean, nullable=False, server_default=sa.false()),
    Column("expired_refusals_from", Moment),
)

# One change to a design set. Its records and removals count only once it has a revision.
changes = Table(
    "changes",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("design_set", ForeignKey("design_sets.id"), nullable=False),
    Column("revision", Integer),
    Column("actor", Text, nullable=False),
    Column("at", Moment, nullable=False),
    Index("changes_by_revision", "design_set", "revision", unique=True),
)

records = Table(
    "records",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("design_set", Integer, nullable=False),
    Column("added_by", Serial, ForeignKey("changes.id"), nullable=False),
    Column("loan_id", Text, nullable=False),
    Column("applicant", Text, nullable=False),
    Column("as_sent", sa.Boolean, nullable=False, server_default=sa.false()),
    Column("mean_weight", sa.Boolean, nullable=False, server_default=sa.true()),
    Column("bad", sa.Boolean, nullable=False),
    Column("date", sa.Date),
    Column("weight", sa.Double),
    Column("decision_id", Text),
    Column("waiting", sa.Boolean, nullable=False, server_default=sa.false()),
    Column("erased", sa.Boolean, nullable=False, server_default=sa.false()),
    Index("records_by_change", "added_by", "id"),
    Index("records_by_maturity", "waiting", "date"),
    # Led by the design set, either would tempt PostgreSQL to scan it whole until it has statistics.
    Index("records_by_loan", "loan_id", "design_set"),
    Index("records_by_decision", "decision_id", "design_set"),
)

removals = Table(
    "removals",
    metadata,
    Column("record", Serial, ForeignKey("records.id"), primary_key=True),
    Column("removed_by", Serial, ForeignKey("changes.id"), primary_key=True),
    Index("removals_by_change", "removed_by", "record"),
)

# A file's rows without outcomes: see rejects.py.
rejects = Table(
    "rejects",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("added_by", Serial, ForeignKey("changes.id"), nullable=False),
    Column("key", Text, nullable=False),
    Column("loan_id", Text),
    Column("applicant", Text),
    Column("refused", sa.Boolean, nullable=False),
    Column("date", sa.Date),
    Column("weight", sa.Double),
    Index("rejects_by_change", "added_by", "id"),
    Index("rejects_by_loan", "loan_id"),
)

# The bins that a model gave a loan which has since been erased: see erasure.py.
traces = Table(
    "traces",
    metadata,
    Column("model_id", Text, primary_key=True),
    Column("record", Serial, ForeignKey("records.id"), primary_key=True),
    Column("content", Text, nullable=False),
)
