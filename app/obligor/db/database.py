"""Connections and transactions, alike on SQLite and PostgreSQL."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import filelock
import sqlalchemy as sa
from sqlalchemy import exc

from obligor.db import urls
from obligor.errors import SetupError, UnavailableError
from obligor.private_files import create_private

if TYPE_CHECKING:
    import psycopg

WAIT_SECONDS = 10
WRITER_PAUSE_SECONDS = 0.003
OLDEST_SQLITE = (3, 35)
"""The first with RETURNING."""

# Without these, a PostgreSQL host that falls silent would hold a request for a quarter of an hour.
_POSTGRESQL_TIMEOUTS = {
    "connect_timeout": WAIT_SECONDS,
    "tcp_user_timeout": WAIT_SECONDS * 1000,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
}
# A replica that hangs while it holds a lock then costs the others 503s, not their threads.
_LOCK_TIMEOUT = f"lock_timeout = {WAIT_SECONDS * 1000}"
# Each transaction states all that it needs, since the server's defaults may be others, and a
# pooler gives it any session.
_BEGIN_READ = f"BEGIN ISOLATION LEVEL REPEATABLE READ; SET LOCAL {_LOCK_TIMEOUT}"
_BEGIN_WRITE = f"BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL {_LOCK_TIMEOUT}"


class Database:
    """A SQLite file or a PostgreSQL database, with transactions that behave alike on both."""

    def __init__(self, url: str) -> None:
        address = urls.parse(url)
        self.is_sqlite = address.get_backend_name() == "sqlite"
        self.name = address.set(query={}).render_as_string(hide_password=True)
        self.file = Path(address.database or "") if self.is_sqlite else None
        self._writer_lock = _WriterLock(self.file).held if self.file else nullcontext
        if self.file:
            check_sqlite_version(sqlite3.sqlite_version_info)
        timeouts = {k: v for k, v in _POSTGRESQL_TIMEOUTS.items() if k not in address.query}
        for_postgresql = timeouts | {"client_encoding": "utf8"}
        try:
            self.engine = sa.create_engine(
                address.difference_update_query(["prepare_threshold"]),
                connect_args={"timeout": WAIT_SECONDS} if self.is_sqlite else for_postgresql,
                isolation_level="AUTOCOMMIT",  # `read` and `write` begin their own transactions.
                pool_size=5,
                pool_use_lifo=True,  # On SQLite, only the last writer has pages in its cache.
                max_overflow=15,
                pool_timeout=WAIT_SECONDS,
                pool_pre_ping=not self.is_sqlite,
                hide_parameters=True,
            )
        except ImportError:
            raise SetupError(
                "PostgreSQL needs its driver. Install Obligor with the postgres extra, as in "
                'pip install ".[postgres]".'
            ) from None
        except exc.ArgumentError as error:
            raise SetupError(f"OBLIGOR_DATABASE_URL cannot be used: {error}") from None
        if self.file:
            sa.event.listen(self.engine, "do_connect", partial(_create_file, self.file))
            sa.event.listen(self.engine, "connect", _configure_sqlite)
        else:
            configure = partial(_configure_postgresql, urls.prepare_threshold(address))
            sa.event.listen(self.engine, "connect", configure)

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """A transaction that sees one moment of the database."""
        with self._errors_translated(), self.engine.connect() as connection:
            connection.exec_driver_sql("BEGIN" if self.is_sqlite else _BEGIN_READ)
            yield connection

    @contextmanager
    def write(self, *, many_rows: bool = False) -> Iterator[sa.Connection]:
        """A transaction that is durable once the block ends.

        Keep it short: SQLite has one writer. Say `many_rows` if a statement will insert hundreds.
        """
        with self._errors_translated(), self._writer_lock(), self.engine.begin() as connection:
            if many_rows and self.is_sqlite:
                _begin_with_journal_in_memory(connection)
            else:
                connection.exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else _BEGIN_WRITE)
            yield connection

    def pause_for_other_writers(self) -> None:
        """Between the transactions of bulk work: let a writer who is waiting take its turn."""
        if self.is_sqlite:
            time.sleep(WRITER_PAUSE_SECONDS)

    @contextmanager
    def maintenance(self) -> Iterator[sa.Connection]:
        """For statements that cannot run in a transaction. On SQLite, it is the writer's turn."""
        with self._errors_translated(), self._writer_lock(), self.engine.connect() as connection:
            yield connection

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def _errors_translated(self) -> Iterator[None]:
        try:
            yield
        except (exc.TimeoutError, filelock.Timeout):
            raise UnavailableError("The database is too busy. Try again.") from None
        except (exc.IntegrityError, exc.DataError):
            raise
        except exc.DBAPIError as error:
            cause = str(error.orig).strip().partition("\n")[0]
            raise UnavailableError(f"The database {self.name} cannot be used: {cause}") from None


class _WriterLock:
    """One writer at a time, across threads and processes, through the end of its checkpoint.

    SQLite before 3.51.3 can lose commits when one connection writes while another checkpoints. Its
    own lock also makes a waiting writer sleep ever longer, so that bulk work would starve scoring.
    """

    def __init__(self, database: Path) -> None:
        self._path = f"{database.resolve()}.lock"
        self._threads = threading.Lock()
        self._processes = filelock.FileLock(self._path, thread_local=False)

    @contextmanager
    def held(self) -> Iterator[None]:
        if not self._threads.acquire(timeout=WAIT_SECONDS):
            raise filelock.Timeout(self._path)
        try:
            try:
                acquired = self._processes.acquire(timeout=WAIT_SECONDS, poll_interval=0.001)
            except filelock.Timeout:
                raise
            except OSError as error:
                raise UnavailableError(
                    f"{self._path} cannot be locked: {error.strerror}."
                ) from None
            with acquired:
                yield
        finally:
            self._threads.release()


def _begin_with_journal_in_memory(connection: sa.Connection) -> None:
    """The pages that would undo a statement otherwise go to a temporary file, from 64 KB on.

    SQLite reads the setting at BEGIN. Left on, it would bring large sorts and VACUUM into memory.
    """
    connection.exec_driver_sql("PRAGMA temp_store = MEMORY")
    try:
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    finally:
        connection.exec_driver_sql("PRAGMA temp_store = DEFAULT")


def check_sqlite_version(found: tuple[int, ...]) -> None:
    if found < OLDEST_SQLITE:
        have, need = (".".join(map(str, each)) for each in (found, OLDEST_SQLITE))
        raise SetupError(
            f"This Python has SQLite {have}, and Obligor needs {need} or newer. Install a Python "
            "with a newer one, or use PostgreSQL."
        )


def _create_file(file: Path, *_: object) -> None:
    """SQLite gives its log and its shared memory the permissions of the database."""
    with suppress(OSError):  # It exists, or SQLite will say what is wrong.
        create_private(file.resolve())


def _configure_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA fullfsync = ON")  # On macOS, fsync stops at the drive's cache.
    connection.execute("PRAGMA secure_delete = ON")
    connection.execute("PRAGMA cache_size = -8000")  # In KiB.
    connection.execute("PRAGMA wal_autocheckpoint = 5000")  # Each key dirties a page of its own.
    connection.execute("PRAGMA journal_size_limit = 64000000")  # Or the log never shrinks again.


def _configure_postgresql(
    prepare_threshold: int | None, connection: "psycopg.Connection[tuple[int]]", _: object
) -> None:
    """Leave nothing in a session that a pooler such as PgBouncer shares out.

    A pooler shows by the process id that it announces, which is not the server's.
    """
    connection.autocommit = True
    server = connection.execute("SELECT pg_backend_pid()", prepare=False).fetchone()
    is_pooled = server != (connection.info.backend_pid,)
    connection.prepare_threshold = None if is_pooled else prepare_threshold
    if not is_pooled:  # For maintenance, which runs outside a transaction.
        connection.execute(f"SET {_LOCK_TIMEOUT}")
