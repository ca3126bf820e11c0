from collections.abc import Callable
from pathlib import Path

import pytest

from obligor.files.options import ReadOptions
from obligor.files.read import read_table
from obligor.files.table import Table


@pytest.fixture
def save(tmp_path: Path) -> Callable[..., Path]:
    def save(content: str | bytes, name: str = "loans.csv") -> Path:
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(save):
    def read(content: str | bytes, name: str = "loans.csv", **options) -> Table:
        return read_table(save(content, name), ReadOptions(**options))

    return read


@pytest.fixture
def column(read):
    """Reads cells as the column "x" of a semicolon file, which suggests no decimal mark."""
    return lambda *cells, **options: read(
        "id;x\n" + "".join(f"a;{cell}\n" for cell in cells), **options
    )


@pytest.fixture(scope="session")
def texts():
    """The text of one or more tables, by column."""
    return lambda *tables: {
        name: [cell for table in tables for cell in table.text(name)] for name in tables[0].names
    }
