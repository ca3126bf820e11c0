"""Finding the codes among a column's real numbers: -7, 99999999, "No record" or infinity.

Only the column's own values decide, never the outcomes.
"""

import re
from collections.abc import Mapping
from functools import partial

import numpy as np
import polars as pl

from obligor.arrays import Bools, Floats, Ints
from obligor.files.numbers import DASHES, is_number
from obligor.files.table import Parsed, Table
from obligor.recipe.inference import names
from obligor.recipe.values import YES_NO, category_text, number_text, special_key

MAX_CODES = 10
REPEATED = 5
"""So many equal cells are no accident and no typing error."""

_NINES = re.compile(
    r"-?(?:9[1-9]|9{2,}[0-9]|9{3,}[0-9]{2}|8{2,}|7{2,}|[789])(?:\.9+)?|25[45]|32767|65535|-32768|-128"
)
"""How codes are usually chosen: 9, 98, 999, 9999.99, 888, -7, -999, or the end of a byte."""
_DAYS = names.word_set("days dpd tage jours dias giorni dagen dni")
_WHOLE_MONTHS = (*range(30, 721, 30), 365)
_FLAGS = names.word_set("is has flag flg fl ind indicator kz")
_SIGNED = names.word_set(
    "trend sign change delta diff direction sentiment outlook tendenz tendance tendencia tendenza"
)
_NEVER_ZERO = names.word_set("score fico age year alter edad idade eta leeftijd wiek")
_ALWAYS_A_CODE = re.compile(r"-?inf|\.[a-z_]|nd[1-7]")
"""Infinity, the missing codes of SAS and Stata, and the no-data codes of European loan tapes."""
_WORD_WITH_DIGITS = re.compile(
    r"[^\W\d].*[^\W\d]|[^\W\d]{3}.* .*|[^\W\d]{1,4}[-_]?\d\d?|[<>≤≥].*|.*\+"
)
_LOST_NUMBER = re.compile(r"#{2,}|#uncalculated!")
"""A spreadsheet had a number there, and did not save it."""


def words_among(table: Table, header: str, numbers: Parsed) -> dict[str, int]:
    """The words that stand in for a number, with their counts. A typing error is not among them.

    There are none if the column is rather a category, some of whose levels are numbers.
    """
    if not numbers.failed.any():
        return {}
    distinct = set(numbers.values.drop_nulls().unique().head(50))
    cells = table.text(header).filter(numbers.failed).value_counts(name="\0").sort(header)
    if not distinct or len(cells) > 1_000:
        return {}
    spelled: dict[str, str] = {}
    counts: dict[str, int] = {}
    for text, count in cells.rows():
        word = spelled.setdefault(special_key(text), category_text(text))
        counts[word] = counts.get(word, 0) + count
    certain = {word: counts[word] for key, word in spelled.items() if _ALWAYS_A_CODE.fullmatch(key)}
    others = {w: n for w, n in counts.items() if w not in certain and _is_word(w, n, distinct)}
    are_rare = sum(others.values()) <= 0.01 * table.height
    fit = len(others) <= MAX_CODES and (are_rare or len(distinct) > max(2, len(others)))
    return certain | others if fit else certain


def _is_word(text: str, count: int, numbers: set[float]) -> bool:
    key = text.casefold()
    if text in DASHES or len(text) > 100 or is_number(text) or _LOST_NUMBER.fullmatch(key):
        return False
    if numbers <= {0, 1} and any(key in pair for pair in YES_NO):
        return False
    if text.startswith("#") or not any(map(str.isdigit, text)):
        return text.isprintable()
    # Beside a few numbers, "3+" is one band of a category. Once, "ca. 3000" is a typing error.
    return count >= REPEATED and len(numbers) > 12 and bool(_WORD_WITH_DIGITS.fullmatch(text))


def codes_among(name: str, values: pl.Series, labels: Mapping[float, str]) -> list[str]:
    """The numbers in a column that are codes. `labels` are those that its file gives to some."""
    distinct, counts = np.unique(values.drop_nulls().to_numpy(), return_counts=True)
    if len(distinct) < 3:
        return []
    words = names.words_of(name)
    is_code = _labelled(distinct, labels)
    for rule in (_far_above, _far_below, _heaped, partial(_negative, words=words)):
        rest = ~is_code if is_code.any() else slice(None)
        found = distinct[rest][rule(distinct[rest], counts[rest])]
        is_code[distinct.searchsorted(found)] = True
    if not _DAYS.isdisjoint(words):
        is_code &= ~np.isin(distinct, _WHOLE_MONTHS) | _labelled(distinct, labels)
    if not _NEVER_ZERO.isdisjoint(words) and _zero_stands_apart(distinct[~is_code]):
        is_code |= distinct == 0
    return [number_text(float(code)) for code in distinct[is_code]]


def _labelled(distinct: Floats, labels: Mapping[float, str]) -> Bools:
    """Labelled values, other than the ends of a scale, which adjoin its unlabelled steps."""
    labelled = np.isin(distinct, list(labels))
    if not labels:
        return labelled
    adjoins = np.isin(distinct + 1, distinct[~labelled]) | np.isin(
        distinct - 1, distinct[~labelled]
    )
    return labelled & (~adjoins | (distinct < 0))


def _is_nines(value: float) -> bool:
    return _NINES.fullmatch(number_text(float(value))) is not None


def _far_above(distinct: Floats, counts: Ints) -> Ints:
    """The positions of the highest values, if they stand apart and each looks like a code."""
    for first in range(max(2, len(distinct) - MAX_CODES), len(distinct)):
        real, apart = distinct[:first], distinct[first] - distinct[first - 1]
        is_far = apart > 5 * (real[-1] - real[0])
        codes = list(zip(distinct[first:], counts[first:], strict=True))
        if all(_is_nines(value) for value, _ in codes):
            is_priced = np.mean([number_text(float(x)).endswith("99") for x in real[-10:]]) > 0.3
            repeats = counts[first:].sum() >= REPEATED and apart >= 3 * np.median(
                np.diff(real[-10:])
            )
            # A tail that thins out, as a count's does, has not left a heap beyond it.
            heaps = counts[first:].max() >= counts[first - 1] or apart > real[-1] - real[0]
            if not is_priced and (is_far or (repeats and heaps)):
                return np.arange(first, len(distinct))
        elif is_far and first >= 10 and all(n >= REPEATED or _is_nines(x) for x, n in codes):
            return np.arange(first, len(distinct))
    return np.arange(0)


def _far_below(distinct: Floats, counts: Ints) -> Ints:
    if not len(distinct) or distinct[0] >= 0:
        return np.arange(0)
    found = len(distinct) - 1 - _far_above(-distinct[::-1], counts[::-1])
    return found[distinct[found] < 0]


def _heaped(distinct: Floats, counts: Ints) -> Ints:
    """Values such as 9999 or -999 that lie among the real ones, and are far commoner than any."""
    repeated = np.flatnonzero((counts > 1) & (distinct != 0))
    common = repeated[np.argsort(-counts[repeated], kind="stable")[:20]]
    nines = [i for i in common if abs(distinct[i]) >= 98 and _is_nines(distinct[i])]
    usual = max((counts[i] for i in common if i not in nines), default=1)
    heaps = [i for i in nines if counts[i] >= max(2 * REPEATED, 3 * usual)]
    caps = (0, len(distinct) - 1)  # A scale that ends at 999 has a heap there too.
    return np.array([i for i in heaps if len(distinct) > 20 and i not in caps], np.int64)


def _negative(distinct: Floats, counts: Ints, words: list[str]) -> Ints:
    """The positions of a few negative whole numbers, in a column that has no others."""
    first = int(np.searchsorted(distinct, 0))
    codes, real = distinct[:first], distinct[first:]
    if not 0 < first <= MAX_CODES or len(real) < 2 or (codes % 1 != 0).any():
        return np.arange(0)
    is_count, is_signed = names.is_count(words), not _SIGNED.isdisjoint(words)
    if np.array_equal(distinct, (-1, 0, 1)):
        is_balanced = 0.6 < counts[0] / counts[2] < 3  # As down, level and up are.
        are_codes = not is_signed and (is_count or bool(_FLAGS & {*words}) or not is_balanced)
    elif codes[-1] == -1 and real[0] == 0:  # They may be the lower tail of a signed number.
        is_tail = is_signed or ((np.diff(counts[: first + 2]) >= 0).all() and not is_count)
        are_codes = not is_tail and (first == 1 or real[-1] >= 10 * first)
    else:
        deliberate = (
            n >= REPEATED or x == -1 or _is_nines(x) for x, n in zip(codes, counts, strict=False)
        )
        are_codes = all(deliberate) and (first == 1 or first < len(real) / 2)
    return np.arange(first if are_codes else 0)


def _zero_stands_apart(distinct: Floats) -> bool:
    """As 0 does among scores from 300 to 850, or among ages."""
    real = distinct[1:]
    if len(real) < 20 or distinct[0] != 0:
        return False
    return bool(real[0] > max(0.2 * (real[-1] - real[0]), 10 * np.median(np.diff(real))))
