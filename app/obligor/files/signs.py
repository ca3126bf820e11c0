"""Signs that delimited text may hold something that takes a search of every cell to find.

Each is a pattern for the text's outline, which is the text without its digits. Where a sign is
absent, so is the thing. The reverse does not hold.
"""

import polars as pl

TOTALS = "otal|OTAL|otaal|umme|rgebnis"
"""The label of a subtotal."""
DATE_ORDER = "[-/.] ?[-/.]"
"""A date whose day and month could be swapped."""
DECIMAL_COMMA = r'(?:^|[,\n])"(?:[^"]|"")*,|\.\.|[\uff0c-\uff19]'
"""Between commas, a number that cannot have a decimal point: "1,5" in quotes, or 1.234.567."""


def found_in(outline: str, signs: set[str]) -> set[str]:
    text = pl.Series([outline])
    return {sign for sign in signs if text.str.contains(sign).item()}
