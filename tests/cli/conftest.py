import pytest


@pytest.fixture
def database_url(tmp_path):
    """The commands hold no SQL. What they call is tested on both databases in tests/service."""
    return f"sqlite:///{tmp_path / 'obligor.db'}"
