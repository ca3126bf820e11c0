"""Keeping text in a CSV file from running as a spreadsheet formula, and undoing that."""

import polars as pl

# Apostrophes count too, so that text which already has one comes back with it.
_RISKY = r"['\s]*[=+\-@\t\r]"
_NUMBER = r"^[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?$"


def defused(text: pl.Expr) -> pl.Expr:
    risky = text.str.contains(f"^{_RISKY}") & ~text.str.contains(_NUMBER)
    return pl.when(risky).then(text.str.replace("^", "'")).otherwise(text)


def restored(text: pl.Expr) -> pl.Expr:
    return text.str.replace(f"^'({_RISKY})", "${1}")
