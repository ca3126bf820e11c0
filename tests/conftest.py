import os
import uuid

import pytest
import sqlalchemy as sa
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """An empty database of each kind."""
    yield from empty_database(request.param, tmp_path / "obligor.db")


@pytest.fixture(params=["sqlite", "postgresql"])
def other_database_url(request, tmp_path):
    yield from empty_database(request.param, tmp_path / "other.db")


def empty_database(kind, file):
    if kind == "sqlite":
        yield f"sqlite:///{file}"
        return
    server = os.environ.get("OBLIGOR_TEST_POSTGRES_URL")
    if not server:
        pytest.skip("OBLIGOR_TEST_POSTGRES_URL names no server on which to create databases")
    name = f"obligor_test_{uuid.uuid4().hex}"
    admin = sa.create_engine(server, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    with admin.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
    yield admin.url.set(database=name).render_as_string(hide_password=False)
    with admin.connect() as connection:
        connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
