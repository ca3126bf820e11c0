"""What a user may say about a file, where detection is not enough."""

import string
from dataclasses import dataclass

from obligor.errors import DataError

_SEPARATOR_NAMES = {"tab": "\t", r"\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|"}
_SEPARATOR_NAMES["space"] = " "
SEPARATORS = frozenset(string.punctuation + "\t \x01\x1f") - {'"'}


@dataclass(frozen=True)
class ReadOptions:
    """Whatever is None is detected. `header_row` counts from 1."""

    separator: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    dash: str | None = None
    no_header: bool = False

    def __post_init__(self) -> None:
        if self.separator in _SEPARATOR_NAMES:
            object.__setattr__(self, "separator", _SEPARATOR_NAMES[self.separator])
        if self.separator is not None and self.separator not in SEPARATORS:
            raise DataError(
                f'--separator must be a punctuation mark, tab or space, not "{self.separator}".'
            )
        if self.encoding is not None and not _is_text_encoding(self.encoding):
            raise DataError(
                f'--encoding "{self.encoding}" is unknown. Usual ones are utf-8, utf-16 and cp1252.'
            )
        if self.decimal not in (None, ".", ","):
            raise DataError(f'--decimal must be "." or ",", not "{self.decimal}".')
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise DataError(f'--date-order must be dmy, mdy or ymd, not "{self.date_order}".')
        if self.dash not in (None, "zero", "gap"):
            raise DataError(f'--dash must be zero or gap, not "{self.dash}".')
        if self.sheet is not None and not self.sheet.strip():
            raise DataError("--sheet must be a sheet's name or number.")
        if self.header_row is not None and self.header_row < 1:
            raise DataError(f"--header-row counts from 1, so it cannot be {self.header_row}.")
        if self.header_row and self.no_header:
            raise DataError("Pass --header-row or --no-header, not both.")


def _is_text_encoding(name: str) -> bool:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    return True
