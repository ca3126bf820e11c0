"""Telling loans that are sent again from new ones.

Loans are compared as the recipe reads them, so another spelling of a value makes no new loan.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Literal, Self

import numpy as np
import sqlalchemy as sa
from pydantic_core import from_json

from obligor.db.database import Database
from obligor.errors import ConflictError
from obligor.recipe.applicants import Notice
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import ColumnRule
from obligor.service.design_set import store, stored_loans
from obligor.service.design_set.store import DesignSet, Record

Identical = Literal["new", "duplicate"]
"""The caller's word on what a loan without an id is, if it is identical to a stored one."""


class UnclearError(ConflictError):
    """Loans without ids are identical to stored ones, and may or may not be those loans."""


@dataclass(frozen=True)
class Matcher:
    """Compares loans that are sent with those that a design set holds."""

    database: Database
    design: DesignSet
    recipe: Recipe
    old_recipe: Recipe | None
    """That by which schema 0001 cleaned the values that it stored, if it reads them otherwise."""

    @classmethod
    def of(cls, database: Database, design: DesignSet, recipe: Recipe) -> Self:
        old = _old_recipe(database, design)
        return cls(database, design, recipe, old if old and _differing(old, recipe) else None)

    def unchanged(self, pairs: Sequence[tuple[Record, Record]], *, correct: bool) -> list[bool]:
        """For each stored record and the one sent under its id, whether they are the same loan.

        To `correct` a loan may be to change a value that this recipe takes for missing either way.
        """
        stored, sent = zip(*pairs, strict=True)

        def same_by(recipe: Recipe) -> np.ndarray:
            hashes = (_read(r, recipe).hashes(recipe.columns, in_full=True) for r in (stored, sent))
            return np.asarray(np.equal(*hashes))

        same, as_sent = same_by(self.recipe), np.array([each.as_sent for each in stored])
        if correct:
            texts = dict.fromkeys(self.recipe.columns, ColumnRule(type="category"))
            listed = {n for n in texts if self.recipe.listed_missing(n)}
            rules = self.recipe.columns | {name: texts[name] for name in listed}
            plain = self.recipe.model_copy(update={"columns": rules, "missing": ()})
            same &= same_by(plain) | ~as_sent
        elif self.old_recipe:
            same |= same_by(self.old_recipe) & ~as_sent
        return list(map(bool, same))

    def new_among(
        self, sent: dict[int, Record], identical: Identical | None, *, search: bool
    ) -> tuple[dict[int, Record], list[Notice]]:
        """Of loans that came without ids, the new ones, under ids that no stored loan has.

        An earlier append whose loans are all among `sent` is being sent again. Any other loan that
        is identical to a stored one is new if there are few such, and otherwise the caller must
        say. With `search` every stored loan is read, which also finds those whose ids an earlier
        recipe made.
        """
        records, design = list(sent.values()), self.design
        with self.database.read() as connection:
            chunks = (
                store.ever_sent(connection, design, without_ids=True)
                if search
                else [self._by_content_id(connection, records)]
            )
            keys, appends, cleaned, taken = self._compare(records, chunks)
            sizes = store.sizes_without_ids(connection, design, appends)

        new, elsewhere, resent = Counter(keys), Counter[int](), set()
        if identical != "new":
            for revision in sorted(appends, key=sizes.__getitem__, reverse=True):
                held = appends[revision]
                if held.total() == sizes[revision] and all(new[k] >= n for k, n in held.items()):
                    new.subtract(held)
                    resent.add(revision)
                else:
                    elsewhere.update(held)
        twins, notices = (elsewhere & new).total(), []
        # Schema 0001 dropped every such loan, so what it was sent can be more than what it added.
        if identical == "duplicate" or (resent & cleaned and twins == new.total()):
            new -= elsewhere
        elif twins > max(1, min(5, new.total() // 4), new.total() // 50):
            raise UnclearError(
                f"{twins:,} of the {len(sent):,} loans without ids are identical to stored ones, "
                "and it is not clear whether they are those loans, so nothing was appended."
            )
        elif twins:
            text = f"{twins:,} loans without ids are identical to stored ones, and count as new."
            notices.append(Notice("identical_loans", None, text))

        chosen, numbers = {}, defaultdict[str, Iterator[int]](lambda: count(1))
        for (position, record), key in zip(sent.items(), keys, strict=True):
            if new[key] > 0:
                new[key] -= 1
                ids = (f"{_content(record)}-{number}" for number in numbers[_content(record)])
                chosen[position] = record._replace(loan_id=next(i for i in ids if i not in taken))
        return chosen, notices

    def _by_content_id(self, connection: sa.Connection, sent: Sequence[Record]) -> list[Record]:
        contents = set(map(_content, sent))
        if self.old_recipe:
            old_ids = _read(sent, self.old_recipe).anonymous().identified().ids
            assert old_ids is not None
            contents |= {each.partition("-")[0] for each in old_ids}
        found, first = list[Record](), 1
        while contents:  # Identical loans are numbered from 1, and an erasure can leave a hole.
            ids = [
                f"{each}-{number}" for each in contents for number in range(first, 2 * first + 1)
            ]
            more = store.ever_sent_as(connection, self.design, ids)
            found, contents, first = found + more, set(map(_content, more)), 2 * first + 1
        return found

    def _compare(
        self, sent: Sequence[Record], stored: Iterable[Sequence[Record]]
    ) -> tuple[list[int], dict[int, Counter[int]], set[int], set[str]]:
        """A key for each of `sent`; by revision, how many stored loans have each of those keys; the
        revisions whose values are not as they were sent; and the ids that are taken."""
        appends, cleaned, taken = defaultdict[int, Counter[int]](Counter), set(), set[str]()
        keys, old_keys, first = list(range(len(sent))), {}, None
        for chunk in filter(None, stored):
            if first is None:
                first = chunk[0]
                keys = self._keys(sent, self.recipe, first, sent)
                wanted = set(keys)
                if self.old_recipe:
                    earlier = self._keys(sent, self.old_recipe, first, sent)
                    old_keys = dict(zip(earlier, keys, strict=True))
            found = old = self._keys(chunk, self.recipe, first, sent)
            if self.old_recipe:
                old = self._keys(chunk, self.old_recipe, first, sent)
            for record, key, old_key in zip(chunk, found, old, strict=True):
                taken.add(record.loan_id)
                match = key if key in wanted or record.as_sent else old_keys.get(old_key)
                if match is not None and match in wanted:
                    appends[record.revision][match] += 1
                if not record.as_sent:
                    cleaned.add(record.revision)
        return keys, appends, cleaned, taken

    @staticmethod
    def _keys(
        records: Sequence[Record], recipe: Recipe, first: Record, sent: Sequence[Record]
    ) -> list[int]:
        """Hashes of what the `first` stored loan and those `sent` can be compared on."""
        loans, unstated = _read(records, recipe), np.full(len(records), np.nan)
        if not (first.date and any(each.date for each in sent)):
            loans = replace(loans, day=unstated)
        if not (first.weight and any(each.weight for each in sent)):
            loans = replace(loans, stated_weight=unstated)
        columns = recipe.columns.keys() & from_json(first.applicant).keys() or recipe.columns
        keys: list[int] = loans.hashes(columns, in_full=True).tolist()
        return keys


def _old_recipe(database: Database, design: DesignSet) -> Recipe | None:
    with database.read() as connection:
        text = store.cleaned_by(connection, design.id)
    return Recipe.model_validate_json(text) if text else None


def _differing(old: Recipe, recipe: Recipe) -> list[str]:
    return [
        name
        for name, rule in recipe.columns.items()
        if name in old.columns
        and (old.columns[name].type, old.missing_values(name))
        != (rule.type, recipe.missing_values(name))
    ]


def recoded_columns(database: Database, design: DesignSet, recipe: Recipe) -> list[str]:
    """The columns in which `recipe` would tell apart values that schema 0001 stored as one."""
    if (old := _old_recipe(database, design)) is None:
        return []
    return [
        name
        for name in _differing(old, recipe)
        if old.missing_values(name) - recipe.missing_values(name)
        or (old.columns[name].type, recipe.columns[name].type) == ("number", "category")
    ]


def _content(record: Record) -> str:
    """The part of a content id that identical loans share."""
    return record.loan_id.partition("-")[0]


def _read(records: Sequence[Record], recipe: Recipe) -> Loans:
    chunks = (records[at : at + store.CHUNK] for at in range(0, len(records), store.CHUNK))
    return stored_loans.read(chunks, recipe).loans


def was_stored(database: Database, design: DesignSet, loans: Loans, recipe: Recipe) -> bool:
    """Whether `loans` are just what one append brought, all appends up to one, or the set now."""

    def hashes(some: Loans) -> np.ndarray:
        return some.hashes(recipe.columns, in_full=True, ids=loans.ids is not None)

    with database.read() as connection:
        ever = stored_loans.read(store.ever_sent(connection, design), recipe).loans
    wanted, by_revision = hashes(loans).sum(), np.zeros(design.revision + 1, np.uint64)
    np.add.at(by_revision, ever.revision, hashes(ever))
    if wanted in by_revision or wanted in np.cumsum(by_revision):
        return True
    if len(loans) != design.size + design.waiting or len(ever) == len(loans):
        return False
    now = stored_loans.load(database, design.id, design.revision, recipe, waiting=True).loans
    return bool(wanted == hashes(now).sum())
