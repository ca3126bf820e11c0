"""The reasons as steps, in the service's order.

Neither format can sort, so each possible reason gets a key: a whole number that is 0 if it does not
apply, and otherwise larger the earlier it comes. The key's last digits are the number of its code.
"""

from collections.abc import Sequence

from obligor.exchange.expressions import Expression, Step, joined, look_up, op, when
from obligor.exchange.objection_steps import PossibleObjection
from obligor.exchange.score_steps import ScoreSteps
from obligor.exchange.scorecard_tables import RANKS, ReasonCode

_OBJECTION = 10**15
"""The keys of objections lie above this, and those of the score's reasons under it."""


class ReasonSteps:
    """The result columns: the first four `codes`, their `points`, and the codes of `more`."""

    def __init__(self, scored: ScoreSteps, possible: Sequence[PossibleObjection]) -> None:
        self._scored, self._add, card = scored, scored.program.add, scored.card
        ordered = sorted(possible, key=lambda each: each.objection.decision != "decline")
        codes = (*(each.code for each in card.codes), *(each.objection.code for each in ordered))
        self._codes = list(dict.fromkeys(codes))
        self._per_place = 10 ** len(str(len(self._codes)))
        self._per_hundredth = self._per_place * 10 ** len(str(len(card.codes)))

        objections = [
            self._add(
                "objection",
                f"The key of {each.objection.code}, on {each.objection.characteristic}",
                when(each.condition, _OBJECTION + self._key(place, each.objection.code), 0),
            )
            for place, each in zip(range(len(ordered), 0, -1), ordered, strict=True)
        ]
        own = self._largest("costliest", [self._cost_key(each) for each in card.codes])
        first, more = own, []
        if objections:
            # A score that approves is no reason for what stopped the approval.
            stopped = op("and", scored.verdicts["approve"], op(">", op("largest", *objections), 0))
            shown = self._add("shown", "1 if the score's reasons are given", when(stopped, 0, 1))
            own = [self._add("given", each.label, op("*", each, shown)) for each in own]
            first = self._largest("reason", [*objections, *own])
            texts: list[Expression] = [f"; {each.objection.code}" for each in ordered]
            texts += [self._code(key, "; ") for key in own]
            more = [
                when(op("and", op(">", key, 0), op("<", key, first[-1])), text, "")
                for key, text in zip([*objections, *own], texts, strict=True)
            ]
        ranked = list(zip(RANKS, first, strict=True))
        self.codes = {f"reason_{r}": when(op(">", key, 0), self._code(key)) for r, key in ranked}
        self.points = {f"reason_{r}_points": self._points(key) for r, key in ranked}
        self.more = op("listing", *more)

    def _key(self, place: int, code: str) -> int:
        return place * self._per_place + self._codes.index(code)

    def _cost_key(self, code: ReasonCode) -> Step:
        scored, card = self._scored, self._scored.card
        cost: Expression = code.baseline[0]
        if card.tree:
            cost = look_up(scored.bins[card.tree.name], code.baseline)
        if code.lines:
            points = joined("+", (scored.points[line.name] for line in code.lines))
            cost = op("-", cost, op("*", 100, points))
        cost = self._add("cost", f"What {code.code} costs, in hundredths of a point", cost)
        last_digits = self._key(len(card.codes) - card.codes.index(code), code.code)
        key = op("+", op("*", op("wide", cost), self._per_hundredth), last_digits)
        return self._add("key", f"The key of {code.code}", when(op(">", cost, 0), key, 0))

    def _largest(self, kind: str, keys: Sequence[Step]) -> list[Step]:
        found: list[Step] = []
        for rank in RANKS:
            value = op("largest_under", found[-1], *keys) if found else op("largest", *keys)
            found.append(self._add(kind, f"The key that ranks {rank}", value))
        return found

    def _code(self, key: Step, prefix: str = "") -> Expression:
        number = self._add("code", "The number of a code", op("remainder", key, self._per_place))
        return look_up(number, [prefix + code for code in self._codes])

    def _points(self, key: Step) -> Expression:
        points = op("/", op("quotient", key, self._per_hundredth), 100.0)
        return when(op(">", key, 0), when(op("<", key, _OBJECTION), points, 0.0))
