"""The fields of a PMML scorecard: what is read, and how it is cleaned."""

import re
import sys
from collections.abc import Sequence
from xml.etree.ElementTree import Element

from obligor.exchange.expressions import Expression, Step, choose, op
from obligor.exchange.formula_steps import CleanInputs
from obligor.exchange.pmml_parts import Condition, apply, element, field, first_of, typed_field
from obligor.exchange.scorecard_tables import ScorecardTables
from obligor.exchange.spellings import replacements
from obligor.recipe.values import NUMBER, number_text

_LARGEST = sys.float_info.max
_BLANKS = r"[\s\x1c-\x1f\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]+"
_WHOLE = r"-?(?:0|[1-9][0-9]*)"
_PADDED = (rf"^({_WHOLE})\.0+$", rf"^({_WHOLE}\.[0-9]*[1-9])0+$")


class PmmlInputs:
    """The `declared` DataFields and the `derived` DerivedFields of a scorecard.

    A number that has special words is declared as text. It is parted into a derived word, which is
    empty for anything else, and a derived number, which is missing for a word. With `is_strict`
    every number is, so that a missing value can be sent as text, and no value at all be refused.
    """

    def __init__(self, card: ScorecardTables, *, is_strict: bool) -> None:
        self._card, self._taken = card, {*card.fields, *card.inputs}
        numbers = [name for name in card.fields if card.recipe.columns[name].type == "number"]
        self._plain = [name for name in numbers if not (is_strict or card.words(name))]
        self.declared = list(map(self._data_field, card.fields))
        self.derived: list[Element] = []
        self._clean = {name: name for name in (*card.fields, *card.inputs)}
        self._word: dict[str, str] = {}
        self._texts: dict[str, Step] = {}
        self.validity: list[Expression] = []
        """For each number that is read from text, 1 if it is valid and otherwise 0."""
        for name in card.fields:
            if name not in numbers:
                self._clean[name] = self.unique_name(f"{name} (normalised)")
                self._derive(self._clean[name], _normalised(name, card.spellings(name)), "string")
            elif name not in self._plain:
                self._part_words_from_numbers(name)
        values = {n: Step(self._clean[n], is_text=n not in numbers) for n in card.fields}
        self.clean = CleanInputs(values, self._texts)

    def unique_name(self, name: str) -> str:
        """Reserve `name` for a new field, with a prefix if another field already has it."""
        while name in self._taken:
            name = f"obligor_{name}"
        self._taken.add(name)
        return name

    def test(self, name: str, number: int) -> Condition | None:
        """The condition that an input is in bin `number`; None for the bin of unseen levels."""
        each, clean = self._card.inputs[name], self._clean[name]
        kind, code = each.bins[number].kind, each.bins[number].typical
        if kind == "unseen":
            return None
        if each.type == "category":
            return Condition("isIn", clean, tuple(self._card.keys(name)[number]))
        if kind == "missing":
            no_word = [Condition("equal", self._word[name], ("",))] if name in self._word else []
            return Condition.joined("and", [Condition("isMissing", clean), *no_word])
        if word := self._card.word_of(name, number):
            return Condition("equal", self._word[name], (word,))
        if kind == "special" and code is not None:
            return Condition("equal", clean, (code,))
        lower, upper = each.edges[max(number - 1, 0) : number], each.edges[number : number + 1]
        tests = [Condition("greaterOrEqual", clean, lower)] * len(lower)
        tests += [Condition("lessThan", clean, upper)] * len(upper)
        tests += [
            Condition("notEqual", clean, (code,))
            for code in self._card.recipe.rule(name).special_codes
            if all(edge <= code for edge in lower) and all(code < edge for edge in upper)
        ]
        return Condition.joined("and", tests or [Condition("isNotMissing", clean)])

    def _data_field(self, name: str) -> Element:
        recipe = self._card.recipe
        rule = recipe.columns[name]
        if name not in self._plain:
            return element("DataField", name=name, optype="categorical", dataType="string")
        low, high = max(rule.limits[0], -_LARGEST), min(rule.limits[1], _LARGEST)
        spans = [(low, high), *((c, c) for c in rule.special_codes if not low <= c <= high)]
        intervals = (
            element("Interval", closure="closedClosed", leftMargin=repr(a), rightMargin=repr(b))
            for a, b in spans
        )
        words = (word for word in self._card.missing_spellings(name) if not NUMBER.fullmatch(word))
        missing = {written for word in words for written in (word, word.upper(), word.title())}
        missing |= {"NaN"} if "nan" in missing else set()
        missing |= set(map(number_text, recipe.missing_numbers(name)))
        values = (element("Value", value=each, property="missing") for each in sorted(missing))
        return element(
            "DataField", *intervals, *values, name=name, optype="continuous", dataType="double"
        )

    def _derive(self, name: str, value: Element, kind: str = "double") -> None:
        self.derived.append(typed_field("DerivedField", name, kind, value))

    def _part_words_from_numbers(self, name: str) -> None:
        """An invalid value becomes a message. Converting that to a double fails in a strict
        evaluator, and gives a missing value in a lenient one, which `validity` then notices."""
        card, rule = self._card, self._card.recipe.columns[name]
        parts = ("normalised", "word", "as written", "number")
        text, word, written, number = (self.unique_name(f"{name} ({part})") for part in parts)
        self._word[name], self._clean[name] = word, number
        self._texts[name] = Step(text, is_text=True)
        words, known = card.words(name), card.spellings(name)
        self._derive(text, _normalised(name, known), "string")
        branches = [(apply("isIn", field(text), *own), key) for key, own in words.items()]
        self._derive(word, first_of(branches, ""), "string")

        is_number = apply("matches", field(name), f"^{NUMBER.pattern}$")
        read = apply("if", is_number, apply("trimBlanks", field(name)), f"{name} is not a number")
        self._derive(written, apply("if", apply("isNotIn", field(text), *known), read))

        x = field(written)
        low, high = max(rule.limits[0], -_LARGEST), min(rule.limits[1], _LARGEST)
        valid = apply("and", apply("greaterOrEqual", x, low), apply("lessOrEqual", x, high))
        if rule.special_codes:
            valid = apply("or", valid, apply("isIn", x, *rule.special_codes))
        value = apply("if", valid, x, f"{name} is out of range")
        if codes := sorted(card.recipe.missing_numbers(name)):
            value = apply("if", apply("isNotIn", x, *codes), value)
        self._derive(number, apply("if", apply("isNotMissing", x), value))

        tests = [(op("in", self._texts[name], *known), 1), (op("known", Step(number)), 1)]
        if codes:
            tests += [(op("missing", Step(written)), 0), (op("in", Step(written), *codes), 1)]
        self.validity.append(choose(tests, 0))


def _normalised(name: str, keys: Sequence[str]) -> Element:
    """The empty groups keep a space away from the ends of a constant, where some would trim it."""
    text = folded = apply("trimBlanks", apply("replace", field(name), f"(){_BLANKS}", "$1 $1"))
    for old, new in replacements(keys):
        folded = apply("replace", folded, re.escape(old), re.sub(r"[\\$]", r"\\\g<0>", new))
    text = apply("if", apply("matches", field(name), "[^ -~]"), folded, text)
    if any(map(NUMBER.fullmatch, keys)):
        for pattern in _PADDED:
            text = apply("replace", text, pattern, "$1")
    is_blank = apply("matches", field(name), f"^(?:{_BLANKS})?$")
    text = apply("if", is_blank, "", apply("lowercase", text))
    return apply("if", apply("isMissing", field(name)), "", text)
