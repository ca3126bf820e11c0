"""JSON Lines: one object a line, whose keys are the columns."""

import io
import json
from collections.abc import Iterator, Sequence
from itertools import count

import polars as pl

from obligor.errors import DataError
from obligor.files.cells import from_values
from obligor.files.decode import TextFile
from obligor.files.names import BLANKS
from obligor.files.source import FAULT, ROW, Block, Source

MAX_KEYS = 5_000


class _RepeatedKeyError(ValueError):
    pass


def open_jsonl(file: TextFile, block_size: int) -> Source:
    name = file.path.name
    keys: dict[str, None] = {}
    headers: list[str] = []

    def blocks() -> Iterator[Block]:
        numbers = count(1)
        for text, done in file.lines(block_size):
            lines = zip(io.StringIO(text, newline=""), numbers, strict=False)
            if batch := [(number, line) for line, number in lines if line.strip(BLANKS)]:
                objects, faults = zip(*(_parse(line) for _, line in batch), strict=True)
                keys.update((key, None) for found in objects for key in found)
                if len(keys) > MAX_KEYS:
                    raise DataError(f"{name} has over {MAX_KEYS:,} different keys: not a table.")
                if not keys and faults[0]:
                    raise DataError(f"{name}, row {batch[0][0]}: {faults[0]}. Write one a line.")
                headers[:] = (key.encode(errors="replace").decode() for key in keys)
                cells = {
                    str(position): from_values(found.get(key) for found in objects)
                    for position, key in enumerate(keys)
                }
                rows = pl.Series([number for number, _ in batch], dtype=pl.Int64)
                fault = pl.Series(faults, dtype=pl.String)
                frame = pl.DataFrame({**cells, ROW: rows, FAULT: fault})
                yield Block(frame, done)

    return Source(name, headers, blocks, usual_decimal=".")


def _without_repeats(pairs: Sequence[tuple[str, object]]) -> dict[str, object]:
    found = dict(pairs)
    if len(found) < len(pairs):
        raise _RepeatedKeyError
    return found


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats)


def _parse(line: str) -> tuple[dict[str, object], str | None]:
    try:
        found = _DECODER.decode(line.strip(BLANKS))
    except _RepeatedKeyError:
        return {}, "the object repeats a key"
    except (ValueError, RecursionError):
        found = None
    return (found, None) if isinstance(found, dict) else ({}, "the line is not one JSON object")
