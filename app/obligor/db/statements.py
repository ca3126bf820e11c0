"""Statements over many rows, alike on SQLite and PostgreSQL."""

from collections.abc import Collection, Sequence
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

MAX_PARAMETERS = 5_000
"""A statement takes 65,535 on PostgreSQL, and on SQLite maybe half as many."""

KeyT = TypeVar("KeyT", str, int)


def in_parts(wanted: Collection[KeyT]) -> list[list[KeyT]]:
    """Sorted, and in lists that each fit one `IN`."""
    listed = sorted(wanted)
    return [listed[at : at + MAX_PARAMETERS] for at in range(0, len(listed), MAX_PARAMETERS)]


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
    if not rows:
        return []
    insert = insert_unless_present(connection, table) if unless_taken else table.insert()
    insert = insert.returning(table.c[unless_taken or names[0]])
    return list(connection.scalars(insert, [dict(zip(names, row, strict=True)) for row in rows]))
