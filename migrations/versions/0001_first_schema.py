"""Design sets, the registry, decisions, monitoring, jobs and keys."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "api_keys",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("hash", sa.Text(), nullable=False),
        sa.Column("scopes", sa.Text(), nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("revoked_at", MOMENT, nullable=True),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("hash"),
    )
    op.create_table(
        "design_sets",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("uuid", sa.Text(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("size", sa.Integer(), nullable=False),
        sa.Column("bads", sa.Integer(), nullable=False),
        sa.Column("portfolio", sa.Integer(), nullable=True),
        sa.Column("waiting", sa.Integer(), nullable=False, server_default="0"),
        sa.Column("window_months", sa.Integer(), nullable=False, server_default="0"),
        sa.Column("window_days", sa.Integer(), nullable=False, server_default="0"),
        sa.Column("mature_until", sa.Date(), nullable=True),
        sa.Column("counted_revision", sa.Integer(), nullable=False, server_default="0"),
        sa.Column("counted_record", SERIAL, nullable=True),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("uuid"),
    )
    op.create_table(
        "changes",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("design_set", sa.Integer(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=True),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("at", MOMENT, nullable=False),
        sa.ForeignKeyConstraint(["design_set"], ["design_sets.id"]),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("changes_by_revision", "changes", ["design_set", "revision"], unique=True)
    op.create_table(
        "portfolios",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("recipe", sa.Text(), nullable=False),
        sa.Column("design_set", sa.Integer(), nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.ForeignKeyConstraint(["design_set"], ["design_sets.id"]),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("name"),
    )
    op.create_table(
        "idempotency",
        sa.Column("caller", sa.Text(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("portfolio", sa.Integer(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("status", sa.Integer(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.ForeignKeyConstraint(["portfolio"], ["portfolios.id"]),
        sa.PrimaryKeyConstraint("caller", "key"),
    )
    op.create_index("idempotency_by_time", "idempotency", ["created_at"])
    op.create_table(
        "jobs",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("portfolio", sa.Integer(), nullable=False),
        sa.Column("families", sa.Text(), nullable=False),
        sa.Column("promote", sa.Text(), nullable=False),
        sa.Column("force", sa.Boolean(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("progress", sa.Double(), nullable=False),
        sa.Column("step", sa.Text(), nullable=True),
        sa.Column("result", sa.Text(), nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("leased_until", MOMENT, nullable=True),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("finished_at", MOMENT, nullable=True),
        sa.ForeignKeyConstraint(["portfolio"], ["portfolios.id"]),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("jobs_by_status", "jobs", ["status", "created_at"])
    op.create_table(
        "models",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("portfolio", sa.Integer(), nullable=False),
        sa.Column("family", sa.Text(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("model_id", sa.Text(), nullable=False),
        sa.Column("provenance", sa.Text(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.ForeignKeyConstraint(["portfolio"], ["portfolios.id"]),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("models_by_name", "models", ["portfolio", "family", "version"], unique=True)
    op.create_table(
        "records",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("design_set", sa.Integer(), nullable=False),
        sa.Column("added_by", SERIAL, nullable=False),
        sa.Column("loan_id", sa.Text(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("applicant", sa.Text(), nullable=False),
        sa.Column("bad", sa.Boolean(), nullable=False),
        sa.Column("date", sa.Date(), nullable=True),
        sa.Column("weight", sa.Double(), nullable=True),
        sa.Column("decision_id", sa.Text(), nullable=True),
        sa.Column("waiting", sa.Boolean(), nullable=False, server_default=sa.false()),
        sa.Column("erased", sa.Boolean(), nullable=False, server_default=sa.false()),
        sa.ForeignKeyConstraint(["added_by"], ["changes.id"]),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("records_by_change", "records", ["added_by", "id"])
    op.create_index("records_by_maturity", "records", ["waiting", "date"])
    op.create_index("records_by_decision", "records", ["decision_id", "design_set"])
    op.create_index("records_by_loan", "records", ["loan_id", "design_set"])
    op.create_table(
        "artifacts",
        sa.Column("model", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["model"], ["models.id"]),
        sa.PrimaryKeyConstraint("model"),
    )
    op.create_table(
        "decisions",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("portfolio", sa.Integer(), nullable=False),
        sa.Column("model", sa.Integer(), nullable=False),
        sa.Column("frozen", sa.Boolean(), nullable=False),
        sa.Column("reference", sa.Text(), nullable=True),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("applied_on", sa.Date(), nullable=True),
        sa.Column("by_champion", sa.Boolean(), nullable=False),
        sa.Column("batch", sa.Text(), nullable=True),
        sa.Column("applicant", sa.Text(), nullable=False),
        sa.Column("answer", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["model"], ["models.id"]),
        sa.ForeignKeyConstraint(["portfolio"], ["portfolios.id"]),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("decisions_by_time", "decisions", ["portfolio", "created_at", "id"])
    op.create_index("decisions_by_reference", "decisions", ["reference", "portfolio", "id"])
    op.create_table(
        "staged_batches",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("portfolio", sa.Integer(), nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("abandoned", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "promotions",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("portfolio", sa.Integer(), nullable=False),
        sa.Column("model", sa.Integer(), nullable=False),
        sa.Column("pinned", sa.Boolean(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("rolls_back_to", sa.Integer(), nullable=True),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("at", MOMENT, nullable=False),
        sa.ForeignKeyConstraint(["model"], ["models.id"]),
        sa.ForeignKeyConstraint(["portfolio"], ["portfolios.id"]),
        sa.ForeignKeyConstraint(["rolls_back_to"], ["promotions.id"]),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "removals",
        sa.Column("record", SERIAL, nullable=False),
        sa.Column("removed_by", SERIAL, nullable=False),
        sa.ForeignKeyConstraint(["record"], ["records.id"]),
        sa.ForeignKeyConstraint(["removed_by"], ["changes.id"]),
        sa.PrimaryKeyConstraint("record", "removed_by"),
    )
    op.create_index("removals_by_change", "removals", ["removed_by", "record"])
    op.create_table(
        "traces",
        sa.Column("model_id", sa.Text(), primary_key=True),
        sa.Column("record", SERIAL, sa.ForeignKey("records.id"), primary_key=True),
        sa.Column("content", sa.Text(), nullable=False),
    )
    op.create_table(
        "erased_decisions",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("erased_at", MOMENT, nullable=False),
    )
    op.create_table(
        "uncounted",
        sa.Column("decision", sa.Text(), primary_key=True),
        sa.Column("model", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["decision"], ["decisions.id"], ondelete="CASCADE"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "tallies",
        sa.Column("model", sa.Integer(), sa.ForeignKey("models.id"), primary_key=True),
        sa.Column("kind", sa.Text(), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("counts", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "outcomes",
        sa.Column("decision", sa.Text(), primary_key=True),
        sa.Column("record", SERIAL, sa.ForeignKey("records.id"), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("bad", sa.Boolean(), nullable=False),
        sa.Column("weight", sa.Double(), nullable=False),
        sa.Column("model", sa.Integer(), sa.ForeignKey("models.id"), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("score", sa.Integer(), nullable=False),
        sa.Column("pd", sa.Double(), nullable=False),
        sa.Column("outside_filters", sa.Boolean(), nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_index("outcomes_by_record", "outcomes", ["record"])
    op.create_table(
        "shadows",
        sa.Column("model", sa.Integer(), autoincrement=False, primary_key=True),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("since", MOMENT, nullable=False),
        sa.Column("removed_at", MOMENT, nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["model"], ["models.id"]),
    )
    op.create_table(
        "shadow_scores",
        sa.Column("decision", sa.Text(), primary_key=True),
        sa.Column("shadow", sa.Integer(), sa.ForeignKey("shadows.model"), primary_key=True),
        sa.Column("due", sa.Boolean(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("champion", sa.Integer(), nullable=False),
        sa.Column("champion_score", sa.Integer(), nullable=False),
        sa.Column("score", sa.Integer(), nullable=True),
        sa.Column("fault", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["decision"], ["decisions.id"], ondelete="CASCADE"),
        sqlite_with_rowid=False,
    )
    op.create_index("shadow_scores_due", "shadow_scores", ["shadow", "due", "decision"])
    faulty = sa.text("fault IS NOT NULL")
    op.create_index(
        "shadow_faults",
        "shadow_scores",
        ["shadow", "fault"],
        sqlite_where=faulty,
        postgresql_where=faulty,
    )
    if op.get_bind().dialect.name == "postgresql":
        # The planner's statistics would keep whole sample values, out of an erasure's reach.
        for table, column in (
            ("records", "applicant"),
            ("decisions", "applicant"),
            ("decisions", "answer"),
            ("idempotency", "body"),
        ):
            op.execute(f"ALTER TABLE {table} ALTER {column} SET STATISTICS 0")
