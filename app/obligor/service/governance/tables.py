"""The tables of API keys and of the audit log."""

from sqlalchemy import Column, Index, Table, Text

from obligor.db.tables import Moment, metadata

api_keys = Table(
    "api_keys",
    metadata,
    Column("id", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("hash", Text, nullable=False, unique=True),
    Column("scopes", Text, nullable=False),
    Column("created_at", Moment, nullable=False),
    Column("revoked_at", Moment),
    Column("portfolio", Text),
    Column("expires_at", Moment),
    Column("created_by", Text),
)

# Triggers refuse to update or delete a row. An event names things as text, since it outlives them.
audit_events = Table(
    "audit_events",
    metadata,
    Column("id", Text, primary_key=True),
    Column("at", Moment, nullable=False),
    Column("actor", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("portfolio", Text),
    Column("subject", Text),
    Column("comment", Text),
    Column("details", Text, nullable=False),
    Index("audit_events_of_action", "action", "id"),
)
