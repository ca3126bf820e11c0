"""Which values of the target column mean bad, which good, and which not yet known."""

import re

import polars as pl

from obligor.errors import DataError
from obligor.files.missing import MISSING_VALUES
from obligor.files.table import Table
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import category_key

BAD, GOOD = "1", "0"
"""The keys of all the words for yes and for no."""
BAD_WORDS = ("bad", "schlecht", "mauvais", "malo", "mau", "cattivo", "slecht", "zły")
GOOD_WORDS = ("good", "gut", "bon", "bueno", "bom", "buono", "goed", "dobry")
_SYNONYMS = {
    **dict.fromkeys(("true", "t", "yes", "y", "ja", "oui", "sí", "sì", "si", "sim", "tak"), BAD),
    **dict.fromkeys(("false", "f", "no", "n", "nein", "nee", "non", "não", "nao", "nie"), GOOD),
    **dict.fromkeys(BAD_WORDS, BAD),
    **dict.fromkeys(GOOD_WORDS, GOOD),
}
_WITH_DECIMAL_COMMA = re.compile(r"^([01]),00?$")


def read_outcomes(table: Table, column: str, recipe: Recipe) -> pl.Series:
    """True for a bad, false for a good, null for a loan with no outcome yet."""
    if both := outcome_keys(recipe.bad) & outcome_keys(recipe.good):
        raise DataError(f'The recipe counts the outcome "{min(both)}" as both bad and good.')
    meaning: dict[str, bool | None] = {
        **dict.fromkeys(undecided_keys(recipe)),
        **dict.fromkeys(outcome_keys(recipe.good), False),
        **dict.fromkeys(outcome_keys(recipe.bad), True),
    }
    cells = table.text(column)
    spellings = cells.drop_nulls().unique(maintain_order=True).to_list()
    listed = set(map(category_key, (*recipe.bad, *recipe.good)))
    # Where 0 is the bad outcome, "good" must not pass for another spelling of it.
    inverted = {*BAD_WORDS, *GOOD_WORDS} - listed if meaning.get(GOOD) else set()
    for text in spellings:
        if outcome_key(text) not in meaning or category_key(text) in inverted:
            raise DataError(
                f'{table.place((cells == text).arg_true()[0], column)}: "{text[:40]}" is neither '
                f"bad ({', '.join(recipe.bad)}) nor good ({', '.join(recipe.good)}). Correct it, "
                "or list it under bad, good or undecided in the recipe."
            )
    is_bad = cells.is_in([text for text in spellings if meaning[outcome_key(text)]])
    undecided = [text for text in spellings if meaning[outcome_key(text)] is None]
    return is_bad.set(cells.is_in(undecided).fill_null(False), None) if undecided else is_bad


def means_bad(text: str, recipe: Recipe) -> bool:
    return outcome_key(text) in outcome_keys(recipe.bad)


def undecided_keys(recipe: Recipe) -> frozenset[str]:
    return MISSING_VALUES | outcome_keys(recipe.undecided) | outcome_keys(recipe.missing)


def outcome_key(text: str) -> str:
    """The key by which outcomes are matched. 1, true, yes and bad share one."""
    key = _WITH_DECIMAL_COMMA.sub(r"\1", category_key(text))
    return _SYNONYMS.get(key, key)


def outcome_keys(texts: tuple[str, ...] | list[str]) -> set[str]:
    return set(map(outcome_key, texts))
