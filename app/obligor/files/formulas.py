"""Keeping text in a CSV file from running as a spreadsheet formula, and undoing that."""

import polars as pl

# Apostrophes count too, so that text which already has one comes back with it.
_RISKY = r"['\s]*[=+\-@\t\r]"
# Where the list separator is a semicolon, a spreadsheet starts a new cell inside our field.
_BREAK, _RISKY_INSIDE = r"[;\t\r\n]", r"""['" ]*[=+\-@]"""
_RISKY_START = r"^['\s=+\-@]"
_KEPT_AS_TEXT = "'*[0-9]+$"
_NUMBER = r"^[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?$"


def may_need_defusing(text: pl.Series, *, has_breaks: bool) -> bool:
    """Whether `defused` might change any cell, which takes far less time to tell.

    `has_breaks` may be False only if no cell holds a semicolon, a tab or a line break.
    """
    if has_breaks:
        return text.str.contains(f"{_RISKY_START}|{_BREAK}{_RISKY_INSIDE}").any()
    begin_as_words = not text.count() or (str(text.min()) >= "A" and str(text.max()) < "~")
    return not begin_as_words and text.str.contains(_RISKY_START).any()


def defused(text: pl.Expr) -> pl.Expr:
    text = text.str.replace_all(f"({_BREAK})({_RISKY_INSIDE})", "${1}'${2}")
    risky = text.str.contains(f"^(?:{_RISKY}|'{_KEPT_AS_TEXT})") & ~text.str.contains(_NUMBER)
    return pl.when(risky).then(text.str.replace("^", "'")).otherwise(text)


def restored(text: pl.Expr) -> pl.Expr:
    """Also undoes '007 and ="007", by which exports keep a spreadsheet from dropping zeros."""
    text = text.str.replace(f"""^(?:'({_RISKY}|{_KEPT_AS_TEXT})|="([^"]*)"$)""", "${1}${2}")
    return text.str.replace_all(f"({_BREAK})'({_RISKY_INSIDE})", "${1}${2}")
