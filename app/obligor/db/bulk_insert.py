"""Inserting many rows at little cost for each."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain

import sqlalchemy as sa
from sqlalchemy.dialects import sqlite

_ROWS_AT_ONCE = 40
"""Each number of rows is a statement of its own, and the driver keeps 128 prepared."""
_SQLITE = sqlite.dialect()


def insert_rows(
    connection: sa.Connection,
    table: sa.Table,
    names: tuple[str, ...],
    rows: Sequence[Sequence[object]],
) -> None:
    """On SQLite, many rows to a statement: its driver gives up the interpreter for each statement,
    and must then wait to get it back."""
    if connection.dialect.name != "sqlite":
        connection.execute(table.insert(), [dict(zip(names, row, strict=True)) for row in rows])
        return
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        some = rows[start : start + _ROWS_AT_ONCE]
        values = list(chain.from_iterable(some))
        for place, convert in _conversions(table, names):
            own = values[place :: len(names)]
            stored = {value: convert(value) for value in set(own)}
            values[place :: len(names)] = map(stored.__getitem__, own)
        connection.exec_driver_sql(_statement(table, names, len(some)), tuple(values))


@cache
def _conversions(
    table: sa.Table, names: tuple[str, ...]
) -> list[tuple[int, Callable[[object], object]]]:
    found = (table.c[name].type.dialect_impl(_SQLITE).bind_processor(_SQLITE) for name in names)
    return [(place, convert) for place, convert in enumerate(found) if convert]


@cache
def _statement(table: sa.Table, names: tuple[str, ...], count: int) -> str:
    columns, row = ", ".join(f'"{name}"' for name in names), f"({', '.join('?' * len(names))})"
    return f'INSERT INTO "{table.name}" ({columns}) VALUES {", ".join([row] * count)}'
