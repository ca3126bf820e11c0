"""How the names of columns are compared. Recipes use this too, so it does not import polars."""

import re
import unicodedata

BLANKS = " \t\r\n\v\f\0\x1a\xa0\u2002\u2003\u2007\u2009\u200b\u202f\u3000\ufeff"

_JOINER = re.compile(r"(?<=[^\W_])[ _.-]+(?=[^\W_])")


def header_key(name: str) -> str:
    """What is left of a name without letter case, spare spaces and Unicode's variant forms."""
    return " ".join(unicodedata.normalize("NFKC", name.strip(BLANKS)).casefold().split())


def loose_key(name: str) -> str:
    """As `header_key`, whatever joins the words: SAS and SQL write loan_amount, R loan.amount."""
    return _JOINER.sub(" ", header_key(name))
