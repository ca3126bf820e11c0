"""Bringing a database to the schema that this release uses."""

import sqlalchemy as sa

from obligor.errors import SetupError
from obligor.resources import shipped
from obligor.store.database import Database

HEAD = "0001"
"""The newest migration. Naming it here spares every command from loading Alembic."""


def ensure_current(database: Database) -> None:
    """Set up an empty database, and migrate SQLite.

    PostgreSQL's schema is the operator's to change.
    """
    with database.read() as connection:
        found = _version(connection)
    if found == HEAD:
        return
    _refuse_newer(database, found)
    if found is not None and not database.is_sqlite:
        raise SetupError(
            f"The schema of {database.name} is at {found}, and this release needs {HEAD}. "
            "Back it up, then run: obligor db upgrade"
        )
    upgrade(database)


def upgrade(database: Database) -> str | None:
    """Run every migration that is due, in one transaction. Gives the version that was found."""
    from alembic import command
    from alembic.config import Config
    from alembic.util import CommandError

    database.use_write_ahead_log()
    with database.write() as connection:
        take_global_lock(connection)
        found = _version(connection)
        _refuse_newer(database, found)
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(shipped("migrations")).replace("%", "%%"))
        try:
            command.upgrade(config, HEAD)
        except CommandError as error:
            raise SetupError(
                f"The schema of {database.name} cannot be upgraded: {error}. Check that the "
                "database is Obligor's, and that the installation is whole."
            ) from None
    return found


def take_global_lock(connection: sa.Connection) -> None:
    """Until commit, shut out others who do the same. On SQLite, every writer does so already."""
    if connection.dialect.name == "postgresql":
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(int.from_bytes(b"obligor"))))


def _version(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table("obligor_version"):
        return None
    version: str | None = connection.scalar(sa.text("SELECT version_num FROM obligor_version"))
    return version


def _refuse_newer(database: Database, found: str | None) -> None:
    if found is not None and found > HEAD:
        raise SetupError(
            f"The schema of {database.name} is at {found}, which is newer than this release's "
            f"{HEAD}. Upgrade Obligor."
        )
