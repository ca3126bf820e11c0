"""The tables of portfolios, model versions and promotions."""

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
