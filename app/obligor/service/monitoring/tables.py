"""The tables of monitoring's daily aggregates, linked outcomes, overrides and shadows."""

import sqlalchemy as sa
from sqlalchemy import Column, ForeignKey, Index, Integer, Table, Text

from obligor.db.tables import Moment, Serial, metadata

# For one model and application date, counts of its decisions or of their outcomes. No raw values.
daily_aggregates = Table(
    "daily_aggregates",
    metadata,
    Column("model", ForeignKey("models.id"), primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("day", sa.Date, primary_key=True),
    Column("counts", sa.LargeBinary, nullable=False),
)

# A decision with its loan's latest record. It outlives the decision, for corrections.
outcomes = Table(
    "outcomes",
    metadata,
    Column("decision", Text, primary_key=True),
    Column("record", Serial, ForeignKey("records.id"), nullable=False),
    Column("state", Text, nullable=False),
    Column("bad", sa.Boolean, nullable=False),
    Column("weight", sa.Double, nullable=False),
    Column("has_weight", sa.Boolean, nullable=False, server_default=sa.true()),
    Column("answer", Text, nullable=False, server_default="decline"),
    Column("what_if", sa.Boolean, nullable=False, server_default=sa.false()),
    Column("grade", Integer, nullable=False, server_default="-1"),
    Column("model", ForeignKey("models.id"), nullable=False),
    Column("day", sa.Date, nullable=False),
    Column("score", Integer, nullable=False),
    Column("pd", sa.Double, nullable=False),
    Column("outside_filters", sa.Boolean, nullable=False),
    Column("amount", sa.Double),
    Index("outcomes_by_record", "record"),
    sqlite_with_rowid=False,
)

# An appended loan that is the outcome of no decision.
unlinked = Table(
    "unlinked",
    metadata,
    Column("record", Serial, ForeignKey("records.id"), primary_key=True, autoincrement=False),
    Column("design_set", Integer, nullable=False),
    Column("day", sa.Date, nullable=False),
)

# A decision whose final decision is not the model's. Like an outcome, it outlives the decision.
overridden = Table(
    "overridden",
    metadata,
    Column("id", Text, primary_key=True),
    Column("model", ForeignKey("models.id"), nullable=False),
    Column("day", sa.Date, nullable=False),
    Column("decision", Text, nullable=False),
    Column("final_decision", Text, nullable=False),
    Column("amount", sa.Double),
    Column("what_if", sa.Boolean, nullable=False),
    Index("overridden_of_model", "model", "day"),
)

shadows = Table(
    "shadows",
    metadata,
    Column("model", ForeignKey("models.id"), primary_key=True, autoincrement=False),
    Column("actor", Text, nullable=False),
    Column("since", Moment, nullable=False),
    Column("removed_at", Moment),
    Column("error", Text),
)

_FAULTY = sa.text("fault IS NOT NULL")

# A champion's decision as a shadow would have made it. It is due until it has a score or a fault.
shadow_decisions = Table(
    "shadow_decisions",
    metadata,
    Column("decision", ForeignKey("decisions.id", ondelete="CASCADE"), primary_key=True),
    Column("shadow", ForeignKey("shadows.model"), primary_key=True),
    Column("due", sa.Boolean, nullable=False),
    Column("day", sa.Date, nullable=False),
    Column("champion", Integer, nullable=False),
    Column("champion_score", Integer, nullable=False),
    Column("champion_approved", sa.Boolean, nullable=False),
    Column("score", Integer),
    Column("approved", sa.Boolean),
    Column("fault", Text),
    Column("amount", sa.Double),
    Index("shadow_decisions_due", "shadow", "due", "decision"),
    Index(
        "shadow_decision_faults", "shadow", "fault", sqlite_where=_FAULTY, postgresql_where=_FAULTY
    ),
    sqlite_with_rowid=False,
)
