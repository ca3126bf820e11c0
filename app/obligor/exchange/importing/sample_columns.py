"""Finding a model's inputs among the sample's columns, and its categories among their values."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from obligor.errors import DataError
from obligor.files.missing import MISSING_VALUES
from obligor.files.names import header_key
from obligor.files.table import Table
from obligor.recipe.columns import header_hint, read_categories
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import YES_NO, category_key, category_text

T = TypeVar("T")


class SampleColumns:
    def __init__(self, table: Table, draft: Recipe) -> None:
        self.table, self.draft = table, draft
        self._ratios = {header_key(name): name for name in draft.ratios}
        self._declared = {table.find(name): name for name in draft.columns}

    def find(self, name: str) -> str | None:
        """The recipe's name for the ratio or the column that the model calls `name`."""
        header = self.table.find(name)
        return self._ratios.get(header_key(name)) or (header and self._declared.get(header, header))

    def names_of(self, names: Sequence[str]) -> list[str]:
        """As `find`, for inputs that must all be there."""
        found = {name: self.find(name) or "" for name in names}
        if absent := [name for name, own in found.items() if not own]:
            listing = ", ".join(f'"{name}"' for name in absent[:8])
            raise DataError(
                f"{self.table.source} lacks {listing}{' and more' * (len(absent) > 8)}, which the "
                "model reads. Add each as a column, or as a formula under [ratios] in a recipe. "
                f"{header_hint(self.table, absent[0])}"
            )
        own = [found[name] for name in names]
        if twice := [name for name in own if own.count(name) > 1]:
            raise DataError(
                f'Two of the model\'s inputs would both be the column "{twice[0]}". Rename one.'
            )
        return own

    def levels(self, name: str) -> dict[str, str]:
        """By its key, the spelling of each value of a column."""
        if name in self.draft.ratios:
            return {}
        texts = read_categories(self.table.text(name).unique(), MISSING_VALUES).drop_nulls()
        return {category_key(text): text for text in texts.sort()}

    def is_text(self, name: str) -> bool:
        if name in self.draft.ratios:
            return False
        parsed = self.table.numbers(name)
        return bool(parsed.failed.any()) and not parsed.values.count()

    def respelt(self, name: str, pairs: Iterable[tuple[str, T]]) -> list[tuple[str, T]]:
        """The model's categories as the sample writes them, which may be "yes" for its "1"."""
        known, own = self.levels(name), [(category_text(level), it) for level, it in pairs]
        ours = next((pair for pair in YES_NO if known and known.keys() <= {*pair}), None)
        if ours:
            words = {word: ours[side] for pair in YES_NO for side, word in enumerate(pair)}
            meant = [(words.get(level.casefold(), ""), it) for level, it in own]
            if all(word and it == dict(meant)[word] for word, it in meant):
                own = list(dict(meant).items())
        return [(known.get(level.casefold(), level), it) for level, it in own if level]
