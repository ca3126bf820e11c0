"""The rules and the guard as steps: every objection that the service could raise, and when."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from obligor.exchange.expressions import Expression, Step, joined, look_up, op, when
from obligor.exchange.score_steps import ScoreSteps
from obligor.model.wording import Wording
from obligor.recipe.decision_rule import GRADE, OUTPUT_TYPES, PD, SCORE, DecisionRule
from obligor.recipe.formula_nodes import Among, Known, Leaf, Node, leaves
from obligor.recipe.formulas import parse_filter
from obligor.recipe.values import category_key
from obligor.strategy.decision import Objection
from obligor.strategy.guard import far_reason, filter_reason, unknown_reason
from obligor.strategy.rules import fired, undecided

_FALSE, _TRUE, _UNDECIDED = range(3)
MAX_NAMED = 4
"""The text of an undecided rule names its missing columns, if it reads no more than this many."""


@dataclass(frozen=True)
class PossibleObjection:
    """It is raised if `condition` holds, in the words `wordings[variant]`, which share a code."""

    condition: Expression
    decision: str
    rule: str | None
    wordings: tuple[Wording, ...]
    variant: Expression

    @classmethod
    def of(
        cls, condition: Expression, variants: Sequence[Objection], variant: Expression = 0
    ) -> Self:
        wordings = tuple(Wording(each.code, each.text) for each in variants)
        return cls(condition, variants[0].decision, variants[0].rule, wordings, variant)


class ObjectionSteps:
    """`possible` has the service's order: the rules, then filters, far numbers and unknown values.

    `far` and `failed` hold the condition of each far number and each failed filter.
    """

    def __init__(self, scored: ScoreSteps) -> None:
        self._scored, self._card, self._add = scored, scored.card, scored.program.add
        card = scored.card
        self.far = {name: self._is_far(name, *ends) for name, ends in card.usual_ranges.items()}
        self.failed = {
            name: op("==", self._verdict("filter", name, parse_filter(formula)), _FALSE)
            for name, formula in card.filters.items()
        }
        self.possible = [*self._of_rules(), *self._of_guard()]

    def _verdict(self, kind: str, name: str, condition: Node) -> Step:
        value = self._scored.formulas.of(condition, f"the {kind} {name}")
        label = f"The {kind} {name}: 0 if false, 1 if true, 2 if undecided"
        return self._add(kind, label, when(op("known", value), value, _UNDECIDED))

    def _is_far(self, name: str, low: float, high: float) -> Expression:
        x = self._scored.formulas.amount(name)
        outside = when(op("or", op("<", x, low), op(">", x, high)), 1, 0)
        label = f"1 if {name} is far outside the training range"
        return op("==", self._add("far", label, when(op("known", x), outside, 0)), 1)

    def _of_rules(self) -> Iterator[PossibleObjection]:
        recipe = self._card.recipe
        read = (leaf for rule in recipe.rules.values() for leaf in leaves(rule.condition))
        for leaf in dict.fromkeys(each for each in read if each.name in OUTPUT_TYPES):
            value = op("double", self._output(leaf))
            self._scored.formulas.define(leaf, self._add("step", f"Reading {leaf.name}", value))
        for name, rule in recipe.rules.items():
            verdict = self._verdict("rule", name, rule.condition)
            yield PossibleObjection.of(op("==", verdict, _TRUE), [fired(name, rule)])
            if rule.if_missing != "pass":
                yield self._undecided(op("==", verdict, _UNDECIDED), name, rule)

    def _undecided(self, condition: Expression, name: str, rule: DecisionRule) -> PossibleObjection:
        """It has a variant for each set of missing columns, numbered by a bit for each."""
        recipe = self._card.recipe
        fields = recipe.fields_of(rule.operands)
        if rule.missing_reason_text or not 0 < len(fields) <= MAX_NAMED:
            return PossibleObjection.of(condition, [undecided(name, rule, [], recipe)])
        known = (self._scored.formulas.of(Known(field), f"the rule {name}") for field in fields)
        bits = (when(op("==", each, 1), 0, 2**i) for i, each in enumerate(known))
        lacking = self._add("lacking", f"The columns that {name} lacks", joined("+", bits))
        sets = ([f for i, f in enumerate(fields) if n >> i & 1] for n in range(2 ** len(fields)))
        variants = [undecided(name, rule, each, recipe) for each in sets]
        return PossibleObjection.of(condition, variants, lacking)

    def _output(self, leaf: Leaf) -> Expression:
        """The model's score, PD or grade, as a rule reads it."""
        card, scored = self._card, self._scored
        if isinstance(leaf, Known):
            return 1
        if isinstance(leaf, Among):
            assert leaf.name == GRADE
            wanted = card.matches(leaf)
            holds = [int(category_key(name) in wanted) for name in card.policy.grade_names]
            return look_up(scored.grade, holds)
        assert leaf.name in (SCORE, PD)
        if leaf.name == SCORE:
            return scored.score
        # Another platform's exp() may differ in the last bit, and so fall on the other side.
        return look_up(scored.score, [*map(card.pd_at, card.scores)], card.scores.start)

    def _of_guard(self) -> Iterator[PossibleObjection]:
        card, scored, action = self._card, self._scored, self._card.policy.on_unknown
        if action == "score" or not card.model.strategy.guard:
            return

        def raised(
            condition: Expression, reasons: list[tuple[str, str, str]], variant: Expression = 0
        ) -> PossibleObjection:
            variants = [Objection(action, "unknown_value", None, *each) for each in reasons]
            applies = op("and", scored.verdicts["approve"], condition)
            return PossibleObjection.of(applies, variants, variant)

        for name, failed in self.failed.items():
            yield raised(failed, [filter_reason(name)])
        for name, is_far in self.far.items():
            yield raised(is_far, [far_reason(name, card.recipe)])
        unknown, losses = {}, []
        for j, line in enumerate(card.lines):
            tests = []
            if line.unknown_bins:
                tests.append(op("in", scored.bins[line.name], *line.unknown_bins))
            if line.seldom:
                tests.append(op("in", scored.inputs.values[line.name], *line.seldom))
            if tests:
                label = f"1 if training saw this value of {line.name} never or seldom"
                unknown[j] = self._add("unknown", label, when(joined("or", tests), 1, 0))
                losses.append(op("*", unknown[j], op("-", line.worst, scored.points[line.name])))
        if unknown:
            label = "The score with each unknown value at its worst"
            worst = self._add("worst", label, op("+", scored.score, *losses))
            fails = op("<", worst, card.approved_from)
            for j, is_unknown in unknown.items():
                each, encoder = card.lines[j].characteristic, card.model.encoder
                reasons = [unknown_reason(encoder, j, own.kind, card.recipe) for own in each.bins]
                yield raised(
                    op("and", op("==", is_unknown, 1), fails), reasons, scored.bins[each.name]
                )
