"""Backing up, restoring and compacting the database, each with its audit event."""

from pathlib import Path

import sqlalchemy as sa

from obligor.db import backups, compaction, schema
from obligor.db.backups import Contents, Restored
from obligor.db.database import Database
from obligor.progress import Progress
from obligor.service.governance import audit


def back_up(database: Database, out: Path, progress: Progress, *, actor: str) -> Contents:
    with database.read() as connection:
        has_audit_log = schema.version(connection) == schema.HEAD  # Not before an upgrade.
    if has_audit_log:
        audit.record_export(database, actor, "database.backup")
    return backups.back_up(database, out, progress)


def restore(
    database: Database, file: Path, name: str, progress: Progress, *, actor: str
) -> Restored:
    def record(connection: sa.Connection, contents: Contents) -> None:
        audit.record(connection, actor, "database.restore", **vars(contents))

    return backups.restore(database, file, name, progress, record)


def compact(database: Database, *, actor: str) -> None:
    if database.is_sqlite:
        compaction.rewrite_sqlite(database)
    else:
        compaction.rewrite_postgresql(database, schema.table_names())
    with database.write() as connection:
        audit.record(connection, actor, "database.compact")
