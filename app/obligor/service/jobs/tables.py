"""The tables of the job queue."""

import sqlalchemy as sa
from sqlalchemy import Column, ForeignKey, Index, Integer, Table, Text

from obligor.db.tables import Moment, metadata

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
    Column("since", sa.Date),
    Index("jobs_by_status", "status", "created_at"),
)
