"""Text replacements by which SQL and PMML match categories as the service does.

Those languages can only replace text and lower ASCII letters, whereas the service also ignores the
case of other letters, character width and Unicode normal forms.
"""

import unicodedata
from collections.abc import Collection
from functools import cache

from obligor.recipe.values import category_key

_LAST_CASED = 0x1E943


def spellings_of(key: str) -> list[str]:
    """The normalised texts that an export takes for the word with this `special_key`."""
    signs = {"inf": ("", "+"), "-inf": ("-", "\u2212")}.get(key, ())
    return [sign + text for sign in signs for text in ("inf", "infinity", "∞", "1.#inf")] or [key]


@cache
def _folding() -> dict[str, str]:
    letters = (chr(point) for point in range(0x80, _LAST_CASED + 1))
    return {each: key for each in letters if (key := category_key(each)) not in ("", each)}


def replacements(keys: Collection[str]) -> list[tuple[str, str]]:
    """What to replace, in order and before lowering ASCII, so that text can match `keys`.

    Letters that are in no key are left alone: text that holds one matches nothing either way.
    """
    text = "\0".join([*keys, ".0"])  # A number may be padded.
    single = {each: key for each, key in _folding().items() if key in text}
    whole = {each: each for each in text if not each.isascii()} | single
    apart = {unicodedata.normalize("NFD", each): key for each, key in sorted(whole.items())}
    pairs = {each: key for each, key in apart.items() if len(each) > 1} | single
    return sorted(pairs.items(), key=lambda pair: (-len(pair[0]), pair[0]))
