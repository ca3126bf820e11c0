"""The options that say how to read a file, declared once for every command that reads one."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from obligor.files.options import ReadOptions

_PANEL = "Reading the file (needed only where it is ambiguous)"


def _flags(
    *,
    separator: Annotated[
        str | None, typer.Option(help='Such as ";" or tab.', rich_help_panel=_PANEL)
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(help="Such as cp1250.", rich_help_panel=_PANEL)
    ] = None,
    decimal: Annotated[str | None, typer.Option(help='"." or ",".', rich_help_panel=_PANEL)] = None,
    date_order: Annotated[
        str | None, typer.Option(help="dmy, mdy or ymd.", rich_help_panel=_PANEL)
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(help="Of a workbook.", rich_help_panel=_PANEL)
    ] = None,
    header_row: Annotated[
        int | None, typer.Option(help="Counted from 1.", rich_help_panel=_PANEL)
    ] = None,
    dash: Annotated[
        str | None, typer.Option(help='A "-" among numbers: zero or gap.', rich_help_panel=_PANEL)
    ] = None,
) -> ReadOptions:
    return ReadOptions(separator, encoding, decimal, date_order, sheet, header_row, dash)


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
