"""The guard: an approval never rests on what training did not see.

It objects to an approval if the applicant fails a filter, has a number far outside the training
range, or has values that training saw never or seldom and would not be approved with those
characteristics at their worst.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from obligor.arrays import Bools, Floats, Ints
from obligor.documents import Document
from obligor.features.encoder import Encoder, Rows
from obligor.recipe.filters import Filters
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import Cell, category_key, plain_name, with_synonyms
from obligor.strategy.decision import Objection, is_approved
from obligor.strategy.encoded import Encoded
from obligor.strategy.policy import Policy, pds_and_scores

SELDOM = 10
"""Training has learnt nothing of a value that fewer loans than this had."""
ROWS_AT_ONCE = 500

LogOdds = Callable[[Rows], Floats]


class NumberRange(Document):
    lowest: float
    highest: float
    """The least and the greatest value in training."""
    far_below: float
    far_above: float


class GuardLimits(Document):
    """What training saw, of the columns and ratios that the score rests on."""

    ranges: dict[str, NumberRange]
    seldom: dict[str, tuple[str, ...]]
    """For each category, the levels that fewer than SELDOM loans had."""


@dataclass(frozen=True, slots=True)
class Doubts:
    """What the guard has found in one applicant."""

    filters: list[str]
    far: list[str]
    unknown: list[int]
    """The positions of the characteristics whose values training saw never or seldom."""


class Guard:
    def __init__(
        self, limits: GuardLimits, encoder: Encoder, recipe: Recipe, policy: Policy
    ) -> None:
        self._limits, self._encoder, self._recipe, self._policy = limits, encoder, recipe, policy
        self._filters = Filters(recipe) if recipe.filters else None
        self._ranges = [(name, r.far_below, r.far_above) for name, r in limits.ranges.items()]
        self.is_unknown: Bools = encoder.loans < np.where(encoder.kinds == "ordinary", 1, SELDOM)
        """Per slot, whether training saw its values never or seldom."""
        self._unknown_slots = frozenset(np.flatnonzero(self.is_unknown).tolist())
        self.seldom: dict[int, frozenset[str]] = {}
        """By a category's position, the keys of the seldom levels, in every spelling."""
        for j, each in enumerate(encoder.characteristics):
            if levels := set(map(category_key, limits.seldom.get(each.name, ()))):
                spellings = with_synonyms({key: key for key in map(category_key, each.levels)})
                self.seldom[j] = frozenset(word for word, key in spellings.items() if key in levels)
        self._to_try: dict[int, tuple[Floats, Ints]] = {}

    def doubts(self, encoded: Encoded) -> dict[int, Doubts]:
        """By row, what is unlike the training loans. Most rows have no entry."""
        cells, slots = encoded.cells, encoded.rows.slots
        if not isinstance(cells, list):
            picked = np.flatnonzero(self._suspects(encoded))
            named = cells[picked].iter_rows(named=True)
            rows = zip(picked.tolist(), named, slots[picked].tolist(), strict=True)
            return {row: found for row, own, at in rows if (found := self._doubts(own, at))}
        doubts = {}
        for row, places in enumerate(slots.tolist()):
            if found := self._doubts(cells[row], places):
                doubts[row] = found
        return doubts

    def _doubts(self, cells: Mapping[str, Cell], slots: list[int]) -> Doubts | None:
        far = []
        for name, low, high in self._ranges:
            value = cells.get(name)
            if value is None or low <= value <= high:  # type: ignore[operator]
                continue
            if value not in self._recipe.rule(name).special_numbers:
                far.append(name)
        unknown = []
        if not self._unknown_slots.isdisjoint(slots):
            unknown = [j for j, slot in enumerate(slots) if slot in self._unknown_slots]
        for j, levels in self.seldom.items():
            if str(cells.get(self._encoder.names[j]) or "").casefold() in levels:
                unknown = sorted({*unknown, j})
        filters = self._filters.failed_by(cells) if self._filters else []
        return Doubts(filters, far, unknown) if far or unknown or filters else None

    def _suspects(self, encoded: Encoded) -> Bools:
        """The rows of a frame that `_doubts` need look at."""
        frame = encoded.cells
        assert not isinstance(frame, list)
        suspect = encoded.in_any(self.is_unknown)
        for name, low, high in self._ranges:
            if name in frame:
                values = frame[name].cast(float).to_numpy()
                codes = self._recipe.rule(name).special_numbers
                suspect |= ((values < low) | (values > high)) & ~np.isin(values, codes)
        for j, levels in self.seldom.items():
            if (name := self._encoder.names[j]) in frame:
                column = frame[name].cast(str)
                texts = [text for text in column.drop_nulls().unique() if text.casefold() in levels]
                suspect |= column.is_in(texts).fill_null(False).to_numpy()
        if self._filters:
            suspect |= (self._filters.verdicts(frame) == 0).any(axis=1)
        return suspect

    def objections(
        self, encoded: Encoded, doubts: Mapping[int, Doubts], log_odds: LogOdds
    ) -> dict[int, list[Objection]]:
        """By row, the objections to approving the applicants who have these `doubts`."""
        if (action := self._policy.on_unknown) == "score":
            return {}
        tested, failing = [row for row, each in doubts.items() if each.unknown], set[int]()
        for start in range(0, len(tested), ROWS_AT_ONCE):
            some = np.array(tested[start : start + ROWS_AT_ONCE])
            unknown = np.zeros((len(some), len(self._encoder)), np.bool_)
            for marks, row in zip(unknown, some.tolist(), strict=True):
                marks[doubts[row].unknown] = True
            passes = self._approved_at_worst(encoded.rows.take(some), unknown, log_odds)
            failing.update(some[~passes].tolist())

        found = {}
        for row, each in doubts.items():
            reasons = [filter_reason(name) for name in each.filters]
            reasons += [far_reason(name, self._recipe) for name in each.far]
            for j in each.unknown if row in failing else ():
                kind = self._encoder.bins[encoded.rows.slots[row, j]].kind
                reasons.append(unknown_reason(self._encoder, j, kind, self._recipe))
            if reasons:
                found[row] = [Objection(action, "unknown_value", None, *r) for r in reasons]
        return found

    def _approved_at_worst(self, rows: Rows, unknown: Bools, log_odds: LogOdds) -> Bools:
        """Whether each of `rows`, which it changes, is approved with the `unknown` at their worst.

        Each starts in its bin of lowest WOE, and then takes in turn the value that the model likes
        least. That is exact for an additive model, and wherever only one is unknown.
        """
        columns = np.flatnonzero(unknown.any(axis=0)).tolist()
        for j in columns:
            values, slots = self._choices(j)
            lowest = self._encoder.woe[slots].argmin()
            rows.values[unknown[:, j], j], rows.slots[unknown[:, j], j] = (
                values[lowest],
                slots[lowest],
            )
        approved = self._approves(log_odds(rows))
        for j in columns:
            if not len(active := np.flatnonzero(approved & unknown[:, j])):
                continue
            values, slots = self._choices(j)
            trials = rows.take(np.repeat(active, len(slots)))
            trials.values[:, j] = np.tile(values, len(active))
            trials.slots[:, j] = np.tile(slots, len(active))
            risks = log_odds(trials).reshape(len(active), -1)
            worst = risks.argmax(axis=1)
            rows.values[active, j], rows.slots[active, j] = values[worst], slots[worst]
            approved[active] = self._approves(risks.max(axis=1))
        return approved

    def _approves(self, log_odds: Floats) -> Bools:
        return is_approved(self._policy, pds_and_scores(log_odds, self._recipe.scale)[1])

    def _choices(self, position: int) -> tuple[Floats, Ints]:
        if position not in self._to_try:
            self._to_try[position] = self._values_to_try(position)
        return self._to_try[position]

    def _values_to_try(self, position: int) -> tuple[Floats, Ints]:
        """A value and its slot for each trained bin, and for a number's edges and extremes."""
        encoder, own = self._encoder, self._encoder.slots_of(position)
        each = encoder.characteristics[position]
        slots = np.arange(own.start, own.stop)[~encoder.untrained[own]]
        values = encoder.typical[slots]
        if seen := self._limits.ranges.get(each.name):
            marks = (seen.lowest, *each.edges, seen.highest)
            more = encoder.encode_inputs([{each.name: mark} for mark in marks])
            trained = ~encoder.untrained[more.slots[:, position]]
            values = np.concatenate((values, more.values[trained, position]))
            slots = np.concatenate((slots, more.slots[trained, position]))
        return values, slots


def filter_reason(name: str) -> tuple[str, str, str]:
    """This and the two below give a reason's code, characteristic and text."""
    text = f"Outside the applications that the model covers ({plain_name(name).lower()})"
    return "outside_filter", name, text


def far_reason(name: str, recipe: Recipe) -> tuple[str, str, str]:
    return "unknown_value", name, f"{recipe.label(name)} far outside the usual range"


def unknown_reason(
    encoder: Encoder, position: int, kind: str, recipe: Recipe
) -> tuple[str, str, str]:
    """`kind` is that of the bin in which the applicant falls."""
    each = encoder.characteristics[position]
    if each.tree:
        return "unknown_value", each.name, "The combination of details could not be assessed"
    problem = (
        "not available" if kind == "missing" and not each.derivation else "could not be assessed"
    )
    return "unknown_value", each.name, f"{recipe.label(each.name)} {problem}"
