import functools
import gc
import os
import shutil
import sys
import uuid
from contextlib import ExitStack, closing, contextmanager

import pytest
import sqlalchemy as sa
import typer.main
from hypothesis import settings

from obligor.db import schema
from obligor.db.database import Database
from obligor.service import logs
from obligor.service.design_set import store as design_set_store
from obligor.service.registry import store as registry_store
from tests.installation import api, empty, ruled, site

__all__ = ["api", "empty", "ruled", "site"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# For xdist's workers, and the processes that tests start: an idle thread sleeps, and does not spin.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
gc.set_threshold(20_000)
# A process builds the commands once, but the tests run hundreds of them in one.
typer.main.get_command = functools.cache(typer.main.get_command)

# Long files go first, so that no worker is left with one at the end.
FIRST = (
    "tests/test_drills.py",
    "tests/files/test_respelled_loans.py",
    "tests/api/test_processes.py",
    "tests/test_documented_commands.py",
    "tests/test_real_loans.py",
    "tests/db/test_upgrade.py",
    "tests/exchange/test_pmml.py",
    "tests/validation/",
    "tests/training/",
    "tests/families/",
)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """A file stays on one worker, unless it says otherwise, so its fixtures are made once."""

    def place(item):
        return next((n for n, path in enumerate(FIRST) if item.nodeid.startswith(path)), len(FIRST))

    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.nodeid.partition("::")[0]))
    items.sort(key=place)


def pytest_collection_finish():
    gc.freeze()  # Or every full collection walks all that was imported.


@pytest.fixture(scope="session", autouse=True)
def _log_only_while_captured(pytestconfig):
    """A server's thread may log between two tests, when stderr is the terminal again."""

    def write(line):
        if sys.stderr is not sys.__stderr__ or pytestconfig.getoption("capture") == "no":
            logs.write_at_once(line)

    logs.send_to(write)


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path, migrated):
    """An empty database of each kind. One that a fixture is about to fill has its tables."""
    is_filled = not {"site", "database"}.isdisjoint(request.fixturenames)
    template = migrated(request.param) if is_filled else None
    yield from empty_database(request.param, tmp_path / "obligor.db", template)


@pytest.fixture(scope="session")
def migrated(tmp_path_factory):
    """The URL of a database of one kind to copy, which is far quicker than migrating each."""

    @functools.cache
    def of(kind):
        file = tmp_path_factory.mktemp("migrated") / "obligor.db"
        url = stack.enter_context(contextmanager(empty_database)(kind, file))
        with closing(Database(url)) as database:
            schema.ensure_current(database)
        return sa.make_url(url)

    with ExitStack() as stack:
        yield of


@pytest.fixture(params=["sqlite", "postgresql"])
def other_database_url(request, tmp_path):
    yield from empty_database(request.param, tmp_path / "other.db")


@pytest.fixture
def blank(database_url):
    with closing(Database(database_url)) as database:
        yield database


@pytest.fixture
def database(blank):
    """With portfolio 1, which has the empty design set 1."""
    schema.ensure_current(blank)
    with blank.write() as connection:
        registry_store.save_portfolio(
            connection, "cards", "{}", design_set_store.create(connection, "u", 0).id
        )
    return blank


def empty_database(kind, file, template=None):
    if kind == "sqlite":
        if template:
            shutil.copy(template.database, file)
        yield f"sqlite:///{file}"
        return
    server = os.environ.get("OBLIGOR_TEST_POSTGRES_URL")
    if not server:
        pytest.skip("OBLIGOR_TEST_POSTGRES_URL names no server on which to create databases")
    name = f"obligor_test_{uuid.uuid4().hex}"
    admin = sa.create_engine(server, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    with admin.connect() as connection:
        connection.exec_driver_sql(
            f"CREATE DATABASE {name} TEMPLATE {template.database if template else 'template1'}"
        )
    yield admin.url.set(database=name).render_as_string(hide_password=False)
    with admin.connect() as connection:
        connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
