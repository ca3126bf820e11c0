"""Parquet files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from obligor.files.cells import from_series
from obligor.files.source import Block, Source, numbered
from obligor.files.unpack import check_size, damaged


def open_parquet(path: Path, block_rows: int) -> Source:
    with _explained(path):
        scan = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
        headers = scan.collect_schema().names()
        height = int(scan.select(pl.len()).collect().item())
        check_size(path, height * len(headers))

    def blocks() -> Iterator[Block]:
        for start in range(0, max(height, 1), block_rows):
            with _explained(path):
                columns = scan.slice(start, block_rows).collect().get_columns()
                cells = pl.DataFrame({str(n): from_series(c) for n, c in enumerate(columns)})
            yield Block(numbered(cells, first=start + 1), (start + cells.height) / max(height, 1))

    return Source(path.name, headers, blocks, usual_decimal=".")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise damaged(path) from error
