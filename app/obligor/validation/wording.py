"""Numbers as a reader sees them. What is undefined is a dash."""

import json
from collections.abc import Callable, Mapping, Sequence

from obligor.metrics.uncertainty import Interval

NOTHING = "-"


def fixed(value: float | None, digits: int = 4) -> str:
    return NOTHING if value is None else f"{value:z,.{digits}f}"


def percent(share: float | None) -> str:
    if share is None:
        return NOTHING
    return "<0.01%" if 0 < share < 0.00005 else f"{share:z.{2 if 0 < share < 0.01 else 1}%}"


def stated(share: float) -> str:
    """A share that the user gave, with all its digits."""
    return f"{100 * share:g}%"


def count(weight: float) -> str:
    return f"{weight:z,.0f}"


def p_value(p: float | None) -> str:
    if p is None:
        return NOTHING
    return "<0.001" if p < 0.001 else ">0.999" if 0.999 < p < 1 else f"{p:.3f}"


def p_is(p: float) -> str:
    text = p_value(p)
    return f"p{text}" if text[0] in "<>" else f"p={text}"


def span(interval: Interval | None, written: Callable[[float], str] = fixed) -> str:
    return NOTHING if interval is None else " to ".join(map(written, interval))


def settings(values: Mapping[str, object]) -> str:
    return ", ".join(f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in values.items())


def listed(names: Sequence[str], most: int = 5) -> str:
    """As in "a, b and c", or "a, b and 7 more"."""
    shown = [*names[: most - 1], f"{len(names) - most + 1} more"] if len(names) > most else names
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))
