"""Rewriting a database's files, so that they hold nothing that was deleted."""

import time
from collections.abc import Iterable

import sqlalchemy as sa

from obligor.db.database import WAIT_SECONDS, Database
from obligor.errors import SetupError, UnavailableError

PATIENCE_SECONDS = 30
"""For transactions that began before a compaction to end."""

# Whether anything that PostgreSQL keeps deleted rows for is as old as the transaction :marker.
_IS_HELD_BACK = sa.text("""
    SELECT max(age(oldest)) >= age(CAST(CAST(:marker AS xid8) AS xid)) FROM (
        SELECT CAST(pg_snapshot_xmin(pg_current_snapshot()) AS xid) AS oldest
        UNION ALL SELECT backend_xmin FROM pg_stat_activity
            WHERE datname = current_database() OR datname IS NULL
        UNION ALL SELECT unnest(ARRAY[xmin, catalog_xmin]) FROM pg_replication_slots
    ) AS holders
""")
_COLUMNS_WITH_STATISTICS = sa.text("""
    SELECT attname, format_type(atttypid, atttypmod) FROM pg_attribute
    WHERE attrelid = CAST(CAST(:name AS text) AS regclass)
        AND attname IN (SELECT attname FROM pg_stats WHERE tablename = :name)
""")


def size(database: Database) -> int:
    """The size of the database in bytes."""
    query = (
        "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        if database.is_sqlite
        else "SELECT pg_database_size(current_database())"
    )
    with database.read() as connection:
        return int(connection.exec_driver_sql(query).scalar_one())


def rewrite_sqlite(database: Database) -> None:
    """Rewrite the SQLite file.

    Writers wait meanwhile. It needs free space of up to twice the database's size.
    """
    with database.maintenance() as connection:
        connection.exec_driver_sql("VACUUM")
    empty_log(database)


def rewrite_postgresql(
    database: Database, tables: Iterable[str], patience: float = PATIENCE_SECONDS
) -> None:
    """Rewrite PostgreSQL's tables, then the planner's statistics, which quote values from them.

    Those who use a table wait while it is rewritten.
    """
    with database.maintenance() as connection:
        _outwait_snapshots(connection, patience)
        for name in tables:
            _rewrite(connection, name)
            connection.exec_driver_sql(f"ANALYZE {name}")
            if not connection.scalar(sa.select(sa.exists().select_from(sa.table(name)))):
                _drop_statistics(connection, name)
        _outwait_snapshots(connection, patience)
        _rewrite(connection, "pg_statistic")


def _outwait_snapshots(connection: sa.Connection, patience: float) -> None:
    """VACUUM silently keeps each deleted row that an older transaction might still read."""
    marker = connection.scalar(sa.text("SELECT CAST(pg_current_xact_id() AS text)"))
    deadline = time.monotonic() + patience
    while connection.scalar(_IS_HELD_BACK, {"marker": marker}):
        if time.monotonic() > deadline:
            raise UnavailableError(
                "Erased rows would remain, since PostgreSQL keeps them for an older transaction, "
                "such as a backup, or for a standby or a replication slot. Find it in "
                "pg_stat_activity or pg_replication_slots, let it end, and compact again."
            )
        time.sleep(0.1)


def _rewrite(connection: sa.Connection, name: str) -> None:
    """VACUUM passes over a table that the role may not rewrite, with no more than a warning."""
    file = sa.select(sa.func.pg_relation_filenode(sa.literal_column(f"'{name}'")))
    before = connection.scalar(file)
    connection.exec_driver_sql(f"VACUUM FULL {name}")
    if connection.scalar(file) == before:
        raise SetupError(
            f"This role may not rewrite the table {name}, so erased values may remain in it. "
            "Compact as the role that owns the database, or as a superuser."
        )


def _drop_statistics(connection: sa.Connection, name: str) -> None:
    """ANALYZE leaves an empty table its old statistics. Restating a column's type drops them."""
    columns = connection.execute(_COLUMNS_WITH_STATISTICS, {"name": name})
    if restated := ", ".join(f'ALTER "{column}" TYPE {kind}' for column, kind in columns):
        connection.exec_driver_sql(f"ALTER TABLE {name} {restated}")


def empty_log(database: Database) -> None:
    """Move SQLite's write-ahead log into the file, and cut it to nothing.

    A reader can prevent that. Each attempt is short, since writers wait for it.
    """
    deadline = time.monotonic() + WAIT_SECONDS
    while time.monotonic() < deadline:
        with database.maintenance() as connection:
            connection.exec_driver_sql("PRAGMA busy_timeout = 100")
            try:
                if not connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").one()[0]:
                    return
            finally:
                connection.exec_driver_sql(f"PRAGMA busy_timeout = {WAIT_SECONDS * 1000}")
        time.sleep(0.2)
    raise UnavailableError("A long read, such as a backup, keeps the write-ahead log in use.")
