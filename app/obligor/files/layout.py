"""Finding the header among the first rows of a CSV file or a sheet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_high

from obligor.errors import DataError
from obligor.files.missing import MISSING_VALUES
from obligor.files.numbers import CURRENCY, is_number
from obligor.files.options import ReadOptions

SAMPLE_ROWS = 200

Row = Sequence[str]
_ROWS_TO_JUDGE = 20
_YEAR = re.compile(r"(19|20)\d\d")
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+")
_RULE = re.compile("-{3,}|={3,}")
_UNIT = re.compile(rf"[(\[]?(?:{CURRENCY}|[-%#]|(?i:years?|months?|days?|count|ratio))[)\]]?")


@dataclass(frozen=True)
class Layout:
    """The column names, the indices of the header and of the first data, and the rows around."""

    names: Row
    header: int | None
    start: int
    titles: Sequence[Row] = ()
    units: Row = ()

    @property
    def notes(self) -> list[str]:
        notes, above = [], len(self.titles)
        if any(map(any, self.titles)):
            skipped = "row 1" if above == 1 else f"rows 1 to {above}"
            notes.append(f"Skipped {skipped}, above the header in row {above + 1}.")
        if self.units:
            notes.append(f"Skipped row {self.start}, which holds units or a rule.")
        return notes


def find_layout(source: str, rows: Sequence[Row], options: ReadOptions) -> Layout:
    """`rows` are the first of the file, with trimmed cells."""
    if given := options.header_row:
        if given > len(rows) or not any(rows[given - 1]):
            raise DataError(f"{source}, row {given}: there is nothing here for --header-row.")
    elif not any(map(any, rows)):
        raise DataError(
            f"{source} is empty, or starts with {SAMPLE_ROWS} empty rows and needs --header-row."
        )
    if options.no_header:
        width = median_high(len(row) for row in rows if any(row))
        start = next(index for index, row in enumerate(rows) if row)
        return Layout([f"column_{n + 1}" for n in range(width)], None, start)
    header = given - 1 if given else likeliest_header(rows)
    if not given and _looks_like_data(rows, header):
        raise DataError(
            f"{source}, row {header + 1}: this looks like data, not column names. Pass --no-header "
            "if the file has none, and its columns will be column_1, column_2 and so on. Or pass "
            "--header-row to say where the names are, or --separator if columns run together."
        )
    below = rows[header + 1 :]
    units = below[0] if below and _is_units(below[0], below[1:]) else ()
    return Layout(rows[header], header, header + 1 + bool(units), rows[:header], units)


def _looks_like_data(rows: Sequence[Row], index: int) -> bool:
    """Names are words above the columns of numbers, and do not recur among the values."""
    row = rows[index]
    below = [other for other in rows[index + 1 :] if other != row]
    numbers = count_numbers(row)
    if numbers > _filled(row) / 2 or (numbers and any(map(any, rows[:index]))):
        return True
    words = alike = 0
    for position, cell in enumerate(row):
        column = [other[position] for other in below if position < len(other)]
        if _YEAR.fullmatch(cell):
            alike += 2 * sum(bool(_YEAR.fullmatch(each)) for each in column) > len(column)
        elif not _holds_numbers(below, position):
            alike += bool(cell) and (cell in column or bool(_DATE.match(cell)))
        elif is_number(cell) or (cell and cell.lower() in MISSING_VALUES):
            alike += 1
        elif cell:
            words += 1
    return alike > words


def count_numbers(row: Row) -> int:
    """Years are left out, since they can be column names."""
    return sum(is_number(cell) and not _YEAR.fullmatch(cell) for cell in row)


def likeliest_header(rows: Sequence[Row]) -> int:
    """The first row that is about as full as the data, unless a fuller row of names follows."""
    used = [index for index, row in enumerate(rows) if any(row)]
    wide = [index for index in used if _filled(rows[index]) > 1]
    if not wide or 2 * len(wide) <= len(used) - used.index(wide[0]):
        return next((index for index in used if not rows[index][0].startswith("# ")), used[0])
    typical = median_high(_filled(rows[index]) for index in wide)
    best, *later = (index for index in wide if 2 * _filled(rows[index]) > typical)
    for index in later:
        row = rows[index]
        if count_numbers(row) and _filled(row) >= typical:
            break
        may_be_title = _filled(row) > _filled(rows[best]) or rows[best][0].startswith("# ")
        if may_be_title and _heads_numbers(row, rows[index + 1 :]):
            best = index
    return best


def _heads_numbers(row: Row, below: Sequence[Row]) -> bool:
    """Whether the row has only words, one of them above a column of numbers."""
    return not count_numbers(row) and any(
        name.lower() not in MISSING_VALUES
        and not is_number(name)
        and _holds_numbers(below, position)
        for position, name in enumerate(row)
    )


def _is_units(row: Row, below: Sequence[Row]) -> bool:
    """Whether the row has nothing but dashes that underline the header, or units above numbers."""
    return any(row) and all(
        _RULE.fullmatch(cell)
        or (
            _UNIT.fullmatch(cell)
            and cell.lower() not in MISSING_VALUES
            and _holds_numbers(below, position)
        )
        for position, cell in enumerate(row)
        if cell
    )


def _holds_numbers(rows: Sequence[Row], position: int) -> bool:
    column = [row[position] for row in rows[:_ROWS_TO_JUDGE] if position < len(row)]
    values = [cell for cell in column if cell.lower() not in MISSING_VALUES]
    return sum(map(is_number, values)) > len(values) / 2


def _filled(row: Row) -> int:
    return sum(map(bool, row))
