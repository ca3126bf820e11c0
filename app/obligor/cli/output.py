"""Results go to stdout; progress, warnings and errors to stderr. Users' text is never markup."""

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from obligor.errors import InputError
from obligor.progress import Progress

QUIET_SECONDS = 10


def printable(text: str) -> str:
    """Without the control characters by which a file's text could drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def say(*lines: str) -> None:
    for line in lines:
        print(printable(line), flush=True)


def tell(*lines: str) -> None:
    for line in lines:
        print(f"{printable(line)}\n", end="", file=sys.stderr, flush=True)  # Whole, among threads.


def note(notes: Iterable[str]) -> None:
    tell(*(f"note: {text}" for text in notes))


def some(count: int, one: str, several: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def say_json(content: object) -> None:
    from pydantic_core import to_json

    print(to_json(content, indent=2, ensure_ascii=True).decode(), flush=True)


def say_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Columns that are never cut or wrapped, so that ids can be copied and lines searched."""
    lines = [list(header), *(["-" if cell is None else str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    say(*("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines))


def write_text(out: Path, text: str, *, overwrite: bool) -> bool:
    """To a file, or to stdout for "-". Gives whether it was a file."""
    if str(out) == "-":
        sys.stdout.buffer.write(text.encode())
        sys.stdout.flush()
        return False
    try:
        with out.open("w" if overwrite else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(
            f"{out} exists. Name another --out, or pass --force to overwrite it."
        ) from None
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror}.") from None
    return True


@contextmanager
def progress_bar(*, beside_output: bool = False) -> Iterator[Progress]:
    """A bar on a terminal; in a log, or among printed results, a line now and then."""
    if not sys.stderr.isatty() or (beside_output and sys.stdout.isatty()):
        last = time.monotonic()

        def now_and_then(done: float, step: str) -> None:
            nonlocal last
            if time.monotonic() - last >= QUIET_SECONDS:
                last = time.monotonic()
                tell(f"{done:4.0%} {step}")

        yield now_and_then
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
