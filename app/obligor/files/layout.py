"""Finding the header among the first rows of a CSV file or a sheet."""

import re
from collections.abc import Sequence
from statistics import median_high

from obligor.errors import DataError
from obligor.files.missing import MISSING_VALUES
from obligor.files.numbers import CURRENCY, is_number

SAMPLE_ROWS = 200

Row = Sequence[str]
_ROWS_TO_JUDGE = 20
_YEAR = re.compile(r"(19|20)\d\d")
_RULE = re.compile("-{3,}|={3,}")
_UNIT = re.compile(rf"[(\[]?(?:{CURRENCY}|[-%#]|(?i:years?|months?|days?|count|ratio))[)\]]?")


def find_header(source: str, rows: Sequence[Row], header_row: int | None) -> int:
    """The header's index in `rows`, whose cells are trimmed."""
    if header_row is not None:
        if header_row > len(rows) or not any(rows[header_row - 1]):
            raise DataError(f"{source}, row {header_row}: there is nothing here for --header-row.")
        return header_row - 1
    if not any(map(any, rows)):
        raise DataError(
            f"{source} is empty, or starts with {SAMPLE_ROWS} empty rows and needs --header-row."
        )
    index = _likeliest_header(rows)
    numbers = count_numbers(rows[index])
    if numbers > _filled(rows[index]) / 2 or (numbers and any(map(any, rows[:index]))):
        raise DataError(
            f"{source}, row {index + 1}: this looks like data, not column names. Add a header, "
            "or pass --header-row to say where it is. If columns run together, pass --separator."
        )
    return index


def find_data(rows: Sequence[Row], header: int) -> tuple[int, list[str]]:
    """The index at which the data starts, and notes on the rows that are passed over."""
    notes = []
    if any(map(any, rows[:header])):
        skipped = "row 1" if header == 1 else f"rows 1 to {header}"
        notes.append(f"Skipped {skipped}, above the header in row {header + 1}.")
    if header + 1 < len(rows) and _is_units(rows[header + 1], rows[header + 2 :]):
        return header + 2, [*notes, f"Skipped row {header + 2}, which holds units or a rule."]
    return header + 1, notes


def count_numbers(row: Row) -> int:
    """Years are left out, since they can be column names."""
    return sum(is_number(cell) and not _YEAR.fullmatch(cell) for cell in row)


def _likeliest_header(rows: Sequence[Row]) -> int:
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
