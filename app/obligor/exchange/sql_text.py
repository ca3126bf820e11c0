"""Pieces of SQL that SQLite and PostgreSQL read alike."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

from obligor.errors import InputError
from obligor.recipe.values import number_text
from obligor.text import printable

DIGITS = "'0123456789'"
MAX_COLUMNS = 1_600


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


class Stages:
    """A query under construction: a chain of stages, each of which selects from the one before.

    Each stage is a materialised table expression. Were they merged, the database would copy each
    expression into every place that uses it, and the copies would multiply from stage to stage.
    Users' column names appear only in the first and last stages, so they cannot clash with aliases.
    """

    def __init__(self, table: str, keep: Sequence[str]) -> None:
        self._source = f"{'.'.join(map(identifier, table.split('.')))} AS a"
        self._stages: list[str] = []
        self._carried: list[str] = []
        self.kept = {f"keep_{i}": f"a.{identifier(name)}" for i, name in enumerate(keep, 1)}
        self.labels: dict[str, str] = {}
        """For an alias, the comment that stands above its expression."""

    def add(
        self, purpose: str, columns: dict[str, str], *, only: Sequence[str] | None = None
    ) -> None:
        """Add a stage that computes `columns` and passes on the earlier ones.

        With `only`, it passes on just those and the columns that the user asked to keep.
        """
        carried = [
            name
            for name in self._carried
            if name not in columns and (only is None or name in only or name in self.kept)
        ]
        if len(carried) + len(columns) > MAX_COLUMNS:
            raise InputError(
                f"The query would need more than {MAX_COLUMNS:,} columns at once, which PostgreSQL "
                "does not allow. Export as PMML, or use fewer inputs, rules or --keep columns."
            )
        lines = [", ".join(carried)] if carried else []
        for name, expression in columns.items():
            label = f"{comment(self.labels[name])}\n    " if name in self.labels else ""
            lines.append(f"{label}{expression} AS {name}")
        name, listing = f"obligor_{len(self._stages) + 1}", ",\n    ".join(lines)
        self._stages.append(
            f"{comment(purpose)}\n{name} AS MATERIALIZED (\n"
            f"  SELECT\n    {listing}\n  FROM {self._source}\n)"
        )
        self._source, self._carried = name, [*carried, *columns]

    def select(self, heading: Sequence[str], columns: Sequence[str]) -> str:
        """The whole query, under a comment for each line of `heading`."""
        comments = "\n".join(map(comment, heading))
        stages, listing = ",\n".join(self._stages), ",\n    ".join(columns)
        return f"{comments}\nWITH\n{stages}\nSELECT\n    {listing}\nFROM {self._source};\n"
