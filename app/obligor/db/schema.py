"""Bringing a database to the schema that this release uses."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress

import sqlalchemy as sa

from obligor.db import compaction
from obligor.db.database import Database
from obligor.errors import SetupError, UnavailableError
from obligor.progress import Progress, silent
from obligor.resources import shipped

HEAD = "0002"
"""The newest migration. Naming it here spares every command from loading Alembic."""
_MIGRATING = threading.Lock()
"""Alembic keeps its context in a module's globals."""


Watch = Callable[[], AbstractContextManager[Progress]]
"""Opens a display of progress. It is called only if stored data has to be migrated."""


def unwatched() -> AbstractContextManager[Progress]:
    return nullcontext(silent)


def ensure_current(database: Database, watch: Watch = unwatched) -> None:
    """Set up an empty database, and migrate SQLite. PostgreSQL's is the operator's to migrate."""
    with database.read() as connection:
        _check_encoding(connection, database.name)
        found = version(connection)
    if found == HEAD:
        return
    refuse_newer(database.name, found)
    if found is not None and not database.is_sqlite:
        raise SetupError(
            f"The schema of {database.name} is at {found}, and this release needs {HEAD}. "
            "Back it up, then run: obligor db upgrade"
        )
    upgrade(database, watch)


def upgrade(database: Database, watch: Watch = unwatched) -> str | None:
    """Run every migration that is due, and give the version that was found.

    It is one transaction, so an upgrade that fails or is killed leaves the database as it was.
    """
    if database.is_sqlite:
        with database.maintenance() as connection:  # Readers and the writer then work side by side.
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")
    with ExitStack() as stack:
        with database.write() as connection:
            _check_encoding(connection, database.name)
            take_global_lock(connection)
            found = version(connection)
            refuse_newer(database.name, found)
            holds_data = found not in (None, HEAD)
            progress = stack.enter_context(watch()) if holds_data else silent
            migrate(connection, HEAD, database.name, progress)
        if holds_data and database.is_sqlite:
            progress(1.0, "giving the freed space back")
            with suppress(UnavailableError):  # `obligor db compact` can do it later.
                compaction.rewrite_sqlite(database)
    return found


def _check_encoding(connection: sa.Connection, name: str) -> None:
    if connection.dialect.name != "postgresql":
        return
    if (encoding := connection.exec_driver_sql("SHOW server_encoding").scalar()) != "UTF8":
        raise SetupError(
            f"The encoding of {name} is {encoding}, and applicants' text needs UTF8. Make another: "
            "CREATE DATABASE name ENCODING 'UTF8' TEMPLATE template0. If this one holds data, move "
            "it there with `obligor db backup` and `obligor db restore`."
        )


def migrate(connection: sa.Connection, to: str, name: str, progress: Progress = silent) -> None:
    """Run the migrations up to `to`, in the caller's transaction. `name` is for errors."""
    from alembic import command
    from alembic.config import Config
    from alembic.util import CommandError

    config = Config(attributes={"connection": connection, "progress": progress})
    config.set_main_option("script_location", str(shipped("migrations")).replace("%", "%%"))
    try:
        with _MIGRATING:
            command.upgrade(config, to)
    except CommandError as error:
        raise SetupError(
            f"The schema of {name} cannot be upgraded: {error}. Check that the database is "
            "Obligor's, and that the installation is whole."
        ) from None


def table_names() -> list[str]:
    """Obligor's own tables. A PostgreSQL database may hold others' too."""
    with sa.create_engine("sqlite://", poolclass=sa.NullPool).begin() as connection:
        migrate(connection, HEAD, "a blank database")
        return sa.inspect(connection).get_table_names()


def take_global_lock(connection: sa.Connection) -> None:
    """Until commit, shut out others who do the same. On SQLite, every writer does so already."""
    if connection.dialect.name == "postgresql":
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(int.from_bytes(b"obligor"))))


def version(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table("obligor_version"):
        return None
    found: str | None = connection.scalar(sa.text("SELECT version_num FROM obligor_version"))
    return found


def refuse_newer(name: str, found: str | None) -> None:
    if found is not None and found > HEAD:
        raise SetupError(
            f"The schema of {name} is at {found}, which is newer than this release's "
            f"{HEAD}. Upgrade Obligor."
        )
