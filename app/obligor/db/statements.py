"""Statements over many rows, alike on SQLite and PostgreSQL."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from itertools import chain, pairwise
from operator import itemgetter
from typing import Any, TypeVar

import sqlalchemy as sa
from pydantic_core import to_json
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import IntegrityError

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
    inserted: list[Any] = []
    dialect, in_bulk = connection.dialect, len(rows) - len(rows) % _ROWS_IN_BULK
    starts = [*range(0, in_bulk, _ROWS_IN_BULK), *range(in_bulk, len(rows), _ROWS_AT_ONCE)]
    for start, end in pairwise([*starts, len(rows)]):
        some = rows[start:end]
        text = _as_json(some) if dialect.name == "postgresql" else None
        statement = partial(_statement, dialect, table, names, None if text else len(some))
        parameters = (text,) if text else _flattened(dialect, table, names, some)
        if unless_taken and dialect.name == "sqlite":
            # For each row that it returned, SQLite's one writer would wait for the interpreter
            # lock. A taken key is rare, and undoes only this statement.
            with suppress(IntegrityError):
                connection.exec_driver_sql(statement(None), parameters)
                inserted += map(itemgetter(names.index(unless_taken)), some)
                continue
        result = connection.exec_driver_sql(statement(unless_taken), parameters)
        if unless_taken:
            inserted += result.scalars().all()
    return inserted


def _as_json(rows: Sequence[Sequence[object]]) -> str | None:
    """PostgreSQL and its driver read one JSON text faster than a statement with many parameters.

    None if it would be too long, and for a single row, which may be a whole artifact.
    """
    if len(rows) == 1:
        return None
    text = to_json(rows, bytes_mode="hex", inf_nan_mode="strings")
    return text.decode() if len(text) <= _MAX_JSON else None


def _flattened(
    dialect: sa.Dialect, table: sa.Table, names: tuple[str, ...], rows: Sequence[Sequence[object]]
) -> tuple[object, ...]:
    values = list(chain.from_iterable(rows))
    for place, convert in _conversions(dialect, table, names):
        own = values[place :: len(names)]
        converted = {value: convert(value) for value in set(own)}
        values[place :: len(names)] = map(converted.__getitem__, own)
    return tuple(values)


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
    dialect: sa.Dialect,
    table: sa.Table,
    names: tuple[str, ...],
    count: int | None,
    unless_taken: str | None,
) -> str:
    """It takes the values of `count` rows or, without a count, all rows as JSON."""
    if count:
        row = f"({', '.join(['?' if dialect.name == 'sqlite' else '%s'] * len(names))})"
        source = f"VALUES {', '.join([row] * count)}"
    else:
        cells = (
            f"decode(cells ->> {at}, 'hex')" if kind == "BYTEA" else f"(cells ->> {at})::{kind}"
            for at, kind in enumerate(table.c[name].type.compile(dialect) for name in names)
        )
        source = f"SELECT {', '.join(cells)} FROM jsonb_array_elements(%s::jsonb) AS cells"
    columns = ", ".join(f'"{name}"' for name in names)
    ending = f' ON CONFLICT DO NOTHING RETURNING "{unless_taken}"' if unless_taken else ""
    return f'INSERT INTO "{table.name}" ({columns}) {source}{ending}'
