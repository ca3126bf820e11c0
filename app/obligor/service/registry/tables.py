"""The tables of portfolios, model versions, promotions, trials and proposals."""

import sqlalchemy as sa
from sqlalchemy import Column, ForeignKey, Index, Integer, Table, Text

from obligor.db.tables import Moment, metadata

portfolios = Table(
    "portfolios",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("recipe", Text, nullable=False),
    Column("design_set", ForeignKey("design_sets.id"), nullable=False),
    Column("created_at", Moment, nullable=False),
    Column("cleaned_by", Text),
    Column("two_person", sa.Boolean, nullable=False, server_default=sa.false()),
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
    Column("comment", Text),
    Column("approved_by", Text),
)

# A portfolio has at most one trial that has not ended.
trials = Table(
    "trials",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("portfolio", ForeignKey("portfolios.id"), nullable=False),
    Column("champion", ForeignKey("models.id"), nullable=False),
    Column("challenger", ForeignKey("models.id"), nullable=False),
    Column("pinned", sa.Boolean, nullable=False),
    Column("share", sa.Double, nullable=False),
    Column("actor", Text, nullable=False),
    Column("started_at", Moment, nullable=False),
    Column("ended_at", Moment),
)

# `model` and `champion` are text, so that a proposal does not keep a version from being deleted.
proposals = Table(
    "proposals",
    metadata,
    Column("id", Text, primary_key=True),
    Column("portfolio", ForeignKey("portfolios.id"), nullable=False),
    Column("action", Text, nullable=False),
    Column("model", Text),
    Column("model_id", Text),
    Column("pinned", sa.Boolean, nullable=False),
    Column("share", sa.Double),
    Column("force", sa.Boolean, nullable=False),
    Column("champion", Text),
    Column("comment", Text),
    Column("proposed_by", Text, nullable=False),
    Column("proposed_at", Moment, nullable=False),
    Column("status", Text, nullable=False),
    Column("decided_by", Text),
    Column("decided_at", Moment),
)
