"""A statement takes only so many parameters: 65,535 on PostgreSQL, and on SQLite maybe half."""

from collections.abc import Collection
from typing import TypeVar

MOST = 5_000

KeyT = TypeVar("KeyT", str, int)


def in_parts(wanted: Collection[KeyT]) -> list[list[KeyT]]:
    """Sorted, and in lists that each fit one `IN`."""
    listed = sorted(wanted)
    return [listed[start : start + MOST] for start in range(0, len(listed), MOST)]
