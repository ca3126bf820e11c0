"""The reasons as steps, in the service's order.

Neither format can sort, so each possible reason gets a key: a whole number that is 0 if it does not
apply, and otherwise larger the earlier it comes. Its last digits are the number of its wording.
"""

from collections.abc import Sequence

from obligor.exchange.expressions import Expression, Step, choose, joined, look_up, op, when
from obligor.exchange.objection_steps import PossibleObjection
from obligor.exchange.score_steps import ScoreSteps
from obligor.exchange.scorecard_tables import RANKS, ReasonSource
from obligor.model.wording import Wording

_OBJECTION = 10**15
"""The keys of objections lie above this, and those of the score's reasons under it."""


class ReasonSteps:
    """The result columns: the first four `codes`, `points` and `texts`, and the codes of `more`."""

    def __init__(self, scored: ScoreSteps, possible: Sequence[PossibleObjection]) -> None:
        self._scored, self._add, card = scored, scored.program.add, scored.card
        ordered = sorted(possible, key=lambda each: each.decision != "decline")
        wordings = {w for each in ordered for w in each.wordings}
        wordings.update(w for each in card.sources.values() for w in each.wordings)
        self._numbers = {wording: number for number, wording in enumerate(sorted(wordings))}
        self._per_place: int = 10 ** len(str(len(wordings)))
        self._per_hundredth = self._per_place * 10 ** len(str(len(card.codes)))

        objections = [
            self._objection_key(each, len(ordered) - position)
            for position, each in enumerate(ordered)
        ]
        first = own = self._of_score(objections)
        more = []
        if objections:
            first = self._largest("ranked", [*objections, *own])
            codes: list[Expression] = [f"; {each.wordings[0].code}" for each in ordered]
            prefixed = [f"; {code}" for code, _ in self._numbers]
            codes += [look_up(self._wording_in(key), prefixed) for key in own]
            more = [
                when(op("and", op(">", key, 0), op("<", key, first[-1])), code, "")
                for key, code in zip([*objections, *own], codes, strict=True)
            ]
        self.more = op("listing", *more)
        self.codes, self.points, self.texts = {}, {}, {}
        for rank, key in zip(RANKS, first, strict=True):
            name, is_given, number = f"reason_{rank}", op(">", key, 0), self._wording_in(key)
            cost = op("/", op("quotient", key, self._per_hundredth), 100.0)
            self.codes[name] = when(is_given, look_up(number, [w.code for w in self._numbers]))
            self.points[f"{name}_points"] = when(
                is_given, when(op("<", key, _OBJECTION), cost, 0.0)
            )
            self.texts[f"{name}_text"] = when(
                is_given, look_up(number, [w.text for w in self._numbers])
            )

    def _number_of(self, position: Expression, wordings: Sequence[Wording]) -> Expression:
        return look_up(position, [self._numbers[each] for each in wordings])

    def _wording_in(self, key: Step) -> Step:
        return self._add(
            "wording", f"The wording of {key.name}", op("remainder", key, self._per_place)
        )

    def _objection_key(self, each: PossibleObjection, place: int) -> Step:
        number = self._number_of(each.variant, each.wordings)
        key = op("+", _OBJECTION + place * self._per_place, number)
        label = f"The key of: {each.wordings[-1].text}"
        return self._add("objection", label, when(each.condition, key, 0))

    def _of_score(self, objections: Sequence[Step]) -> list[Step]:
        """The keys of the reasons that the score gives, costliest first."""
        card, approves = self._scored.card, self._scored.verdicts["approve"]
        keys = [self._cost_key(code, len(card.codes) - i) for i, code in enumerate(card.codes)]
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

    def _cost_key(self, code: str, place: int) -> Step:
        """Inputs that share a code are summed, and the costliest of them gives the text."""
        sources = self._scored.card.sources.values()
        sharing = [each for each in sources if any(w.code == code for w in each.wordings)]
        parts = [self._part(each, code) for each in sharing]
        numbers = [self._number_of(self._scored.bins[s.worded_by], s.wordings) for s in sharing]
        number = numbers[-1]
        if len(parts) > 1:
            parts = [self._add("part", f"A part of {code}", each) for each in parts]
            most = self._add("most", f"The largest part of {code}", op("largest", *parts))
            earlier = zip(parts, numbers[:-1], strict=False)
            number = choose([(op("==", part, most), own) for part, own in earlier], number)
        # Rounded as the service does, with ties going down.
        hundredths = op("floor", op("+", op("*", 100, joined("+", parts)), 0.4999))
        cost = self._add("cost", f"What {code} costs, in hundredths of a point", hundredths)
        key = op("+", op("*", cost, self._per_hundredth), place * self._per_place, number)
        return self._add("key", f"The key of {code}", when(op(">", cost, 0), key, 0))

    def _part(self, source: ReasonSource, code: str) -> Expression:
        """The points that an input costs under `code`: 0 in a bin that has another."""
        scored, terms = self._scored, list[Expression]()
        if line := source.line:
            terms.append(op("-", line.baseline, scored.points[line.name]))
        if scored.card.tree and source.tree_costs:
            terms.append(look_up(scored.bins[scored.card.tree.name], source.tree_costs))
        cost = joined("+", terms or [0.0])
        bins = [n for n, wording in enumerate(source.wordings) if wording.code == code]
        if len(bins) == len(source.wordings):
            return cost
        return when(op("in", scored.bins[source.worded_by], *bins), cost, 0.0)

    def _largest(self, kind: str, keys: Sequence[Step]) -> list[Step]:
        found: list[Step] = []
        for rank in RANKS:
            value = op("largest_under", found[-1], *keys) if found else op("largest", *keys)
            found.append(self._add(kind, f"The key that ranks {rank}", value))
        return found
