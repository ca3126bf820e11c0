"""Pairing stored records, one to one, with the loans that are sent and equal them.

Values are compared as the recipe reads them, so another spelling makes no other loan. Only the
fields that both sides state are compared, since a later extract may have more of them, or fewer.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np
from pydantic_core import from_json

from obligor.arrays import Ints, Words
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.service.design_set.store import Record
from obligor.service.design_set.stored_loans import loans_of


class Fields(NamedTuple):
    """What a loan states beside its outcome."""

    columns: frozenset[str]
    date: bool
    weight: bool


class Group(NamedTuple):
    """Stands for all the stored records that are identical."""

    fields: Fields
    as_sent: bool
    digest: int


class Pairing:
    """Records that are not `as_sent` are compared by `coarse`: see `cleaned_values.py`."""

    def __init__(self, sent: Sequence[Record], recipe: Recipe, coarse: Recipe) -> None:
        self._recipes, self._kinds = {True: recipe, False: coarse}, dict[Fields, Fields]()
        self._sent = cache(lambda as_sent: loans_of(sent, self._recipes[as_sent]))
        self._index = lru_cache(maxsize=4)(self._sorted_digests)
        self.fields = list(map(self._fields_of, sent))
        self.stated = Fields(
            frozenset(name for kind in self._kinds for name in kind.columns),
            any(kind.date for kind in self._kinds),
            any(kind.weight for kind in self._kinds),
        )
        self.free = set(range(len(sent)))
        """The positions in `sent` that have no partner yet."""
        self.equal: dict[Group, list[int]] = {}
        """The positions of the loans that equal a group; first those that state the least."""

    def matches(self, stored: Sequence[Record]) -> Iterator[tuple[Record, Group]]:
        """Those of `stored` that equal a loan which is sent."""
        by_kind = defaultdict(list)
        for each in stored:
            by_kind[self._fields_of(each), each.as_sent].append(each)
        for (fields, as_sent), records in by_kind.items():
            digests = self._digests(loans_of(records, self._recipes[as_sent]), fields)
            theirs, positions = self._index(fields, as_sent)
            starts, ends = theirs.searchsorted(digests), theirs.searchsorted(digests, "right")
            for row in np.flatnonzero(starts < ends):
                if (group := Group(fields, as_sent, int(digests[row]))) not in self.equal:
                    self.equal[group] = positions[starts[row] : ends[row]].tolist()
                yield records[row], group

    def partners(self, groups: Counter[Group]) -> dict[int, Group]:
        """By position, a free partner for as many of the counted records as have one."""
        found: dict[int, Group] = {}
        for group in sorted(groups, key=lambda each: -_size(each.fields)):
            free = (at for at in self.equal[group] if at in self.free and at not in found)
            found |= dict.fromkeys(islice(free, groups[group]), group)
        return found

    def _fields_of(self, record: Record) -> Fields:
        columns = frozenset(from_json(record.applicant).keys() & self._recipes[True].columns.keys())
        fields = Fields(columns, bool(record.date), bool(record.weight))
        return self._kinds.setdefault(fields, fields)  # One copy serves all who state the same.

    def _sorted_digests(self, fields: Fields, as_sent: bool) -> tuple[Words, Ints]:
        digests = self._digests(self._sent(as_sent), fields)
        positions = np.lexsort((np.array(list(map(_size, self.fields))), digests))
        return digests[positions], positions

    def _digests(self, loans: Loans, fields: Fields) -> Words:
        unstated = np.full(len(loans), np.nan)
        day = loans.day if fields.date and self.stated.date else unstated
        weight = loans.stated_weight if fields.weight and self.stated.weight else unstated
        loans = replace(loans, day=day, stated_weight=weight)
        return loans.hashes(fields.columns & self.stated.columns, in_full=True)


def _size(fields: Fields) -> int:
    return len(fields.columns) + fields.date + fields.weight
