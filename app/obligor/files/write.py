"""Writing a table in chunks. The file is replaced atomically, once it is complete."""

import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from obligor.errors import DataError
from obligor.files.sinks import Write, csv_sink, csv_writer, gzip_sink, jsonl_sink, parquet_sink
from obligor.private_files import OWNER_ONLY

Sink = Callable[[Path], AbstractContextManager[Write]]


def _xlsx_sink(path: Path) -> AbstractContextManager[Write]:
    from obligor.files.xlsx_sink import xlsx_sink  # XlsxWriter is slow to import.

    return xlsx_sink(path)


_SINKS: dict[str, Sink] = {
    ".csv": csv_sink,
    ".csv.gz": gzip_sink,
    ".parquet": parquet_sink,
    ".jsonl": jsonl_sink,
    ".ndjson": jsonl_sink,
    ".xlsx": _xlsx_sink,
}


@dataclass
class Writer:
    """Takes chunks that all have the same columns."""

    _write: Write
    _columns: list[str] | None = None

    def write(self, frame: pl.DataFrame) -> None:
        if self._columns not in (None, frame.columns):
            raise ValueError(f"expected the columns {self._columns}, not {frame.columns}")
        self._columns = frame.columns
        self._write(frame)


@contextmanager
def open_writer(path: Path | None) -> Iterator[Writer]:
    """Writes the format that the extension names, or CSV to stdout if there is no path."""
    if path is None:
        yield Writer(csv_writer(_to_stdout))
        return
    sink = _sink_for(path)
    with ExitStack() as cleanup:
        with _explained(path):
            target = Path(os.path.realpath(path))
            if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
                raise DataError(f"{path} cannot be written: it is a folder or is read-only.")
            folder = cleanup.enter_context(
                TemporaryDirectory(prefix=".obligor-", dir=target.parent)
            )
            draft = Path(folder, "draft")
            finish = cleanup.enter_context(ExitStack())
            write = finish.enter_context(sink(draft))
        yield Writer(_explained(path)(write))
        with _explained(path):
            finish.close()
            _publish(draft, target)


def _sink_for(path: Path) -> Sink:
    for extension, sink in _SINKS.items():
        if path.name.lower().endswith(extension):
            return sink
    raise DataError(f"{path} must end in one of {', '.join(_SINKS)}.")


def _publish(draft: Path, target: Path) -> None:
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, draft)
    else:
        draft.chmod(OWNER_ONLY)
    draft.replace(target)


def _to_stdout(data: bytes) -> None:
    """UTF-8 whatever the locale, unless stdout takes only text, as in a notebook."""
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.flush()
        sys.stdout.buffer.write(data)
    else:
        sys.stdout.write(data.decode())
    sys.stdout.flush()


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise DataError(f"{path} cannot be written: its folder does not exist.") from error
    except OSError as error:
        raise DataError(f"{path} cannot be written: {error.strerror or error}.") from error
