"""The fields of a PMML scorecard: what is read, how it is cleaned, and the ratios."""

import re
import sys
from collections.abc import Sequence
from functools import reduce
from xml.etree.ElementTree import Element

from obligor.exchange.pmml_parts import Condition, apply, element, expression, field, first_of
from obligor.exchange.ratio_steps import Step, Steps
from obligor.exchange.scorecard_tables import ScorecardTables
from obligor.exchange.spellings import replacements
from obligor.recipe.calculator import CANCELLED
from obligor.recipe.values import NUMBER, number_text

_LARGEST = sys.float_info.max
_BLANKS = r"[\s\x1c-\x1f\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]+"
_WHOLE = r"-?(?:0|[1-9][0-9]*)"
_PADDED = (rf"^({_WHOLE})\.0+$", rf"^({_WHOLE}\.[0-9]*[1-9])0+$")
_COMPARISONS = {
    "<": "lessThan",
    "<=": "lessOrEqual",
    ">": "greaterThan",
    ">=": "greaterOrEqual",
    "==": "equal",
    "!=": "notEqual",
}


class PmmlInputs:
    """The `declared` DataFields and the `derived` DerivedFields of a scorecard.

    A number that has special words is declared as text. It is parted into a derived word, which is
    empty for anything else, and a derived number, which is missing for a word.
    """

    def __init__(self, card: ScorecardTables) -> None:
        self._card, self._taken = card, {*card.fields, *card.inputs}
        self.declared = list(map(self._data_field, card.fields))
        self.derived: list[Element] = []
        self._clean = {name: name for name in (*card.fields, *card.inputs)}
        self._word: dict[str, str] = {}
        for name, each in card.inputs.items():
            if each.type == "category":
                self._clean[name] = self.unique_name(f"{name} (normalised)")
                keys = [key for own in card.keys(name) for key in own]
                self._derive(self._clean[name], _normalised(name, keys), "string")
        for name in filter(card.words, card.fields):
            self._part_words_from_numbers(name)
        self._derive_ratios()

    def unique_name(self, name: str) -> str:
        """Reserve `name` for a new field, with a prefix if another field already has it."""
        while name in self._taken:
            name = f"obligor_{name}"
        self._taken.add(name)
        return name

    def checks(self) -> list[Element]:
        """Empty texts that use each number which is read from text.

        An evaluator may skip a derived field that no rule reaches, and so miss an invalid value.
        """
        numbers = (field(self._clean[name]) for name in self._word)
        return [apply("if", apply("isMissing", number), "", "") for number in numbers]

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
        if rule.type == "category" or rule.special_words:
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
        optype = "continuous" if kind == "double" else "categorical"
        self.derived.append(element("DerivedField", value, name=name, optype=optype, dataType=kind))

    def _part_words_from_numbers(self, name: str) -> None:
        """An invalid value becomes a message, which fails when it is converted to a double."""
        card, rule = self._card, self._card.recipe.columns[name]
        parts = ("normalised", "word", "as written", "number")
        text, word, written, number = (self.unique_name(f"{name} ({part})") for part in parts)
        self._word[name], self._clean[name] = word, number
        words = card.words(name)
        known = [*card.missing_spellings(name), *(each for own in words.values() for each in own)]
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

    def _derive_ratios(self) -> None:
        derivation = self._card.derivation
        steps = Steps(derivation)
        names: dict[Step, str] = {}

        def written(each: Step | float) -> Element:
            return field(names[each]) if isinstance(each, Step) else expression(each)

        for step in steps.in_order:
            if step.column and step.column not in derivation.special:
                names[step] = self._clean[step.column]
                continue
            names[step] = self.unique_name(f"step {step.number}")
            if step.column:
                used = [field(self._clean[step.column])]
                ordinary = apply("isNotIn", *used, *derivation.special[step.column])
                value = apply("if", ordinary, *used)
            else:
                used = list(map(written, step.arguments))
                value = _operation(step.operator, used)
            for each in reversed(used):
                if each.tag == "FieldRef":
                    value = apply("if", apply("isNotMissing", each), value)
            self._derive(names[step], value)
        for name in filter(self._card.inputs.__contains__, steps.ratios):
            self._derive(name, written(steps.ratios[name]))


def _normalised(name: str, keys: Sequence[str]) -> Element:
    text = apply("trimBlanks", apply("replace", field(name), _BLANKS, " "))
    for old, new in replacements(keys):
        text = apply("replace", text, re.escape(old), re.sub(r"[\\$]", r"\\\g<0>", new))
    if any(map(NUMBER.fullmatch, keys)):
        for pattern in _PADDED:
            text = apply("replace", text, pattern, "$1")
    return apply("if", apply("isMissing", field(name)), "", apply("lowercase", text))


def _operation(operator: str, arguments: list[Element]) -> Element:
    """One operation of a formula. PMML's `if` without an `else` gives a missing value."""
    a, b = arguments[0], arguments[-1]

    def finite(value: Element, then: Element) -> Element:
        return apply("if", apply("lessOrEqual", apply("abs", value), _LARGEST), then)

    def added(terms: list[Element]) -> Element:
        return reduce(lambda left, right: apply("+", left, right), terms)

    if operator == "sum":
        total, size = added(arguments), added([apply("abs", each) for each in arguments])
        stands = apply("greaterThan", apply("abs", total), apply("*", CANCELLED, size))
        return finite(size, apply("if", stands, total, 0))
    if operator in ("*", "/"):
        result = finite(apply(operator, a, b), apply(operator, a, b))
        return result if operator == "*" else apply("if", apply("notEqual", b, 0), result)
    if operator in ("min", "max"):
        return apply("if", apply("lessOrEqual" if operator == "min" else "greaterThan", a, b), a, b)
    if operator == "log":
        return apply("if", apply("greaterThan", a, 0), apply("ln", a))
    if operator == "sqrt":
        return apply("if", apply("greaterOrEqual", a, 0), apply("sqrt", a))
    if operator in ("neg", "abs"):
        return apply("-", 0, a) if operator == "neg" else apply("abs", a)
    return apply("if", apply(_COMPARISONS[operator], a, b), 1, 0)
