from contextlib import closing

import pytest

from obligor.store import design_set, registry, schema
from obligor.store.database import Database


@pytest.fixture
def blank(database_url):
    with closing(Database(database_url)) as database:
        yield database


@pytest.fixture
def database(blank):
    """With portfolio 1, which has the empty design set 1."""
    schema.ensure_current(blank)
    with blank.write() as connection:
        registry.create_portfolio(
            connection, "cards", "{}", design_set.create(connection, "u", 0).id
        )
    return blank
