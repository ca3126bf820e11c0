"""Printing: results to stdout, and the rest to stderr. Users' text is never taken as markup."""

import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from obligor.errors import InputError
from obligor.private_files import private_opener
from obligor.progress import Progress
from obligor.text import printable

QUIET_SECONDS = 3


def _for_terminal(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def say(*lines: str) -> None:
    """Print results to stdout."""
    for line in lines:
        print(_for_terminal(line), flush=True)


def tell(*lines: str) -> None:
    """Print messages to stderr, each in one write so that threads do not mix their lines."""
    for line in lines:
        print(f"{_for_terminal(line)}\n", end="", file=sys.stderr, flush=True)


def note(notes: Iterable[str]) -> None:
    tell(*(f"note: {text}" for text in notes))


def some(count: int, one: str, several: str | None = None) -> str:
    """A count with its noun, such as "1 loan" or "2,000 loans"."""
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def say_json(content: object) -> None:
    from pydantic_core import to_json

    print(to_json(content, indent=2, ensure_ascii=True).decode(), flush=True)


def say_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print columns that are never cut or wrapped, so that ids can be copied and searched for."""
    lines = [list(header), *(list(map(_cell, row)) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    say(*("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines))


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    return "-" if value is None else str(value)


def same_file(one: Path | None, other: Path | None) -> bool:
    return bool(one and other and one.exists() and other.exists() and one.samefile(other))


def check_report(report: Path, *inputs: Path | None) -> None:
    """Refuse a path that cannot be written or is one of `inputs`, before the work starts."""
    if report.is_dir() or not report.absolute().parent.is_dir():
        raise InputError(f"{report} cannot be written: name a file in a folder that exists.")
    for each in inputs:
        if same_file(report, each):
            raise InputError(f"--report would overwrite {each}. Name another file.")


def write_report(report: Path, page: str) -> None:
    write_text(report, page, overwrite=True)
    tell(f"Wrote the report to {report}.")


def write_text(out: Path, text: str, *, overwrite: bool) -> None:
    try:
        with open(out, "w" if overwrite else "x", encoding="utf-8", opener=private_opener) as file:
            file.write(text)
    except FileExistsError:
        raise InputError(
            f"{out} exists. Name another --out, or pass --force to overwrite it."
        ) from None
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror}.") from None


def write_or_print(out: Path | None, text: str, *, overwrite: bool, then: str = "") -> None:
    """Write to the file `out` and say so, with `then` as advice. None or "-" means stdout."""
    if out is None or str(out) == "-":
        sys.stdout.buffer.write(text.encode())
        sys.stdout.flush()
    else:
        write_text(out, text, overwrite=overwrite)
        say(f"Wrote {out}. {then}".rstrip())


@contextmanager
def progress_bar(*, beside_output: bool = False) -> Iterator[Progress]:
    """Show a bar on a terminal. In a log, or among printed results, print a line now and then."""
    if not sys.stderr.isatty() or (beside_output and sys.stdout.isatty()):
        with _progress_lines() as report:
            yield report
        return

    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=1)
        yield lambda done, step: bar.update(task, completed=done, description=step)


@contextmanager
def _progress_lines() -> Iterator[Progress]:
    """A thread prints the latest step, so that one long step does not look like a hang."""
    began, ended, latest = time.monotonic(), threading.Event(), (0.0, "starting")

    def report(done: float, step: str) -> None:
        nonlocal latest
        latest = done, step

    def print_lines() -> None:
        with suppress(OSError):  # Nobody reads the log any more.
            while not ended.wait(QUIET_SECONDS):
                done, step = latest
                tell(f"{done:4.0%} {step} ({time.monotonic() - began:.0f} s)")

    printer = threading.Thread(target=print_lines, name="progress", daemon=True)
    printer.start()
    try:
        yield report
    finally:
        ended.set()
        printer.join()
