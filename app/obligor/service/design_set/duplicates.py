"""Telling loans that are sent again from new ones. docs/design-set.md gives the rules."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Literal

import numpy as np
import sqlalchemy as sa

from obligor.arrays import Bools
from obligor.db.database import Database
from obligor.errors import ConflictError
from obligor.recipe.applicants import Notice
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.service.design_set import store, stored_loans
from obligor.service.design_set.cleaned_values import coarse_recipe
from obligor.service.design_set.pairing import Group, Pairing
from obligor.service.design_set.store import DesignSet, Record
from obligor.service.design_set.stored_loans import loans_of

Identical = Literal["new", "duplicate"]
"""The caller's word on what a loan without an id is, if it is identical to a stored one."""

BEYOND_CHANCE = 5
"""So many loans that each equal just one that is sent show that their append is being repeated."""
_SAY_BY_FLAG = "Pass --identical duplicate to leave them out, or --identical new to add all."
_SAY_BY_FIELD = 'Send "identical": "duplicate" to leave them out, or "new" to add all.'


@dataclass(frozen=True)
class Matcher:
    """Compares loans that are sent with those that a design set holds."""

    database: Database
    design: DesignSet
    recipe: Recipe
    cleaned_by: str | None

    def pairing(self, sent: Sequence[Record]) -> Pairing:
        return Pairing(sent, self.recipe, coarse_recipe(self.cleaned_by, self.recipe))

    def was_stored(self, loans: Loans) -> bool:
        """Whether `loans` are what one append brought, all appends up to one, or the set now.

        Sets of loans are compared by the sums of their hashes, which no order changes.
        """
        database, design, recipe = self.database, self.design, self.recipe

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

        recipe, as_sent = self.recipe, np.array([each.as_sent for each in stored])
        same = same_by(recipe)
        if correct:
            coded = filter(recipe.listed_missing, recipe.columns)
            rules = recipe.columns | dict.fromkeys(coded, ColumnRule(type="category"))
            keeping_codes = recipe.model_copy(update={"columns": rules, "missing": ()})
            same &= same_by(keeping_codes) | ~as_sent
        elif not as_sent.all():
            same |= same_by(coarse_recipe(self.cleaned_by, recipe)) & ~as_sent
        return list(map(bool, same))

    def new_among(
        self, sent: dict[int, Record], identical: Identical | None, *, from_file: bool
    ) -> tuple[dict[int, Record], list[Notice]]:
        """Of loans that came without ids, the new ones, under ids that no stored loan has."""
        records, notices = list(sent.values()), []
        pairing, advice = self.pairing(records), _SAY_BY_FLAG if from_file else _SAY_BY_FIELD
        appends, taken = defaultdict[int, Counter[Group]](Counter), set[str]()
        with self.database.read() as connection:
            for chunk in self._stored(connection, records, every=from_file):
                taken.update(each.loan_id for each in chunk)
                for record, group in pairing.matches(chunk):
                    appends[record.revision][group] += 1
            sizes = store.sizes_without_ids(connection, self.design, appends)

        repeats, others = _repeats(pairing, appends, sizes if identical != "new" else {})
        twins, rest = pairing.partners(others), pairing.free
        # Schema 0001 dropped every twin, so what it was sent can be more than what it added.
        was_dropped = len(twins) == len(rest) and not all(e.as_sent for e in repeats.values())
        if identical == "duplicate" or was_dropped:
            rest -= twins.keys()
        elif len(twins) > max(1, min(5, len(rest) // 4), len(rest) // 50):
            raise ConflictError(
                f"{len(twins):,} of the {len(sent):,} loans without ids equal stored ones in all "
                "that is stored of those. It is not clear whether they are the same loans, so "
                f"nothing was appended. {advice}"
            )
        elif twins:
            text = f"Loans without ids that equal stored ones count as new: {len(twins):,} here."
            notices.append(Notice("identical_loans", None, text))
        elif others.keys() & repeats.values() and _unique(pairing, repeats) < BEYOND_CHANCE:
            text = f"This is taken for a repeat, but other loans have the same values. {advice}"
            notices.append(Notice("identical_loans", None, text))

        chosen, numbers = {}, defaultdict[str, Iterator[int]](lambda: count(1))
        for position, record in (pair for at, pair in enumerate(sent.items()) if at in rest):
            ids = (f"{_content(record)}-{number}" for number in numbers[_content(record)])
            chosen[position] = record._replace(loan_id=next(i for i in ids if i not in taken))
        return chosen, notices

    def _stored(
        self, connection: sa.Connection, sent: Sequence[Record], *, every: bool
    ) -> Iterator[Sequence[Record]]:
        """The records that came without ids and may equal one of `sent`, in chunks.

        Their ids are made from their content, and so lead to them unless the recipe has changed.
        """
        if every or self.design.recipe_changed:
            yield from store.ever_sent(connection, self.design, without_ids=True)
            return
        contents, first = set(map(_content, sent)), 1
        while contents:  # Identical loans are numbered from 1, and an erasure can leave a hole.
            ids = [f"{each}-{n}" for each in contents for n in range(first, 2 * first + 1)]
            yield (found := store.ever_sent_as(connection, self.design, ids))
            contents, first = set(map(_content, found)), 2 * first + 1


def _repeats(
    pairing: Pairing, appends: dict[int, Counter[Group]], sizes: dict[int, int]
) -> tuple[dict[int, Group], Counter[Group]]:
    """Pair the loans of the earlier appends that are being sent again whole, and count the others.

    `appends` has by revision the records that equal a sent loan, and `sizes` how many it added.
    """
    repeats, others = dict[int, Group](), Counter[Group]()
    for revision in sorted(sizes, key=sizes.__getitem__, reverse=True):
        if len(found := pairing.partners(appends[revision])) == sizes[revision]:
            repeats |= found
            pairing.free -= found.keys()
        else:
            others.update(appends[revision])
    is_exact = all(pairing.fields[at] == group.fields for at, group in repeats.items())
    is_few = len(repeats) < BEYOND_CHANCE and others.keys().isdisjoint(repeats.values())
    is_lone = len(repeats) == 1 and len(pairing.free) >= 10
    if _unique(pairing, repeats) < BEYOND_CHANCE and not (
        is_exact and (not pairing.free or (is_few and not is_lone))
    ):
        pairing.free |= repeats.keys()
        others.update(repeats.values())
        repeats = {}
    # On fewer columns than were stored, single loans are equal by chance.
    stated = pairing.stated.columns
    return repeats, Counter({g: n for g, n in others.items() if g.fields.columns <= stated})


def _unique(pairing: Pairing, repeats: dict[int, Group]) -> int:
    return sum(len(pairing.equal[group]) == 1 for group in repeats.values())


def _content(record: Record) -> str:
    """The part of a content id that identical loans share."""
    return record.loan_id.partition("-")[0]
