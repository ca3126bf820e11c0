"""Connections and transactions, alike on SQLite and PostgreSQL."""

import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, cast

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
# A session keeps the plan by which it checks a foreign key. One made while the table was small
# would read all of it for each new row, until the table is next analysed.
_BEGIN_MANY_ROWS = f"{_BEGIN_WRITE}; SET LOCAL enable_seqscan = off; SET LOCAL jit = off"
_LOCK_FLAGS = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0)
_BUSY = "The database is too busy. Try again."

# They change no value. Without them the driver searches for an adapter for each NULL and blob.
sqlite3.register_adapter(bytes, bytes)
sqlite3.register_adapter(type(None), lambda _: None)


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
        for_sqlite = {"timeout": WAIT_SECONDS, "cached_statements": 256}
        for_postgresql = timeouts | {"client_encoding": "utf8"}
        try:
            self.engine = sa.create_engine(
                address.difference_update_query(["prepare_threshold"]),
                connect_args=for_sqlite if self.is_sqlite else for_postgresql,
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

        Keep it short: SQLite has one writer. Say `many_rows` if a statement will insert dozens.
        """
        with self._errors_translated(), self._writer_lock(), self.engine.begin() as connection:
            if not self.is_sqlite:
                connection.exec_driver_sql(_BEGIN_MANY_ROWS if many_rows else _BEGIN_WRITE)
            elif many_rows:
                _begin_with_journal_in_memory(connection)
            else:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def pause_for_other_writers(self, held: float = 0.0) -> None:
        """Between the transactions of bulk work: let a writer who is waiting take its turn.

        If told how many seconds the last one `held` the lock, it leaves others a fifth of the time.
        """
        if self.is_sqlite:
            time.sleep(max(WRITER_PAUSE_SECONDS, held / 4))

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
        except exc.TimeoutError:
            raise UnavailableError(_BUSY) from None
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

    @contextmanager
    def held(self) -> Iterator[None]:
        if not self._threads.acquire(timeout=WAIT_SECONDS):
            raise UnavailableError(_BUSY)
        with ExitStack() as stack:
            stack.callback(self._threads.release)
            try:
                self._lock_file(stack)
            except OSError as error:
                problem = f"{self._path} cannot be locked: {error.strerror}."
                raise UnavailableError(problem) from None
            yield

    def _lock_file(self, stack: ExitStack) -> None:
        """Until `stack` closes. A `FileLock` would cost as much as ten decisions take to store."""
        file, deadline = os.open(self._path, _LOCK_FLAGS, 0o666), time.monotonic() + WAIT_SECONDS
        stack.callback(os.close, file)
        while not filelock.lock_descriptor(file, blocking=False):
            if time.monotonic() > deadline:
                raise UnavailableError(_BUSY)
            time.sleep(0.001)
        stack.callback(filelock.unlock_descriptor, file)


def _begin_with_journal_in_memory(connection: sa.Connection) -> None:
    """The pages that would undo a statement otherwise go to a temporary file, from 64 KB on.

    SQLite reads the setting at BEGIN. Left on, it would bring large sorts and VACUUM into memory.
    """
    driver = cast(sqlite3.Connection, connection.connection.driver_connection)
    driver.execute("PRAGMA temp_store = MEMORY")
    try:
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    finally:
        if not connection.invalidated:
            driver.execute("PRAGMA temp_store = DEFAULT")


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
    connection.execute("PRAGMA wal_autocheckpoint = 10000")  # Each key dirties a page of its own.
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
