"""Reading the points tables of scorecardpy, R's scorecard and optbinning: variable, bin, points.

scorecardpy and R write intervals as [a,b), join the members of a bin by %,% and have a basepoints
row. optbinning prints a bin's categories as an array, and has the rows Special and Missing.
"""

import ast
import math
import re
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from obligor.errors import ArtifactError
from obligor.exchange.importing.foreign import Attribute, Card, CardColumn
from obligor.files.names import header_key, loose_key
from obligor.files.table import Table
from obligor.recipe.values import NUMBER, number_text

COLUMNS = ("variable", "bin", "points")

_BOUND = r"\s*([+-]?(?:inf|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?))\s*"
_INTERVAL = re.compile(rf"([\[(]){_BOUND},{_BOUND}([\])])", re.IGNORECASE)
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ARRAY = re.compile(
    rf"(?:<\w+>\s*)?\[((?:{_QUOTED}|[^\]'\"])*)\](?:\s*(?:Length|Categories).*)?", re.DOTALL
)
_ITEM = re.compile(rf"(?:np\.\w+\()?({_QUOTED}|[^\s,()]+)")
_ROUNDED = (
    "optbinning's table rounds each edge, to two decimals unless the card is fitted with "
    "show_digits=8, and leaves out the special codes (--set columns.NAME.special=...) and any "
    "intercept (--base-points)."
)


class Interval(NamedTuple):
    """It holds low <= value < high."""

    low: float
    high: float
    attribute: Attribute
    place: str


class _Line(NamedTuple):
    bin: str
    attribute: Attribute
    place: str
    loans: float | None


def read_points_table(table: Table) -> Card:
    names, bins = (table.text(header).to_list() for header in COLUMNS[:2])
    counts = table.numbers("count").values if table.find("count") else [None] * table.height
    bases, lines, spellings = [], dict[str, list[_Line]](), dict[str, str]()
    for row, (name, text, points) in enumerate(zip(names, bins, points_of(table), strict=True)):
        if points is None:
            raise no_number(table, row, "points")
        if loose_key(name or "") in ("basepoints", "base points"):
            bases.append(points)
        elif not (name and text):
            raise ArtifactError(f"{table.place(row, 'bin' if name else 'variable')} is empty.")
        else:
            line = _Line(text, Attribute(points, row), table.place(row, "bin"), counts[row])
            lines.setdefault(spellings.setdefault(header_key(name), name), []).append(line)
    if len(bases) > 1 or not lines:
        problem = "has more than one basepoints row" if lines else "has no bins"
        raise ArtifactError(f"{table.source} {problem}. Give the table of one card.")

    first = {line.bin for line in next(iter(lines.values()))}
    is_optbinning = "Missing" in first and ("Special" in first or not bases)
    is_optbinning &= any(map(_is_optbinnings, first))
    columns = [_column(name, own, is_optbinning=is_optbinning) for name, own in lines.items()]
    last = columns[-1]
    if (last.intervals and not last.intervals[-1]) or (is_optbinning and not last.missing):
        raise ArtifactError(
            f'{table.source} looks cut off: the bins of "{last.name}" do not run to '
            f"{'Missing' if is_optbinning else 'inf'}. Copy it again, or complete them."
        )
    card = Card(kind="a points table", base=sum(bases), columns=columns)
    if is_optbinning:
        card.kind, card.hint = "an optbinning points table", _ROUNDED
        _mark_used_specials(columns, has_counts=bool(table.find("count")))
    return card


def points_of(table: Table) -> list[float | None]:
    return table.numbers("points").values.to_list()


def no_number(table: Table, row: int, column: str) -> ArtifactError:
    cell = table.text(column)[row] or ""
    return ArtifactError(f'{table.place(row, column)}: "{cell[:40]}" is not a number. Correct it.')


def _is_optbinnings(text: str) -> bool:
    return text.startswith("(-inf, ") or (bool(_ARRAY.fullmatch(text)) and not _is_interval(text))


def _is_interval(text: str) -> bool:
    """[1, 2] may be a list of two categories, so it does not make a number of its variable."""
    found = _INTERVAL.fullmatch(text.strip())
    return bool(found and (found[1] + found[4] != "[]" or "inf" in text.lower()))


def _column(name: str, lines: list[_Line], *, is_optbinning: bool) -> CardColumn:
    members = [(part.strip(), line) for line in lines for part in line.bin.split("%,%")]
    is_number = any(_is_interval(text) for text, _ in members)
    column, intervals = CardColumn(name, "number" if is_number else "category"), []
    for text, line in members:
        if text == ("Missing" if is_optbinning else "missing") or (
            text.lower() == "missing" and all(other != "missing" for other, _ in members)
        ):
            if column.missing:
                raise ArtifactError(f'{line.place}: "{name}" has points for missing twice.')
            column.missing = line.attribute
        elif is_optbinning and text == "Special":
            column.unlisted_special, column.special_is_used = line.attribute, bool(line.loans)
        elif is_number and (found := _INTERVAL.fullmatch(text)):
            low, high = float(found[2]), float(found[3])
            low = math.nextafter(low, math.inf) if found[1] == "(" and low > -math.inf else low
            high = math.nextafter(high, math.inf) if found[4] == "]" else high
            intervals.append(Interval(low, high, line.attribute, line.place))
        elif is_optbinning and not is_number and (found := _ARRAY.fullmatch(text)):
            column.values += [(level, line.attribute) for level in _items(found[1], line.place)]
        elif is_optbinning and not NUMBER.fullmatch(text):
            raise ArtifactError(
                f'{line.place}: "{text[:40]}" is neither an interval nor a list of categories. If '
                "it names special codes, write those in its place, joined by %,%."
            )
        elif is_number and not NUMBER.fullmatch(text) and re.search(r"[\[\]()<>]", text):
            raise ArtifactError(f'{line.place}: "{text[:40]}" is no interval. Write it as [25,40).')
        else:
            column.values.append((text, line.attribute))
    if is_number:
        set_intervals(column, intervals, _ROUNDED * is_optbinning)
    elif is_optbinning:  # Its `score` gives an unknown category the variable's last row.
        column.other = column.missing
    return column


def _items(listing: str, place: str) -> list[str]:
    """The categories in the print of a NumPy array, a pandas array or a list."""
    items = _ITEM.findall(listing)
    if "..." in items:
        raise ArtifactError(
            f"{place}: the list of categories is shortened by dots. Write the table again after "
            "making each such Bin a list."
        )
    return [
        ast.literal_eval(item)
        if item[0] in "'\""
        else number_text(float(item))
        if NUMBER.fullmatch(item)
        else item
        for item in items
    ]


def set_intervals(column: CardColumn, intervals: Iterable[Interval], hint: str = "") -> None:
    """Give `column` these intervals, and ones without points wherever they leave a hole."""
    ordered = sorted(intervals, key=lambda each: each[:2])
    wrong = [each for each in ordered if each.low >= each.high]
    wrong += [after for before, after in pairwise(ordered) if after.low < before.high]
    if wrong:
        raise ArtifactError(
            f'{wrong[0].place}: this interval of "{column.name}" is empty, or overlaps another. '
            f"{hint or 'Correct it.'}"
        )
    by_low = {each.low: each.attribute for each in ordered}
    column.edges = sorted({end for each in ordered for end in each[:2] if math.isfinite(end)})
    column.intervals = [by_low.get(low) for low in (-math.inf, *column.edges)]


def _mark_used_specials(columns: list[CardColumn], *, has_counts: bool) -> None:
    """An empty Special has the same points in each variable, so one that differs held loans."""
    specials = [(c, round(c.unlisted_special.points, 6)) for c in columns if c.unlisted_special]
    if specials and not has_counts:
        ((usual, times),) = Counter(points for _, points in specials).most_common(1)
        for column, points in specials if 2 * times > len(specials) else ():
            column.special_is_used = points != usual
