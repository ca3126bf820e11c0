"""Statements over many rows, alike on SQLite and PostgreSQL."""

from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

MAX_PARAMETERS = 5_000
"""A statement takes 65,535 on PostgreSQL, and on SQLite maybe half as many."""
_ROWS_AT_ONCE = 40
"""Each number of rows is a statement of its own, and SQLite's driver keeps 128 prepared."""
_ROWS_IN_BULK = 200

Select = sa.Select[*tuple[Any, ...]]
KeyT = TypeVar("KeyT", str, int)


def in_parts(wanted: Collection[KeyT]) -> list[list[KeyT]]:
    """The keys, sorted, in lists that each fit one `IN`."""
    listed = sorted(wanted)
    return [listed[at : at + MAX_PARAMETERS] for at in range(0, len(listed), MAX_PARAMETERS)]


def rows_in(
    connection: sa.Connection, query: Select, column: sa.ColumnElement[Any], keys: Collection[KeyT]
) -> list[sa.Row[*tuple[Any, ...]]]:
    """The rows of `query` whose `column` is among `keys`, however many those are."""
    parts = (connection.execute(query.where(column.in_(some))).all() for some in in_parts(keys))
    return list(chain.from_iterable(parts))


def insert_unless_present(connection: sa.Connection, table: sa.Table) -> sa.Insert:
    """An INSERT that passes over a row whose key is taken."""
    dialect = sqlite if connection.dialect.name == "sqlite" else postgresql
    insert: sa.Insert = dialect.insert(table).on_conflict_do_nothing()
    return insert


def insert_rows(
    connection: sa.Connection,
    table: sa.Table,
    names: tuple[str, ...],
    rows: Sequence[Sequence[object]],
    *,
    unless_taken: str | None = None,
) -> list[Any]:
    """Insert many rows to a statement, without SQLAlchemy's cost for each value.

    `unless_taken` names the key. A row whose key is taken is then passed over, and the result lists
    the keys of the others.
    """
    inserted: list[Any] = []
    in_bulk = len(rows) - len(rows) % _ROWS_IN_BULK
    starts = [*range(0, in_bulk, _ROWS_IN_BULK), *range(in_bulk, len(rows), _ROWS_AT_ONCE)]
    for start, end in pairwise([*starts, len(rows)]):
        some = rows[start:end]
        values = list(chain.from_iterable(some))
        for place, convert in _conversions(connection.dialect, table, names):
            own = values[place :: len(names)]
            converted = {value: convert(value) for value in set(own)}
            values[place :: len(names)] = map(converted.__getitem__, own)
        statement = _statement(connection.dialect.name, table, names, len(some), unless_taken)
        result = connection.exec_driver_sql(statement, tuple(values))
        if unless_taken:
            inserted += result.scalars().all()
    return inserted


@lru_cache(maxsize=16)
def _conversions(
    dialect: sa.Dialect, table: sa.Table, names: tuple[str, ...]
) -> list[tuple[int, Callable[[object], object]]]:
    """Each column's conversion for the driver, if it needs one. Both take bytes as they are."""
    types = [table.c[name].type for name in names]
    return [
        (place, convert)
        for place, kind in enumerate(types)
        if not isinstance(kind, sa.LargeBinary)
        and (convert := kind.dialect_impl(dialect).bind_processor(dialect))
    ]


@lru_cache(maxsize=256)
def _statement(
    dialect: str, table: sa.Table, names: tuple[str, ...], count: int, unless_taken: str | None
) -> str:
    columns = ", ".join(f'"{name}"' for name in names)
    row = f"({', '.join(['?' if dialect == 'sqlite' else '%s'] * len(names))})"
    ending = f' ON CONFLICT DO NOTHING RETURNING "{unless_taken}"' if unless_taken else ""
    return f'INSERT INTO "{table.name}" ({columns}) VALUES {", ".join([row] * count)}{ending}'
