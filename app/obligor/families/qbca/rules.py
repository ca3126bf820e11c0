"""Premises as short rules that a person can read, each counted again exactly as it is shown."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR
from decimal import Context as Rounding
from itertools import compress, groupby
from operator import attrgetter, itemgetter

import numpy as np
from pydantic import JsonValue

from obligor.arrays import Floats, Ints
from obligor.families.qbca import counting
from obligor.families.qbca.working_set import WorkingSet
from obligor.features.encoder import Encoder
from obligor.recipe.values import number_text

CLASSES = ("good", "bad")
CANDIDATES = 12
SHOWN = 3
MAX_CONDITIONS = 3
MIN_SUPPORT = 10
"""A rule with fewer loans is not shown: it is weak evidence, and could expose a borrower."""
MIN_LOG_ODDS_LOSS = 0.15
"""A condition is dropped if the rule's log-odds fall by less than this without it."""


@dataclass(slots=True)
class _Condition:
    position: int
    interval: tuple[float, float] | None
    """Of raw values, both ends included."""
    bins: list[bool]
    loans: bytes
    """A bitset. Bytes are joined many times faster than arrays."""
    phrases: list[str] | None = None
    """Filled in when the condition is first shown."""


_POSITION = attrgetter("position")


class RuleWriter:
    def __init__(
        self, encoder: Encoder, context: WorkingSet, slot_coordinate: Floats, bad_rate: float
    ):
        self._encoder, self._context = encoder, context
        self._bad_rate = bad_rate
        self._places: list[list[float]] = [
            slot_coordinate[encoder.slots_of(j)].tolist() for j in range(len(encoder))
        ]
        self._in_place = [
            {place: context.holding(j, place, place) for place in places if not math.isnan(place)}
            for j, places in enumerate(self._places)
        ]
        self._sizes: list[int] = context.sizes.tolist()
        self._on_bins: dict[tuple[int, int, float], _Condition] = {}
        """The conditions on binned values that were met so far. There are only so many."""

    def strongest(self, point: Floats, boxes: Ints, vote: int) -> list[JsonValue]:
        """The best rules that can be made of these premises of class `vote`."""
        values: list[float] = point.tolist()
        candidates = [
            [
                self._on_bins.get((lo, hi, values[j])) or self._condition(values[j], j, lo, hi)
                for j, lo, hi in sides
            ]
            for sides in boxes.tolist()
        ]
        return self._best(candidates, vote)

    def _best(self, candidates: list[list[_Condition]], vote: int) -> list[JsonValue]:
        """The best of the `candidates` once pruned, at most one on a set of characteristics."""
        if not candidates:
            return []
        joined = bytearray().join([condition.loans for each in candidates for condition in each])
        loans = np.frombuffer(joined, np.uint64).reshape(len(candidates), len(candidates[0]), -1)
        context, limits = self._context, (MAX_CONDITIONS, MIN_LOG_ODDS_LOSS)
        pruned = counting.pruned_rules(loans, context.split, context.sizes, vote, *limits)
        rules: dict[frozenset[int], tuple[float, list[_Condition], list[int]]] = {}
        for each, kept, tally, worth in zip(candidates, *(a.tolist() for a in pruned), strict=True):
            conditions = list(compress(each, kept))
            subject = frozenset(map(_POSITION, conditions))
            if sum(tally) >= MIN_SUPPORT and worth > rules.get(subject, (0.0,))[0]:
                rules[subject] = worth, conditions, tally
        best = sorted(rules.values(), key=itemgetter(0), reverse=True)[:SHOWN]
        return [self._describe(conditions, tally, vote) for _, conditions, tally in best]

    def single_conditions(self, point: Floats, bins: list[int], vote: int) -> list[JsonValue]:
        """The applicant's own `bins` that speak most for class `vote`, each as a rule.

        They stand in where no premise of that class makes a rule.
        """
        found = []
        for j, number in enumerate(bins):
            places, edges = self._places[j], self._encoder.characteristics[j].edges
            if math.isnan(places[number]):
                grid = self._context.grids[j]
                low, high = (-math.inf, *edges, math.inf)[number : number + 2]
                inside = [*grid[(low <= grid) & (grid < high)].tolist(), float(point[j])]
                condition = self._between(j, min(inside), max(inside))
            elif math.isnan(places[0]):
                condition = self._between(j, places[number], places[number])
            else:
                own = [place == places[number] for place in places]
                condition = _Condition(j, None, own, self._in_place[j][places[number]].tobytes())
            found.append([condition])
        return self._best(found, vote)

    def _between(self, j: int, low: float, high: float) -> _Condition:
        """A condition on raw values, widened to round numbers."""
        grid = self._context.grids[j]
        low, high = _two_digits(low, ROUND_FLOOR), _two_digits(high, ROUND_CEILING)
        low, high = -math.inf if low <= grid[0] else low, math.inf if high >= grid[-1] else high
        bins = [low <= place <= high for place in self._places[j]]
        return _Condition(j, (low, high), bins, self._context.holding(j, low, high).tobytes())

    def _condition(self, value: float, j: int, lo: int, hi: int) -> _Condition:
        grid, first = self._context.grids[j], self._context.first_rank[j]
        places = self._places[j]
        low, high = min(float(grid[lo - first]), value), max(float(grid[hi - first - 1]), value)
        if math.isnan(places[0]):
            return self._between(j, low, high)

        shown = {place for place in places if low <= place <= high}
        if (characteristic := self._encoder.characteristics[j]).type == "number":
            # A range of WOE can be scattered over the number line. Show the applicant's piece.
            ordinary = places[: len(characteristic.edges) + 1]
            runs = [set(run) for inside, run in groupby(ordinary, shown.__contains__) if inside]
            shown = next((run for run in runs if value in run), {value})
        loans = np.bitwise_or.reduce([self._in_place[j][place] for place in shown])
        condition = _Condition(j, None, [place in shown for place in places], loans.tobytes())
        self._on_bins[lo, hi, value] = condition
        return condition

    def _describe(self, conditions: list[_Condition], tally: list[int], vote: int) -> JsonValue:
        goods, bads = tally
        conditions = sorted(conditions, key=_POSITION)
        bad_share = self._bad_rate * bads / self._sizes[1]
        share = bad_share + (1 - self._bad_rate) * goods / self._sizes[0]
        texts = []
        for condition in conditions:
            phrases = condition.phrases = condition.phrases or self._phrases(condition)
            either = " or ".join(phrases)
            texts.append(f"({either})" if len(phrases) > 1 and len(conditions) > 1 else either)
        return {
            "vote": CLASSES[vote],
            "rule": " and ".join(texts),
            "characteristics": [self._encoder.names[c.position] for c in conditions],
            "support": goods + bads,
            "goods": goods,
            "bads": bads,
            "bad_rate": round(bad_share / share, 4),
            "lift": round(bad_share / share / self._bad_rate, 3),
        }

    def _phrases(self, condition: _Condition) -> list[str]:
        """The alternatives that make up a condition, in the characteristic's own units."""
        j = condition.position
        characteristic, name = self._encoder.characteristics[j], self._encoder.names[j]
        inside = condition.bins
        bins = [b for b, yes in zip(characteristic.bins, inside, strict=True) if yes]

        phrases = []
        if condition.interval:
            phrases.append(_interval(name, *condition.interval, "<="))
        elif characteristic.type == "number":
            bounds = (-math.inf, *characteristic.edges, math.inf)
            for yes, run in groupby(range(len(bounds) - 1), key=inside.__getitem__):
                if yes:
                    own = list(run)
                    phrases.append(_interval(name, bounds[own[0]], bounds[own[-1] + 1], "<"))
        elif levels := [f'"{level}"' for each in bins for level in each.levels]:
            one_of = levels[0] if len(levels) == 1 else f"one of {', '.join(levels)}"
            phrases.append(f"{name} is {one_of}")
        missing_or_special = [b for b in bins if b.kind != "ordinary" and not b.levels]
        # A bin that no training loan fell in is named only where it is all there is to say.
        named = [b for b in missing_or_special if b.rows] or ([] if phrases else missing_or_special)
        return phrases + [f"{name} is {each.label}" for each in named]


def _two_digits(value: float, rounding: str) -> float:
    return float(Rounding(prec=2, rounding=rounding).create_decimal(repr(value)))


def _interval(name: str, low: float, high: float, under: str) -> str:
    if low == high:
        return f"{name} is {number_text(low)}"
    if (low, high) == (-math.inf, math.inf):
        return f"{name} is any number"
    if low == -math.inf:
        return f"{name} {under} {number_text(high)}"
    if high == math.inf:
        return f"{name} >= {number_text(low)}"
    return f"{number_text(low)} <= {name} {under} {number_text(high)}"
