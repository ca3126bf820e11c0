"""A backup is one SQLite file, whichever database it is of. It can be restored into either."""

import os
import shutil
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import sqlalchemy as sa

from obligor.db import checksums, schema
from obligor.db.database import Database
from obligor.db.statements import insert_rows
from obligor.errors import ArtifactError, ConflictError, InputError
from obligor.private_files import create_private
from obligor.progress import Progress

_ROWS = 500
_LARGE_ROWS = {"artifacts": 1, "dictionaries": 20, "idempotency": 20, "idempotency_keys": 100}
_MERGED = "api_keys", "audit_events"
"""A new installation has rows in these already."""
_VERSION_TABLE = "obligor_version"
_UNSEALED_SCHEMA = "0001"
"""That of the release whose backups have no checksum."""


@dataclass(frozen=True)
class Contents:
    portfolios: int
    models: int
    records: int
    decisions: int


@dataclass(frozen=True)
class Restored(Contents):
    """`notes` say what the operator has still to do."""

    notes: list[str]


def back_up(database: Database, out: Path, progress: Progress) -> Contents:
    """Write the database as it is at one moment to a file, which appears whole or not at all.

    The schema may be older than this release's, as it is before an upgrade.
    """
    with TemporaryDirectory(prefix=".obligor-", dir=out.parent) as folder:
        draft = Path(folder, "draft")
        create_private(draft)
        with database.read() as source:
            version = schema.version(source)
            if version is None:
                raise ConflictError(f"{database.name} is empty, so there is nothing to back up.")
            schema.refuse_newer(database.name, version)
            with _connected(draft, "rw", "The backup cannot be written") as target:
                schema.migrate(target, version, str(out))
                _copy(source, target, _tables_of(target), progress)
                contents = _contents(target)
        checksums.seal(draft)
        draft.replace(out)
    if os.name == "posix":
        folder_handle = os.open(out.parent, os.O_RDONLY)
        os.fsync(folder_handle)
        os.close(folder_handle)
    return contents


def check_empty(connection: sa.Connection) -> None:
    if connection.scalar(sa.select(sa.exists(sa.select(1).select_from(sa.table("design_sets"))))):
        raise ConflictError(
            "This database is in use, and a restore overwrites nothing. Point "
            "OBLIGOR_DATABASE_URL at a new one."
        )


def restore(
    database: Database,
    file: Path,
    name: str,
    progress: Progress,
    before_commit: Callable[[sa.Connection, Contents], None] = lambda *_: None,
) -> Restored:
    """Fill a database that holds no more than keys, in one transaction. `name` is for errors."""
    with _reading(file, name, progress) as source, database.write() as target:
        schema.take_global_lock(target)
        check_empty(target)
        copy_rows(source, target, progress)
        before_commit(target, contents := _contents(target))
    notes = [
        "Whatever was erased or deleted after this backup was taken is back. Before you serve, "
        "apply the latest file of `obligor erasures export` with `obligor erasures apply FILE`, "
        "and run retention again. Keys that were revoked since then work again too."
    ]
    if not checksums.is_sealed(file):
        notes.append(
            "This backup is of a release that wrote no checksum. Its structure and its artifacts "
            "are sound, but a changed value elsewhere would not show."
        )
    return Restored(**vars(contents), notes=notes)


def copy_rows(backup: sa.Connection, target: sa.Connection, progress: Progress) -> None:
    """Fill a database from a backup of the same schema."""
    names = _tables_of(backup)
    _copy(backup, target, names, progress)
    if target.dialect.name == "postgresql":
        for table in _reflected(target, names):
            if (column := table.autoincrement_column) is not None:
                sequence = sa.func.pg_get_serial_sequence(table.name, column.name)
                target.execute(sa.select(sa.func.setval(sequence, sa.func.max(column))))
            target.exec_driver_sql(f"ANALYZE {table.name}")


def _tables_of(backup: sa.Connection) -> list[str]:
    """A backup's tables, each after those that it refers to."""
    ordered = sa.inspect(backup).get_sorted_table_and_fkc_names()
    return [name for name, _ in ordered if name and name != _VERSION_TABLE]


def _reflected(connection: sa.Connection, names: Sequence[str]) -> list[sa.Table]:
    metadata = sa.MetaData()
    metadata.reflect(connection, only=names)
    return [metadata.tables[name] for name in names]


def _copy(
    source: sa.Connection, target: sa.Connection, names: Sequence[str], progress: Progress
) -> None:
    pairs = list(zip(_reflected(source, names), _reflected(target, names), strict=True))
    total, done = sum(_count(source, table) for table, _ in pairs), 0
    for table, copy in pairs:
        query = table.select().order_by(*table.primary_key)
        query = query.execution_options(yield_per=_LARGE_ROWS.get(table.name, _ROWS))
        columns = tuple(table.columns.keys())
        key = "id" if copy.name in _MERGED else None
        times = [at for at, column in enumerate(table.c) if isinstance(column.type, sa.DateTime)]
        for rows in source.execute(query).partitions():
            values = [_in_utc(row, times) for row in rows]
            insert_rows(target, copy, columns, values, unless_taken=key)
            progress((done := done + len(rows)) / total, f"copying {table.name}")


def _in_utc(row: Sequence[Any], times: list[int]) -> list[Any]:
    """SQLite keeps times without their zone, and PostgreSQL would take them for local ones."""
    values = list(row)
    for at in times:
        if time := values[at]:
            values[at] = time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    return values


def _count(connection: sa.Connection, table: sa.TableClause) -> int:
    return connection.execute(sa.select(sa.func.count()).select_from(table)).scalar_one()


def _contents(connection: sa.Connection) -> Contents:
    counted = "portfolios", "models", "records", "decisions"
    return Contents(*(_count(connection, sa.table(name)) for name in counted))


@contextmanager
def _connected(file: Path, mode: str, problem: str) -> Iterator[sa.Connection]:
    """An error of this file becomes `problem`, so that it is not taken for the database's."""

    def blame(context: sa.ExceptionContext) -> None:
        if isinstance(context.original_exception, sqlite3.Error):
            raise InputError(f"{problem}: {context.original_exception}.")

    address = f"{file.resolve().as_uri()}?mode={mode}"
    with closing(sqlite3.connect(address, uri=True, isolation_level=None)) as plain:
        engine = sa.create_engine(
            "sqlite://", creator=lambda: plain, poolclass=sa.StaticPool, hide_parameters=True
        )
        sa.event.listen(engine, "handle_error", blame)
        with engine.begin() as connection:
            connection.exec_driver_sql("PRAGMA cache_size = -64000")  # In KiB, for the indexes.
            connection.exec_driver_sql("BEGIN")
            yield connection


def _check_artifacts(backup: sa.Connection, problem: str) -> None:
    """An artifact has checksums of its own."""
    from obligor.model.artifact import from_bytes

    query = (
        "SELECT family, version, model_id, content FROM models LEFT JOIN artifacts ON id = model"
    )
    for family, version, model_id, content in backup.exec_driver_sql(query):
        name = f"The artifact of {family}:{version}"
        try:
            model = from_bytes(content or b"", name)
        except ArtifactError as error:
            raise InputError(f"{problem}. {error}") from None
        if model.model_id != model_id:
            raise InputError(f"{problem}. {name} is not the model that was registered.")


@contextmanager
def _reading(file: Path, name: str, progress: Progress) -> Iterator[sa.Connection]:
    """The backup, checked, and at this release's schema. The file itself is never changed."""
    damaged = f"{name} is not a whole backup of Obligor"
    if (is_sealed := checksums.is_sealed(file)) and not checksums.matches(file):
        raise InputError(
            f"{damaged}: it fails its checksum, so it was cut short or changed after it was "
            "written. Use another copy."
        )
    with _connected(file, "ro", damaged) as connection:
        version = schema.version(connection)
        if version is None:
            raise InputError(f"{damaged}. Give a file that `obligor db backup` wrote.")
        if version > schema.HEAD:
            raise InputError(f"{name} is of a newer release, with the schema {version[:20]}.")
        if not is_sealed and version != _UNSEALED_SCHEMA:
            raise InputError(f"{damaged}: it has no checksum. Give a file that `db backup` wrote.")
        if connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar() != "ok":
            raise InputError(f"{damaged}: it fails SQLite's integrity check.")
        if connection.exec_driver_sql("PRAGMA foreign_key_check").first():
            raise InputError(f"{damaged}: some of its rows refer to others that it lacks.")
        if not is_sealed:
            _check_artifacts(connection, damaged)
        if version == schema.HEAD:
            yield connection
            return
    with TemporaryDirectory(prefix="obligor-") as folder:
        copy = Path(shutil.copyfile(file, Path(folder, "upgraded")))
        with _connected(copy, "rw", damaged) as connection:
            schema.migrate(connection, schema.HEAD, name, progress)
            yield connection
