"""The schema as the code sees it. `migrations/` builds it, and a test holds the two equal.

JSON is kept as text, since PostgreSQL's jsonb would reorder keys and respell numbers.
"""

from datetime import UTC, datetime

import sqlalchemy as sa
from sqlalchemy import Column, ForeignKey, Index, Integer, Table, Text

metadata = sa.MetaData()

Serial = sa.BigInteger().with_variant(Integer, "sqlite")


class Moment(sa.TypeDecorator[datetime]):
    """A time in UTC. SQLite forgets the zone."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


def now() -> datetime:
    return datetime.now(UTC)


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
    Column("fingerprint", Text, nullable=False),
    Column("applicant", Text, nullable=False),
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

# What a model that follows the design set made of a loan since erased, to replay others' decisions.
traces = Table(
    "traces",
    metadata,
    Column("model_id", Text, primary_key=True),
    Column("record", Serial, ForeignKey("records.id"), primary_key=True),
    Column("content", Text, nullable=False),
)

portfolios = Table(
    "portfolios",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("recipe", Text, nullable=False),
    Column("design_set", ForeignKey("design_sets.id"), nullable=False),
    Column("created_at", Moment, nullable=False),
)

models = Table(
    "models",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("portfolio", ForeignKey("portfolios.id"), nullable=False),
    Column("family", Text, nullable=False),
    Column("version", Integer, nullable=False),
    Column("model_id", Text, nullable=False),
    Column("provenance", Text, nullable=False),
    Column("actor", Text, nullable=False),
    Column("created_at", Moment, nullable=False),
    Index("models_by_name", "portfolio", "family", "version", unique=True),
)

artifacts = Table(
    "artifacts",
    metadata,
    Column("model", ForeignKey("models.id"), primary_key=True, autoincrement=False),
    Column("content", sa.LargeBinary, nullable=False),
)

# A portfolio's champion is the model of its latest promotion.
promotions = Table(
    "promotions",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("portfolio", ForeignKey("portfolios.id"), nullable=False),
    Column("model", ForeignKey("models.id"), nullable=False),
    Column("pinned", sa.Boolean, nullable=False),
    Column("action", Text, nullable=False),
    Column("rolls_back_to", ForeignKey("promotions.id")),
    Column("actor", Text, nullable=False),
    Column("at", Moment, nullable=False),
)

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

# For one model and application date, counts of its decisions or of their outcomes. No raw values.
tallies = Table(
    "tallies",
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
    Column("model", ForeignKey("models.id"), nullable=False),
    Column("day", sa.Date, nullable=False),
    Column("score", Integer, nullable=False),
    Column("pd", sa.Double, nullable=False),
    Column("outside_filters", sa.Boolean, nullable=False),
    Index("outcomes_by_record", "record"),
    sqlite_with_rowid=False,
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
shadow_scores = Table(
    "shadow_scores",
    metadata,
    Column("decision", ForeignKey("decisions.id", ondelete="CASCADE"), primary_key=True),
    Column("shadow", ForeignKey("shadows.model"), primary_key=True),
    Column("due", sa.Boolean, nullable=False),
    Column("day", sa.Date, nullable=False),
    Column("champion", Integer, nullable=False),
    Column("champion_score", Integer, nullable=False),
    Column("score", Integer),
    Column("fault", Text),
    Index("shadow_scores_due", "shadow", "due", "decision"),
    Index("shadow_faults", "shadow", "fault", sqlite_where=_FAULTY, postgresql_where=_FAULTY),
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

jobs = Table(
    "jobs",
    metadata,
    Column("id", Text, primary_key=True),
    Column("portfolio", ForeignKey("portfolios.id"), nullable=False),
    Column("families", Text, nullable=False),
    Column("promote", Text, nullable=False),
    Column("force", sa.Boolean, nullable=False),
    Column("status", Text, nullable=False),
    Column("progress", sa.Double, nullable=False),
    Column("step", Text),
    Column("result", Text),
    Column("error", Text),
    Column("attempts", Integer, nullable=False),
    Column("leased_until", Moment),
    Column("actor", Text, nullable=False),
    Column("created_at", Moment, nullable=False),
    Column("finished_at", Moment),
    Index("jobs_by_status", "status", "created_at"),
)

api_keys = Table(
    "api_keys",
    metadata,
    Column("id", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("hash", Text, nullable=False, unique=True),
    Column("scopes", Text, nullable=False),
    Column("created_at", Moment, nullable=False),
    Column("revoked_at", Moment),
)
