"""Statements over many rows, alike on SQLite and PostgreSQL."""

from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any, TypeVar

import sqlalchemy as sa
from pydantic_core import to_json
from sqlalchemy.dialects import postgresql, sqlite

MAX_PARAMETERS = 5_000
"""A statement takes 65,535 on PostgreSQL, and on SQLite maybe half as many."""
_ROWS_AT_ONCE = 40
"""Each number of rows is a statement of its own, which SQLite's driver keeps prepared."""
_ROWS_IN_BULK = 200
_MAX_JSON = 100_000_000
"""Bytes. PostgreSQL's jsonb holds 268 MB."""

Select = sa.Select[*tuple[Any, ...]]
KeyT = TypeVar("KeyT", str, int)


def in_parts(wanted: Collection[KeyT]) -> list[list[KeyT]]:
    """The keys, sorted, in lists that each fit one `IN`."""
    listed = sorted(wanted)
    return [listed[at : at + MAX_PARAMETERS] for at in range(0, len(listed), MAX_PARAMETERS)]


def among(column: sa.ColumnElement[Any], keys: Sequence[KeyT]) -> sa.ColumnElement[bool]:
    """`column IN keys`, without SQLAlchemy's inspection of each key."""
    return column.in_(sa.bindparam(None, keys, column.type, expanding=True))


def rows_in(
    connection: sa.Connection, query: Select, column: sa.ColumnElement[Any], keys: Collection[KeyT]
) -> list[sa.Row[*tuple[Any, ...]]]:
    """The rows of `query` whose `column` is among `keys`, however many those are."""
    parts = (connection.execute(query.where(among(column, some))).all() for some in in_parts(keys))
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
    columns = ", ".join(f'"{name}"' for name in names)
    opening = f'INSERT INTO "{table.name}" ({columns})'
    ending = f' ON CONFLICT DO NOTHING RETURNING "{unless_taken}"' if unless_taken else ""
    inserted: list[Any] = []
    in_bulk = len(rows) - len(rows) % _ROWS_IN_BULK
    starts = [*range(0, in_bulk, _ROWS_IN_BULK), *range(in_bulk, len(rows), _ROWS_AT_ONCE)]
    for start, end in pairwise([*starts, len(rows)]):
        values, parameters = _values(connection.dialect, table, names, rows[start:end])
        result = connection.exec_driver_sql(f"{opening} {values}{ending}", parameters)
        if unless_taken:
            inserted += result.scalars().all()
    return inserted


def _values(
    dialect: sa.Dialect, table: sa.Table, names: tuple[str, ...], rows: Sequence[Sequence[object]]
) -> tuple[str, tuple[object, ...]]:
    """The part of an INSERT that gives the rows, with its parameters.

    PostgreSQL gets them as one JSON text, since both it and its driver are slow to read a statement
    with many parameters. A row that is alone may be an artifact, which is too large for that.
    """
    if dialect.name == "postgresql" and len(rows) > 1:
        text = to_json(rows, bytes_mode="hex", inf_nan_mode="strings").decode()
        if len(text) <= _MAX_JSON:
            return _select_from_json(dialect, table, names), (text,)
    values = list(chain.from_iterable(rows))
    for place, convert in _conversions(dialect, table, names):
        own = values[place :: len(names)]
        converted = {value: convert(value) for value in set(own)}
        values[place :: len(names)] = map(converted.__getitem__, own)
    row = f"({', '.join(['?' if dialect.name == 'sqlite' else '%s'] * len(names))})"
    return f"VALUES {', '.join([row] * len(rows))}", tuple(values)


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


@lru_cache(maxsize=16)
def _select_from_json(dialect: sa.Dialect, table: sa.Table, names: tuple[str, ...]) -> str:
    cells = (
        f"decode(cells ->> {place}, 'hex')" if kind == "BYTEA" else f"(cells ->> {place})::{kind}"
        for place, kind in enumerate(table.c[name].type.compile(dialect) for name in names)
    )
    return f"SELECT {', '.join(cells)} FROM jsonb_array_elements(%s::jsonb) AS cells"
