"""Rewriting a database's files, so that they hold nothing that was deleted."""

import time
from collections.abc import Iterable

from obligor.db.database import WAIT_SECONDS, Database
from obligor.errors import UnavailableError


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


def rewrite_postgresql(database: Database, tables: Iterable[str]) -> None:
    """Rewrite PostgreSQL's tables. Those who use a table wait while it is rewritten."""
    with database.maintenance() as connection:
        for name in tables:
            connection.exec_driver_sql(f"VACUUM (FULL, ANALYZE) {name}")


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
