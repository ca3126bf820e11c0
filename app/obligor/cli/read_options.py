"""The options that say how to read a file, declared once for every command that reads one."""

import inspect
from collections.abc import Callable
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from obligor.cli.output import progress_bar
from obligor.files.options import ReadOptions

if TYPE_CHECKING:
    from obligor.files.table import Table

_flag = partial(Option, rich_help_panel="Reading the file (needed only where it is ambiguous)")


def _flags(
    separator: Annotated[str | None, _flag(help='Such as ";", tab or space.')] = None,
    encoding: Annotated[str | None, _flag(help="Such as cp1250.")] = None,
    decimal: Annotated[str | None, _flag(help='"." or ",".')] = None,
    date_order: Annotated[str | None, _flag(help="dmy, mdy or ymd.")] = None,
    sheet: Annotated[str | None, _flag(help="Of a workbook.")] = None,
    header_row: Annotated[int | None, _flag(help="Counted from 1.")] = None,
    dash: Annotated[str | None, _flag(help='A "-" among numbers: zero or gap.')] = None,
    no_header: Annotated[bool, _flag("--no-header", help="Name columns by position.")] = False,
) -> ReadOptions:
    return ReadOptions(separator, encoding, decimal, date_order, sheet, header_row, dash, no_header)


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Typer sees the flags in place of the command's last parameter, `reading`."""
    flags = inspect.signature(_flags).parameters
    *own, _ = inspect.signature(command).parameters.values()

    @wraps(command)
    def run(**given: Any) -> None:
        reading = _flags(**{name: given.pop(name) for name in flags})
        command(**given, reading=reading)

    run.__signature__ = inspect.Signature([*own, *flags.values()])  # type: ignore[attr-defined]
    return run


def flags_of(reading: ReadOptions) -> list[str]:
    """The flags that would read the file in the same way again."""
    flags = []
    for name, value in vars(reading).items():
        if value:
            flags += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
    return flags


def read_tables(reading: ReadOptions, *paths: Path | None) -> "list[Table | None]":
    """The table of each path that was given, with progress shown while it is read."""
    from obligor.files.read import read_table

    tables = []
    with progress_bar() as progress:
        for done, path in enumerate(paths):
            if path:
                progress(done / len(paths), f"reading {path.name}")
            tables.append(read_table(path, reading) if path else None)
    return tables
