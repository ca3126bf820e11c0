"""The reasons as steps, in the service's order.

Neither format can sort, so each possible reason gets a key: a whole number that is 0 if it does not
apply, and otherwise larger the earlier it comes. The key's last digits are the number of its code.
"""

from collections.abc import Sequence

from obligor.exchange.expressions import Expression, Step, joined, look_up, op, when
from obligor.exchange.objection_steps import PossibleObjection
from obligor.exchange.score_steps import ScoreSteps
from obligor.exchange.scorecard_tables import RANKS

_OBJECTION = 10**15
"""The keys of objections lie above this, and those of the score's reasons under it."""


class ReasonSteps:
    """The result columns: the first four `codes`, their `points`, and the codes of `more`."""

    def __init__(self, scored: ScoreSteps, possible: Sequence[PossibleObjection]) -> None:
        self._scored, self._add, card = scored, scored.program.add, scored.card
        ordered = sorted(possible, key=lambda each: each.objection.decision != "decline")
        codes = (*card.codes, *(each.objection.code for each in ordered))
        self._codes = list(dict.fromkeys(codes))
        self._per_place: int = 10 ** len(str(len(self._codes)))
        self._per_hundredth = self._per_place * 10 ** len(str(len(card.codes)))

        objections = [
            self._add(
                "objection",
                f"The key of {each.objection.code}, on {each.objection.characteristic}",
                when(each.condition, _OBJECTION + self._key(place, each.objection.code), 0),
            )
            for place, each in zip(range(len(ordered), 0, -1), ordered, strict=True)
        ]
        own = self._of_score(objections)
        first, more = own, []
        if objections:
            first = self._largest("ranked", [*objections, *own])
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

    def _of_score(self, objections: Sequence[Step]) -> list[Step]:
        """The keys of the reasons that the score gives, costliest first."""
        card, approves = self._scored.card, self._scored.verdicts["approve"]
        places = zip(range(len(card.codes), 0, -1), card.codes, strict=True)
        keys = [self._cost_key(code, self._key(place, code)) for place, code in places]
        least = round(100 * card.model.reason_finder.min_points) * self._per_hundredth
        # A score that approves is no reason for what stopped the approval.
        speaks: list[Expression] = []
        if objections:
            strongest = self._add("strongest", "The first objection", op("largest", *objections))
            speaks = [op("or", op("not", approves), op("==", strongest, 0))]
        given = []
        for rank, key in zip(RANKS, self._largest("costliest", keys), strict=True):
            counts = op(">=", key, least)
            if rank == 1:  # A score that fails has one reason, however little that costs.
                counts = op("or", counts, op("not", approves))
            value = when(joined("and", [counts, *speaks]), key, 0)
            given.append(self._add("given", f"The key of the score's reason {rank}", value))
        return given

    def _cost_key(self, code: str, last_digits: int) -> Step:
        scored, tree, parts = self._scored, self._scored.card.tree, []
        for source in scored.card.sources.values():
            bins = [n for n, wording in enumerate(source.wordings) if wording.code == code]
            terms: list[Expression] = []
            if line := source.line:
                terms.append(op("-", line.baseline, scored.points[line.name]))
            if tree and source.tree_costs:
                terms.append(look_up(scored.bins[tree.name], source.tree_costs))
            if bins and terms:
                part = joined("+", terms)
                applies = op("in", scored.bins[source.worded_by], *bins)
                parts.append(
                    part if len(bins) == len(source.wordings) else when(applies, part, 0.0)
                )
        # Rounded as the service does, with ties going down.
        hundredths = op("floor", op("+", op("*", 100, joined("+", parts or [0.0])), 0.4999))
        cost = self._add("cost", f"What {code} costs, in hundredths of a point", hundredths)
        key = op("+", op("*", cost, self._per_hundredth), last_digits)
        return self._add("key", f"The key of {code}", when(op(">", cost, 0), key, 0))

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
