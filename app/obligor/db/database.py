"""Connections and transactions, alike on SQLite and PostgreSQL."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path

import filelock
import sqlalchemy as sa
from sqlalchemy import exc
from sqlalchemy.engine.interfaces import DBAPIConnection

from obligor.errors import SetupError, UnavailableError

WAIT_SECONDS = 10
WRITER_PAUSE_SECONDS = 0.003

# Without these, a PostgreSQL host that falls silent would hold a request for a quarter of an hour.
_POSTGRESQL_TIMEOUTS = {
    "connect_timeout": WAIT_SECONDS,
    "tcp_user_timeout": WAIT_SECONDS * 1000,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
}


class Database:
    """A SQLite file or a PostgreSQL database, with transactions that behave alike on both."""

    def __init__(self, url: str) -> None:
        address = _parse(url)
        self.is_sqlite = address.get_backend_name() == "sqlite"
        self.name = address.set(query={}).render_as_string(hide_password=True)
        self.file = Path(address.database or "") if self.is_sqlite else None
        self._writer_lock = _WriterLock(self.file).held if self.file else nullcontext
        timeouts = {k: v for k, v in _POSTGRESQL_TIMEOUTS.items() if k not in address.query}
        try:
            self.engine = sa.create_engine(
                address,
                connect_args={"timeout": WAIT_SECONDS} if self.is_sqlite else timeouts,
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
        configure = _configure_sqlite if self.is_sqlite else _configure_postgresql
        sa.event.listen(self.engine, "connect", configure)

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """A transaction that sees one moment of the database."""
        with self._errors_translated(), self.engine.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """A transaction that is durable once the block ends.

        Keep it short: SQLite has one writer.
        """
        with self._errors_translated(), self._writer_lock(), self.engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def pause_for_other_writers(self) -> None:
        """Between the transactions of bulk work: let a writer who is waiting take its turn."""
        if self.is_sqlite:
            time.sleep(WRITER_PAUSE_SECONDS)

    @contextmanager
    def maintenance(self) -> Iterator[sa.Connection]:
        """For statements that cannot run in a transaction. On SQLite, it is the writer's turn."""
        with self._errors_translated(), self._writer_lock(), self.engine.connect() as connection:
            if not self.is_sqlite:
                connection.execution_options(isolation_level="AUTOCOMMIT")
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


def _parse(url: str) -> sa.URL:
    advice = "Write it as sqlite:///obligor.db or postgresql://user:password@host/database."
    try:
        address = sa.make_url(url)
    except (exc.ArgumentError, ValueError):
        raise SetupError(f"OBLIGOR_DATABASE_URL is not a database URL. {advice}") from None
    backend = address.get_backend_name()
    if backend in ("postgresql", "postgres"):
        return address.set(drivername="postgresql+psycopg")
    if backend != "sqlite" or address.database in (None, "", ":memory:"):
        raise SetupError(f"OBLIGOR_DATABASE_URL must name a SQLite file or PostgreSQL. {advice}")
    if not Path(address.database or "").parent.is_dir():
        raise SetupError(
            f"The folder of the database {address.database} does not exist. Create it."
        )
    return address.set(drivername="sqlite")


def _configure_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.isolation_level = None  # The driver would begin no transaction for a read or DDL.
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA secure_delete = ON")
    connection.execute("PRAGMA cache_size = -8000")  # In KiB.
    connection.execute("PRAGMA wal_autocheckpoint = 5000")  # Each key dirties a page of its own.
    connection.execute("PRAGMA journal_size_limit = 64000000")  # Or the log never shrinks again.


def _configure_postgresql(connection: DBAPIConnection, _: object) -> None:
    """A replica that hangs while it holds a lock then costs the others 503s, not their threads."""
    with closing(connection.cursor()) as cursor:
        cursor.execute(f"SET lock_timeout = {WAIT_SECONDS * 1000}")
    connection.commit()
