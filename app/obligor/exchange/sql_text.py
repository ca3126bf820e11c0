"""Pieces of SQL that SQLite and PostgreSQL read alike."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

from obligor.errors import InputError
from obligor.recipe.values import number_text
from obligor.text import printable

DIGITS = "'0123456789'"


def identifier(name: str) -> str:
    if not name or "\0" in name:
        raise InputError("The name of a table or column may not be empty, or hold NUL.")
    return '"' + name.replace('"', '""') + '"'


def string(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def comment(text: str) -> str:
    return f"-- {printable(text)}"


def double(expression: str) -> str:
    return f"CAST({expression} AS DOUBLE PRECISION)"


def number(value: float) -> str:
    """A literal that is read as exactly `value`.

    SQLite can misread the last bit of a decimal, so a risky one is written as an exact quotient.
    """
    text = number_text(value)
    off_by = abs(Fraction(text) - Fraction(value)) / Fraction(math.ulp(value))
    mantissa, exponent = math.frexp(value)
    # Under a power of two the doubles are twice as close.
    is_safe = off_by < (0.24 if abs(mantissa) == 0.5 else 0.48)
    if is_safe and len(text) <= 15 and abs(exponent) < 60:
        return text
    whole, shift = int(mantissa * 2**53), exponent - 53
    powers = [60] * (abs(shift) // 60) + [abs(shift) % 60]
    scaling = "".join(f" {'/' if shift < 0 else '*'} {2**power}" for power in powers)
    return f"({double(str(whole))}{scaling} /* {text} */)"


def among(expression: str, values: Iterable[str]) -> str:
    first, *rest = values
    return f"{expression} IN ({', '.join((first, *rest))})" if rest else f"{expression} = {first}"


def case(branches: Sequence[tuple[str, object]], otherwise: object = None, *, of: str = "") -> str:
    """A CASE expression, with one branch to a line unless all fit on one."""
    if not branches:
        return str(otherwise)
    parts = [f"WHEN {when} THEN {then}" for when, then in branches]
    parts += [] if otherwise is None else [f"ELSE {otherwise}"]
    start = f"CASE {of}".rstrip()
    if sum(map(len, parts)) < 200 and (of or len(branches) == 1):
        return " ".join((start, *parts, "END"))
    return "\n      ".join((start, *parts)) + "\n    END"


def is_not_number(text: str) -> str:
    """SQL that is true if lower-case `text` is no number. SQLite would cast "12k" to 12."""
    exponent = f"ltrim(ltrim(ltrim(ltrim({text}, '+-'), {DIGITS}), '.'), {DIGITS})"
    return (
        f"(rtrim({exponent}, {DIGITS}) NOT IN ('', 'e', 'e+', 'e-')"
        f"\n        OR substr(ltrim({text}, '+-.'), 1, 1) IN ('', 'e')"
        f" OR rtrim({text}, 'e+-') <> {text}"
        f"\n        OR substr({text}, 2, 1) IN ('+', '-') OR replace({text}, '..', '') <> {text})"
    )
