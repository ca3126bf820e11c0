"""Normalising values, so that a file, a frame and a JSON body all give the same spelling."""

import hashlib
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import TypeVar

Cell = float | str | None
"""A clean value: a number, a category, a date as 2026-05-31, or a missing value."""
T = TypeVar("T")

MAX_TEXT = 1_000
MAX_ID = 200
YEARS = (1000, 2999)
"""Of a date. One outside them, such as 9999-12-31, is a code."""
MAX_WEIGHT = 1e12
NUMBER = re.compile(r"\s*[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?\s*")
YES_NO = (("true", "false"), ("yes", "no"), ("y", "n"), ("1", "0"))

_PLAIN_DECIMAL = re.compile(r"-?(0|[1-9][0-9]*)\.[0-9]+")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_INFINITY = re.compile(r"([+\u2212-]?) ?(?:inf|infinity|∞|1[.,]#inf0*(?:e\+0+)?)")
_WORD_BREAK = re.compile(
    r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|_|(?<=\D)\.(?=\D)"
    r"|(?<=[A-Za-z]{2})(?=\d)|(?<=\d)(?=[A-Za-z]{3})"
)
_ACRONYMS = frozenset(("APR", "EBIT", "EBITDA", "FICO", "ID", "ROA", "ROE", "UK", "VAT"))
_ABBREVIATIONS = {
    "acct": "account",
    "accts": "accounts",
    "amt": "amount",
    "amnt": "amount",
    "avg": "average",
    "bal": "balance",
    "cnt": "count",
    "delinq": "delinquencies",
    "derog": "derogatory reports",
    "dpd": "days past due",
    "dti": "debt-to-income ratio",
    "inq": "inquiries",
    "ltv": "loan-to-value ratio",
    "mths": "months",
    "num": "number",
    "pct": "percentage",
    "pmt": "payment",
    "yrs": "years",
}
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")


def number_text(value: float) -> str:
    """The shortest text that reads back as `value`: 40.0 is "40", and −0.0 is "0"."""
    return str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(value)


def category_text(value: str | float | bool) -> str:
    """A category as it is stored and shown: 1, 1.0 and "1.0" are all "1", while "007" stays."""
    if not isinstance(value, str):
        if isinstance(value, bool):
            return "true" if value else "false"
        return str(value) if isinstance(value, int) else number_text(float(value))
    text = " ".join(value.split())
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_FULL_WIDTH)
    if "." not in text:
        return text
    return text.rstrip("0").rstrip(".") if _PLAIN_DECIMAL.fullmatch(text) else text


def category_key(value: str | float | bool) -> str:
    """The key by which categories are matched, ignoring letter case and spacing."""
    return category_text(value).casefold()


def special_key(text: str) -> str:
    """The key by which a number's special codes and words are matched.

    A word's is its `category_key`. Every spelling of infinity, 1e999 included, is "inf" or "-inf".
    """
    key = category_key(text)
    if NUMBER.fullmatch(key):
        return number_text(float(key))
    if infinity := _INFINITY.fullmatch(key):
        return "inf" if infinity[1] in ("", "+") else "-inf"
    return key


def word_code(key: str) -> float:
    """The number, about 1e271, that stands for a special word in a column of doubles.

    Models and the ids of stored loans hold it, so it must never change. It is never shown, and is
    so large that arithmetic which took it for an amount could not go unnoticed.
    """
    bits = int.from_bytes(hashlib.sha256(key.encode()).digest()[:8]) >> 12
    return math.ldexp(2**52 + bits, 900 - 52)


def with_synonyms(by_key: Mapping[str, T]) -> dict[str, T]:
    """Extend the mapping of a yes-or-no column to true, yes, y, 1 and their opposites.

    `by_key` is keyed by `category_key`. A column with only one of the two values is extended too.
    Any other mapping is returned unchanged.
    """
    for own in YES_NO:
        if by_key.keys() <= set(own):
            meanings = (each for pair in YES_NO for each in zip(pair, own, strict=True))
            return {word: by_key[key] for word, key in meanings if key in by_key}
    return dict(by_key)


def is_storable(text: str) -> bool:
    """False for NUL and lone surrogates, which PostgreSQL and UTF-8 refuse."""
    return text.isprintable() or _UNSTORABLE.search(text) is None


def plain_name(name: str) -> str:
    """A name as words: months_in_job and MonthsInJob are "Months in job". An acronym stays one.

    A replayed decision must repeat its reasons, so the wording is fixed for a `Policy.version`.
    """
    words = _WORD_BREAK.sub(" ", name).split()
    text = " ".join(_plain_word(word, is_shouted=name.isupper()) for word in words) or name
    return text[0].upper() + text[1:]


def _plain_word(word: str, *, is_shouted: bool) -> str:
    if written_out := _ABBREVIATIONS.get(word.lower()):
        return written_out
    is_acronym = word.isupper() and not (is_shouted and re.search("[AEIOUY]|[^A-Z]", word))
    return word.upper() if is_acronym or word.upper() in _ACRONYMS else word.lower()


def in_words(labels: Sequence[str]) -> str:
    """Labels in one phrase, such as "Income, rent and age" is."""
    first, *others = labels
    rest = [each if each[:2].isupper() else each[0].lower() + each[1:] for each in others]
    return " and ".join(filter(None, (", ".join([first, *rest[:-1]]), *rest[-1:])))
