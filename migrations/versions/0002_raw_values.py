"""Loans and decisions keep the values that were sent."""

revision, down_revision = "0002", "0001"


def upgrade() -> None:
    pass
