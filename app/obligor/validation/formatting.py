"""Formatting numbers and lists for tables and sentences. An undefined value is a dash."""

import json
from collections.abc import Callable, Mapping, Sequence

from obligor.families.exhibits import Table
from obligor.metrics.uncertainty import Interval

DASH = "-"


def fixed(value: float | None, digits: int = 4) -> str:
    return DASH if value is None else f"{value:z,.{digits}f}"


def percent(share: float | None) -> str:
    if share is None:
        return DASH
    return "<0.01%" if 0 < share < 0.00005 else f"{share:z.{2 if 0 < share < 0.01 else 1}%}"


def exact_percent(share: float) -> str:
    """A share that the user gave, with all its digits."""
    return f"{100 * share:g}%"


def count(weight: float) -> str:
    return f"{weight:z,.0f}"


def p_value(p: float | None) -> str:
    if p is None:
        return DASH
    return "<0.001" if p < 0.001 else ">0.999" if 0.999 < p < 1 else f"{p:.3f}"


def p_statement(p: float) -> str:
    """A p-value for a sentence, such as p=0.031 or p<0.001."""
    text = p_value(p)
    return f"p{text}" if text[0] in "<>" else f"p={text}"


def interval_text(interval: Interval | None, written: Callable[[float], str] = fixed) -> str:
    return DASH if interval is None else " to ".join(map(written, interval))


def settings_text(values: Mapping[str, object]) -> str:
    return ", ".join(f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in values.items())


def join_names(names: Sequence[str], most: int = 5) -> str:
    """As in "a, b and c", or "a, b and 7 more"."""
    shown = [*names[: most - 1], f"{len(names) - most + 1} more"] if len(names) > most else names
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def table_of_rows(title: str, caption: str, rows: Sequence[Mapping[str, str]]) -> Table:
    """A table from rows that each map the column headings to their cells."""
    header, cells = list(rows[0] if rows else ()), [list(row.values()) for row in rows]
    return Table(title=title, caption=caption, header=header, rows=cells)
