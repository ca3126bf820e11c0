"""Which values of the target column mean bad, which good, and which not yet known."""

import re

import polars as pl

from obligor.errors import DataError
from obligor.files.missing import MISSING_VALUES
from obligor.files.table import Table
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import category_key, category_text

_BAD, _GOOD = "1", "0"
_SYNONYMS = {
    **dict.fromkeys(("true", "t", "yes", "y", "bad"), _BAD),
    **dict.fromkeys(("false", "f", "no", "n", "good"), _GOOD),
}
_WITH_DECIMAL_COMMA = re.compile(r"^([01]),00?$")
_NAMES_THE_GOODS = re.compile(
    r"(is|was|loan|fully)?[ _.-]?"
    r"(good|(re)?paid|approved|performing|creditworthy"
    r"|(no|non|not)[ _.-]?default(ed)?)"
    r"[ _.-]?(flag|ind|loan|customer|credit|off|back|in[ _.-]?full)?"
)
"""Target names under which 1 or yes probably means a good loan."""
_NAMES_A_SCALE = re.compile(
    r"creditability|creditworthiness|(credit|loan)?[ _.-]?(quality|standing)"
)
"""Target names under which 1 may mean good or bad, unless the 1s are too few to be the goods."""
FEWEST_GOODS = 1 / 3


def settle_outcomes(table: Table, column: str, recipe: Recipe) -> tuple[list[str], list[str]]:
    """The values of `column` that mean bad, and those that mean good.

    What the recipe does not state is inferred. Raises DataError if that would be a guess.
    """
    unknown = MISSING_VALUES | _keys(recipe.undecided) | _keys(recipe.missing)
    spellings = table.text(column).drop_nulls().unique().sort()
    seen = {_key(text): category_text(text) for text in spellings if _key(text) not in unknown}
    where = f'{table.source}, column "{column}"'
    listing = ", ".join(f'"{text[:40]}"' for text in list(seen.values())[:6])
    if not seen:
        raise DataError(f"{where}: no row has an outcome.")

    bad = list(recipe.bad)
    if not bad and recipe.good and len(seen.keys() - _keys(recipe.good)) == 1:
        bad = [text for key, text in seen.items() if key not in _keys(recipe.good)]
    if not bad:
        if len(seen) == 1:
            raise DataError(f"{where}: every outcome is {listing}. Training needs goods and bads.")
        doubtful = seen.get(_BAD, "").lower() != "bad" and _one_may_be_good(table, column)
        if seen.keys() != {_BAD, _GOOD} or doubtful:
            raise DataError(
                f"{where}: cannot tell which outcome is bad among {listing}"
                f"{', ...' if len(seen) > 6 else ''}. Name it with --bad, or as bad in the recipe."
            )
        bad = [seen[_BAD]]
    if recipe.good:
        return bad, list(recipe.good)
    if not _keys(bad) & seen.keys():
        raise DataError(f'{where}: no outcome is "{bad[0]}"; it holds {listing}. Check --bad.')
    good = [text for key, text in seen.items() if key not in _keys(bad)]
    if len(good) > 1:
        raise DataError(
            f"{where}: there are {len(seen):,} different outcomes ({listing}). Correct them, or "
            "list each under bad, good or undecided in the recipe."
        )
    return bad, good


def _one_may_be_good(table: Table, column: str) -> bool:
    if not _NAMES_A_SCALE.fullmatch(column.lower()):
        return bool(_NAMES_THE_GOODS.fullmatch(column.lower()))
    counts = table.text(column).drop_nulls().alias("outcome").value_counts().rows()
    ones, zeros = (sum(n for text, n in counts if _key(text) == key) for key in (_BAD, _GOOD))
    return bool(ones >= FEWEST_GOODS * (ones + zeros))


def read_outcomes(table: Table, column: str, recipe: Recipe) -> pl.Series:
    """True for a bad, false for a good, null for a loan with no outcome yet."""
    if both := _keys(recipe.bad) & _keys(recipe.good):
        raise DataError(f'The recipe counts the outcome "{min(both)}" as both bad and good.')
    meaning: dict[str, bool | None] = {
        **dict.fromkeys(MISSING_VALUES | _keys(recipe.undecided) | _keys(recipe.missing)),
        **dict.fromkeys(_keys(recipe.good), False),
        **dict.fromkeys(_keys(recipe.bad), True),
    }
    cells = table.text(column)
    spellings = cells.drop_nulls().unique(maintain_order=True).to_list()
    for text in spellings:
        if _key(text) not in meaning:
            raise DataError(
                f'{table.place((cells == text).arg_true()[0], column)}: "{text[:40]}" is neither '
                f"bad ({', '.join(recipe.bad)}) nor good ({', '.join(recipe.good)}). Correct it, "
                "or list it under bad, good or undecided in the recipe."
            )
    outcomes = {text: meaning[_key(text)] for text in spellings}
    return cells.replace_strict(outcomes, default=None, return_dtype=pl.Boolean)


def means_bad(text: str, recipe: Recipe) -> bool:
    return _key(text) in _keys(recipe.bad)


def _key(text: str) -> str:
    key = _WITH_DECIMAL_COMMA.sub(r"\1", category_key(text))
    return _SYNONYMS.get(key, key)


def _keys(texts: tuple[str, ...] | list[str]) -> set[str]:
    return set(map(_key, texts))
