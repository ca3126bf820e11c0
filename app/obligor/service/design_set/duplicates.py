"""Telling loans that are sent again from new ones.

Loans are compared as the recipe reads them, so another spelling of a value makes no new loan.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, count
from typing import Literal, NamedTuple

import numpy as np
import sqlalchemy as sa
from pydantic_core import from_json

from obligor.arrays import Bools
from obligor.db.database import Database
from obligor.errors import ConflictError
from obligor.recipe.applicants import Notice
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import ColumnRule
from obligor.service.design_set import store, stored_loans
from obligor.service.design_set.store import DesignSet, Record
from obligor.service.design_set.stored_loans import loans_of

Identical = Literal["new", "duplicate"]
"""The caller's word on what a loan without an id is, if it is identical to a stored one."""

_SAY_BY_FLAG = "Pass --identical duplicate to leave them out, or --identical new to add all."
_SAY_BY_FIELD = 'Send "identical": "duplicate" to leave them out, or "new" to add all.'


class _Overlap(NamedTuple):
    """What loans that are sent share with the stored ones. Identical loans have the same key."""

    keys: list[int]  # Of each loan that is sent.
    by_revision: dict[int, Counter[int]]  # How many loans with each such key a revision added.
    cleaned: set[int]  # The revisions that were stored under schema 0001.
    taken: set[str]  # The ids of the stored loans.


class Matcher:
    """Compares loans that are sent with those that a design set holds.

    Schema 0001 stored values as its recipe had cleaned them. If that recipe reads a column
    otherwise than `recipe` does, such records are also compared by it.
    """

    def __init__(self, database: Database, design: DesignSet, recipe: Recipe) -> None:
        self._database, self._design, self._recipe = database, design, recipe
        with database.read() as connection:
            text = store.cleaned_by(connection, design.id)
        old = Recipe.model_validate_json(text) if text else recipe
        self._old_recipe: Recipe | None = None
        self.recoded_columns: list[str] = []
        """Those in which `recipe` would tell apart values that schema 0001 stored as one."""
        for name in (name for name in recipe.columns if name in old.columns):
            old_type, new_type = old.columns[name].type, recipe.columns[name].type
            old_missing, new_missing = old.missing_values(name), recipe.missing_values(name)
            if old_type != new_type or old_missing != new_missing:
                self._old_recipe = old
            if old_missing - new_missing or (old_type, new_type) == ("number", "category"):
                self.recoded_columns.append(name)

    def was_stored(self, loans: Loans) -> bool:
        """Whether `loans` are what one append brought, all appends up to one, or the set now.

        Sets of loans are compared by the sums of their hashes, which no order changes.
        """
        database, design, recipe = self._database, self._design, self._recipe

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

    def unchanged(self, pairs: Sequence[tuple[Record, Record]], *, correct: bool) -> list[bool]:
        """For each stored record and the one sent under its id, whether they are the same loan.

        To `correct` a loan may be to change a value that this recipe takes for missing either way.
        """
        stored, sent = zip(*pairs, strict=True)

        def same_by(recipe: Recipe) -> Bools:
            both = (loans_of(each, recipe) for each in (stored, sent))
            return np.asarray(np.equal(*(b.hashes(recipe.columns, in_full=True) for b in both)))

        recipe, as_sent = self._recipe, np.array([each.as_sent for each in stored])
        same = same_by(recipe)
        if correct:
            coded = filter(recipe.listed_missing, recipe.columns)
            rules = recipe.columns | dict.fromkeys(coded, ColumnRule(type="category"))
            keeping_codes = recipe.model_copy(update={"columns": rules, "missing": ()})
            same &= same_by(keeping_codes) | ~as_sent
        elif self._old_recipe:
            same |= same_by(self._old_recipe) & ~as_sent
        return list(map(bool, same))

    def new_among(
        self, sent: dict[int, Record], identical: Identical | None, *, from_file: bool
    ) -> tuple[dict[int, Record], list[Notice]]:
        """Of loans that came without ids, the new ones, under ids that no stored loan has.

        An earlier append whose loans are all among `sent` is being sent again. Any other loan that
        is identical to a stored one is new if there are few such, and otherwise the caller must
        say. For a file every stored loan is read, which also finds those whose ids an earlier
        recipe made.
        """
        records = list(sent.values())
        with self._database.read() as connection:
            chunks = (
                store.ever_sent(connection, self._design, without_ids=True)
                if from_file
                else iter([self._by_content_id(connection, records)])
            )
            if not (oldest := next(chunks, None)):
                return sent, []
            overlap = self._overlap(records, oldest[0], chain([oldest], chunks))
            sizes = store.sizes_without_ids(connection, self._design, overlap.by_revision)

        new, elsewhere, resent = Counter(overlap.keys), Counter[int](), set()
        if identical != "new":
            for revision in sorted(overlap.by_revision, key=sizes.__getitem__, reverse=True):
                held = overlap.by_revision[revision]
                if held.total() == sizes[revision] and all(new[k] >= n for k, n in held.items()):
                    new.subtract(held)
                    resent.add(revision)
                else:
                    elsewhere.update(held)
        twins, notices = (elsewhere & new).total(), []
        # Schema 0001 dropped every such loan, so what it was sent can be more than what it added.
        if identical == "duplicate" or (resent & overlap.cleaned and twins == new.total()):
            new -= elsewhere
        elif twins > max(1, min(5, new.total() // 4), new.total() // 50):
            raise ConflictError(
                f"{twins:,} of the {len(sent):,} loans without ids are identical to stored ones, "
                "and it is not clear whether they are those loans, so nothing was appended. "
                + (_SAY_BY_FLAG if from_file else _SAY_BY_FIELD)
            )
        elif twins:
            text = f"{twins:,} loans without ids are identical to stored ones, and count as new."
            notices.append(Notice("identical_loans", None, text))

        # Loans with one key may differ in what was not compared. Unknown contents go first.
        keyed = zip(sent, records, overlap.keys, strict=True)
        chosen, numbers = {}, defaultdict[str, Iterator[int]](lambda: count(1))
        for position, record, key in sorted(keyed, key=lambda k: k[1].loan_id in overlap.taken):
            if new[key] > 0:
                new[key] -= 1
                ids = (f"{_content(record)}-{number}" for number in numbers[_content(record)])
                free = next(each for each in ids if each not in overlap.taken)
                chosen[position] = record._replace(loan_id=free)
        return chosen, notices

    def _by_content_id(self, connection: sa.Connection, sent: Sequence[Record]) -> Sequence[Record]:
        """The stored records whose ids were made from the same content as one of `sent`."""
        contents = set(map(_content, sent))
        if self._old_recipe:
            old_ids = loans_of(sent, self._old_recipe).anonymous().loan_ids()
            contents |= {each.partition("-")[0] for each in old_ids}
        found, first = list[Record](), 1
        while contents:  # Identical loans are numbered from 1, and an erasure can leave a hole.
            ids = [f"{each}-{n}" for each in contents for n in range(first, 2 * first + 1)]
            more = store.ever_sent_as(connection, self._design, ids)
            found, contents, first = found + more, set(map(_content, more)), 2 * first + 1
        return found

    def _overlap(
        self, sent: Sequence[Record], first: Record, stored: Iterable[Sequence[Record]]
    ) -> _Overlap:
        """Loans are compared on the columns of the `first` stored loan, and on dates and weights
        only if both it and one of `sent` have them."""
        dated = first.date and any(each.date for each in sent)
        weighted = first.weight and any(each.weight for each in sent)

        def keys_of(records: Sequence[Record], recipe: Recipe) -> list[int]:
            loans, unstated = loans_of(records, recipe), np.full(len(records), np.nan)
            loans = loans if dated else replace(loans, day=unstated)
            loans = loans if weighted else replace(loans, stated_weight=unstated)
            columns = recipe.columns.keys() & from_json(first.applicant).keys() or recipe.columns
            return list(loans.hashes(columns, in_full=True).tolist())

        keys, old = keys_of(sent, self._recipe), self._old_recipe
        by_old_key = dict(zip(keys_of(sent, old), keys, strict=True)) if old else {}
        wanted, overlap = set(keys), _Overlap(keys, defaultdict(Counter), set(), set())
        for chunk in stored:
            found = keys_of(chunk, self._recipe)
            old_keys = keys_of(chunk, old) if old else found
            for record, key, old_key in zip(chunk, found, old_keys, strict=True):
                overlap.taken.add(record.loan_id)
                if not record.as_sent:
                    overlap.cleaned.add(record.revision)
                    key = key if key in wanted else by_old_key.get(old_key, key)
                if key in wanted:
                    overlap.by_revision[record.revision][key] += 1
        return overlap


def _content(record: Record) -> str:
    """The part of a content id that identical loans share."""
    return record.loan_id.partition("-")[0]
