import subprocess
import sys
from contextlib import ExitStack

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from obligor.db import schema, tables
from obligor.db.database import Database
from obligor.errors import SetupError, UnavailableError
from obligor.resources import shipped

STARTS_ON_A_SIGNAL = """
import sys, alembic.command
from obligor.db import database, schema
opened = database.Database(sys.argv[1])
print(flush=True)
sys.stdin.read()
schema.ensure_current(opened)
"""


@pytest.fixture
def released(blank):
    """At the first schema, with one row."""
    with blank.write() as connection:
        schema.migrate(connection, "0001", blank.name)
        connection.exec_driver_sql("INSERT INTO erased_decisions VALUES ('kept', '2026-01-01')")
    return blank


def version_and_row(database):
    with database.read() as connection:
        row = connection.exec_driver_sql("SELECT id FROM erased_decisions").scalar()
        return schema.version(connection), row


def test_the_migrations_build_the_tables_that_the_code_uses(database):
    with database.read() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": "obligor_version"})
        assert compare_metadata(context, tables.metadata) == []


def test_head_names_the_newest_migration():
    assert ScriptDirectory(shipped("migrations")).get_heads() == [schema.HEAD]


@pytest.mark.slow
def test_several_processes_set_up_an_empty_database_at_once(database_url, blank):
    command = [sys.executable, "-c", STARTS_ON_A_SIGNAL, database_url]
    with ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        processes = [stack.enter_context(subprocess.Popen(command, **pipes)) for _ in range(3)]
        for process in processes:
            process.stdout.readline()
        for process in processes:
            process.stdin.close()
        assert [process.wait() for process in processes] == [0, 0, 0]
    assert schema.upgrade(blank) == schema.HEAD


def test_sqlite_migrates_itself_and_postgresql_waits_for_db_upgrade(released):
    if not released.is_sqlite:
        with pytest.raises(SetupError, match="obligor db upgrade"):
            schema.ensure_current(released)
        assert version_and_row(released) == ("0001", "kept")
        schema.upgrade(released)
    schema.ensure_current(released)
    assert version_and_row(released) == (schema.HEAD, "kept")


def test_a_migration_that_fails_leaves_the_schema_as_it_was(released):
    with released.write() as connection:
        connection.exec_driver_sql("CREATE TABLE shadow_decisions (in_the_way integer)")
    with pytest.raises(UnavailableError, match="shadow_decisions"):
        schema.upgrade(released)
    assert version_and_row(released) == ("0001", "kept")
    with released.read() as connection:
        assert not sa.inspect(connection).has_table("dictionaries")


@pytest.mark.parametrize(("version", "advice"), [("9999", "Upgrade Obligor"), ("0000", "Check")])
def test_a_schema_that_this_release_does_not_know_is_refused(database, version, advice):
    with database.write() as connection:
        connection.exec_driver_sql(f"UPDATE obligor_version SET version_num = '{version}'")
    with pytest.raises(SetupError, match=advice):
        schema.upgrade(database)


@pytest.mark.parametrize(
    "url", ["obligor.db", "sqlite://", "mysql://u:hunter2@127.0.0.1/d", "sqlite:///no/such/o.db"]
)
def test_an_unusable_url_is_explained_without_its_password(url):
    with pytest.raises(SetupError, match=r"Write it as|Create it") as raised:
        Database(url)
    assert "hunter2" not in str(raised.value)
