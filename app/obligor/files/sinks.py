"""One writer for each text or columnar format. Each takes chunks and holds none in memory."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from gzip import GzipFile
from io import BytesIO
from pathlib import Path

import polars as pl
import polars.selectors as cs

from obligor.files.formulas import defused, may_need_defusing

Write = Callable[[pl.DataFrame], None]

_CSV_ROWS = 12_500
"""At a time. The text of many more would outgrow the processor's cache."""


def csv_writer(emit: Callable[[bytes], object]) -> Write:
    started = False

    def write(frame: pl.DataFrame) -> None:
        nonlocal started
        if not started:
            header = pl.DataFrame([frame.columns], orient="row")
            emit(_csv_lines(header))
            started = True
        for part in frame.iter_slices(_CSV_ROWS):
            emit(_csv_lines(part))

    return write


def _csv_lines(frame: pl.DataFrame) -> bytes:
    lines = _as_csv(frame)
    has_breaks = any(mark in lines for mark in b';\t\r"')  # A cell with a line break is quoted.
    suspects = [
        position
        for position, column in enumerate(frame)
        if column.dtype in (pl.String, pl.Categorical, pl.Enum)
        and may_need_defusing(column.cast(pl.String), has_breaks=has_breaks)
    ]
    if suspects:
        return _as_csv(frame.with_columns(defused(cs.by_index(suspects).cast(pl.String))))
    return lines


def _as_csv(frame: pl.DataFrame) -> bytes:
    frame.write_csv(lines := BytesIO(), include_header=False)
    return lines.getvalue()


@contextmanager
def csv_sink(path: Path) -> Iterator[Write]:
    with path.open("wb") as file:
        yield csv_writer(file.write)


@contextmanager
def gzip_sink(path: Path) -> Iterator[Write]:
    with path.open("wb") as file, GzipFile("", "wb", 6, file, mtime=0) as packed:
        yield csv_writer(packed.write)


@contextmanager
def jsonl_sink(path: Path) -> Iterator[Write]:
    with path.open("wb") as file:

        def write(frame: pl.DataFrame) -> None:
            file.write(frame.write_ndjson().encode())

        yield write


@contextmanager
def parquet_sink(path: Path) -> Iterator[Write]:
    """polars cannot append to Parquet, so chunks wait on disk beside `path` until the end."""
    parts: list[Path] = []

    def write(frame: pl.DataFrame) -> None:
        parts.append(path.with_name(f"part-{len(parts)}"))
        frame.write_parquet(parts[-1], compression="lz4", statistics=False)

    yield write
    scans = [pl.scan_parquet(part, glob=False, hive_partitioning=False) for part in parts]
    whole = pl.concat(scans or [pl.LazyFrame()], how="vertical_relaxed", parallel=False)
    whole.sink_parquet(path, row_group_size=50_000)
