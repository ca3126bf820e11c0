"""Files and frames as Tables."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from pathlib import Path

import polars as pl

from obligor.errors import DataError
from obligor.files import signs
from obligor.files.cells import MIXED, as_text, is_filled, nulls, written
from obligor.files.conventions import DATE_ORDER, DECIMAL_MARK, Convention
from obligor.files.dates import date_evidence, needs_order
from obligor.files.evidence import Evidence
from obligor.files.formats import open_source
from obligor.files.frames import open_frame
from obligor.files.headers import name_columns, repeats
from obligor.files.margins import skipped
from obligor.files.names import BLANKS
from obligor.files.numbers import number_evidence
from obligor.files.options import ReadOptions
from obligor.files.packed import ROWS_AT_ONCE, gathered
from obligor.files.source import (
    FAULT,
    ROW,
    Block,
    Frame,
    Source,
    Variable,
    filled_rows,
    positions,
    stacked,
)
from obligor.files.table import Table
from obligor.progress import Progress, silent

DETECT = ReadOptions()
MOST_CHUNK_CELLS = 2_000_000

Weigh = Callable[[pl.Series, pl.Series], Evidence]


def read_table(path: Path, options: ReadOptions = DETECT) -> Table:
    """The whole file, without a CSV file's or a sheet's empty rows. A malformed row raises."""
    return _whole(open_source(path, options), options)


def from_frame(frame: object, options: ReadOptions = DETECT, *, source: str = "the frame") -> Table:
    """A polars or pandas DataFrame, whose rows count from 1; or a Table, as it is.

    Its text has a decimal point, unless `options` say otherwise.
    """
    if isinstance(frame, Table):
        return frame
    return _whole(open_frame(frame, source), replace(options, decimal=options.decimal or "."))


def stream_table(
    path: Path,
    options: ReadOptions = DETECT,
    *,
    rows: int = 20_000,
    cells: int = 0,
    first_pass: Progress = silent,
) -> Iterator[Table]:
    """The file in chunks, and at least one. A malformed row is listed in `faults`.

    A chunk has `rows` rows, or as many as hold `cells` cells if that is more, but at most
    MOST_CHUNK_CELLS. A first pass settles the columns, notes, decimal marks and date orders, so all
    chunks have the same, and a damaged file fails before the first.
    """
    if rows < 1:
        raise ValueError("rows must be at least 1")
    source = open_source(path, options, rows)
    shape = _survey(source, options, _questions(source, options, pl.DataFrame()), first_pass)
    width = len(source.headers)
    rows = min(max(rows, cells // width), max(MOST_CHUNK_CELLS // width, 1))
    for block in _chunks(source.blocks(), rows):
        yield shape.table(block.frame, block.done)


def _survey(
    source: Source, options: ReadOptions, asked: set[Weigh], progress: Progress
) -> "_Shape":
    """Weighs the `asked` questions in every column, and starts again if a block raises more."""
    evidence: dict[tuple[Weigh, str], Evidence] = defaultdict(Evidence)
    telling: set[str] = set()
    for block in _lengthened(source.blocks()):
        progress(block.done, f"checking {source.name}")
        sound = block.frame.filter(pl.col(FAULT).is_null())
        if raised := _questions(source, options, sound) - asked:
            return _survey(source, options, asked | raised, progress)
        telling |= _telling(sound, source.headers)
        for weigh, position in product(asked, positions(sound)):
            evidence[weigh, position] += _weigh(sound, weigh, position)
    return _Shape.of(source, options, telling, lambda weigh, position: evidence[weigh, position])


def _questions(source: Source, options: ReadOptions, frame: pl.DataFrame) -> set[Weigh]:
    """What needs evidence, in a file that has been read as far as the rows of `frame`."""
    questions: set[Weigh] = set()
    if not options.decimal and signs.DECIMAL_COMMA not in source.absent:
        questions.add(number_evidence)
    may_be_open = not options.date_order and signs.DATE_ORDER not in source.absent
    cells = [written(frame[at]) for at in positions(frame)] if may_be_open else []
    if cells and needs_order(pl.concat(cells)):
        questions.add(date_evidence)
    return questions


@dataclass(frozen=True)
class _Shape:
    """What all the chunks of a file share. `names` maps a position to its name."""

    source: str
    names: dict[str, str]
    nameless: frozenset[str]
    notes: tuple[str, ...]
    decimal: Convention
    date_order: Convention
    dash: str | None
    variables: dict[str, Variable]

    @staticmethod
    def of(
        source: Source,
        options: ReadOptions,
        telling: set[str],
        evidence: Callable[[Weigh, str], Evidence],
    ) -> "_Shape":
        names = name_columns(source.name, source.headers, telling)
        at = {name: position for position, name in names.items()}
        decimal = Convention(
            DECIMAL_MARK,
            source.name,
            tuple(at),
            lambda name: evidence(number_evidence, at[name]),
            options.decimal or ("." if signs.DECIMAL_COMMA in source.absent else None),
            source.usual_decimal,
        )
        date_order = Convention(
            DATE_ORDER,
            source.name,
            tuple(at),
            lambda name: evidence(date_evidence, at[name]),
            options.date_order,
        )
        copies = [
            f'Skipped column {int(position) + 1}, which repeats "{names[first]}".'
            for position, first in repeats(source.headers).items()
        ]
        notes = (*source.notes, *copies)
        nameless = frozenset(n for n, p in at.items() if not source.headers[int(p)].strip(BLANKS))
        variables = {n: source.variables[p] for n, p in at.items() if p in source.variables}
        return _Shape(
            source.name, names, nameless, notes, decimal, date_order, options.dash, variables
        )

    def table(self, frame: Frame, done: float = 1.0) -> Table:
        rows, faults = frame[ROW], frame[FAULT]
        cells = {
            name: partial(frame.__getitem__, at) if at in frame else partial(nulls, rows, MIXED)
            for at, name in self.names.items()
        }
        return Table(
            self.source,
            self.notes,
            dict(zip(faults.is_not_null().arg_true(), faults.drop_nulls(), strict=True)),
            done,
            self.nameless,
            cells,
            rows,
            self.decimal,
            self.date_order,
            self.dash,
            self.variables,
        )


def _sound_frames(source: Source) -> Iterator[pl.DataFrame]:
    block = None
    for block in source.blocks():
        for row, fault in block.frame.select(ROW, FAULT).drop_nulls().head(1).iter_rows():
            raise DataError(f"{source.name}, row {row}: {fault}. {source.remedy}")
        yield block.frame
    if block is None:
        raise DataError(f"{source.name} is empty.")


def _whole(source: Source, options: ReadOptions) -> Table:
    frame = gathered(_sound_frames(source))
    shape = _Shape.of(
        source, options, _telling(frame, source.headers), cache(partial(_weigh, frame))
    )
    table = shape.table(frame)
    if not source.has_margins or (filled := filled_rows(frame)).all():
        return table
    notes = (*shape.notes, *skipped(frame[ROW].filter(~filled).to_list(), "empty"))
    return replace(shape.table(frame.filter(filled)), notes=notes, _unabridged=table)


def _telling(frame: Frame, headers: list[str]) -> set[str]:
    """The nameless or repeated columns that hold anything, other than a copy of the earlier one."""
    earlier = repeats(headers)

    def is_copy(position: str) -> bool:
        first = earlier.get(position, "")
        if first not in frame:
            return False
        cells = as_text(frame[position])
        return (cells.is_null() | cells.eq_missing(as_text(frame[first]))).all()

    doubtful = (p for p in positions(frame) if p in earlier or not headers[int(p)].strip(BLANKS))
    return {p for p in doubtful if is_filled(frame[p]).any() and not is_copy(p)}


def _weigh(frame: Frame, weigh: Weigh, position: str) -> Evidence:
    cells = frame[position]
    text = written(cells)
    return Evidence() if text.null_count() == len(text) else weigh(text, frame[ROW])


def _lengthened(blocks: Iterable[Block]) -> Iterator[Block]:
    """The same rows, with short blocks joined."""
    held: list[pl.DataFrame] = []
    for block in blocks:
        held.append(block.frame)
        rows = sum(map(len, held))
        if rows >= ROWS_AT_ONCE or rows * block.frame.width >= MOST_CHUNK_CELLS:
            yield Block(stacked(held), block.done)
            held.clear()
    if held:
        yield Block(stacked(held), 1.0)


def _chunks(blocks: Iterable[Block], rows: int) -> Iterator[Block]:
    """The same rows, cut to size. The last chunk is empty only if it is the only one."""
    held: pl.DataFrame | None = None
    done = 0.0
    for block in blocks:
        held = block.frame if held is None else stacked([held, block.frame])
        while held.height > rows:
            done += max(block.done - done, 0.0) * rows / held.height
            yield Block(held.head(rows), done)
            held = held.slice(rows)
    if held is not None:
        yield Block(held, 1.0)
